"""The Poisson loss, which is half the deviance. `interface` says what the solver asks of it."""
