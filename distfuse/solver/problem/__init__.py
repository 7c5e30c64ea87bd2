"""What the iteration and its splits share: the problem, a point, the step sizes rho and the stopping rule."""
