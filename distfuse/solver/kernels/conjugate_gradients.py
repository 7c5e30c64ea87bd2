"""The kernel that solves shifted Laplacian systems by preconditioned conjugate gradients, 16 at a time."""

import numpy as np

from distfuse.solver.kernels.compiler import kernel
from distfuse.solver.kernels.vectors import LANES, quotient, span, total, zeros

MOST_SWEEPS = 400


@kernel
def conjugate_gradients(
    starts: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    degrees: np.ndarray,
    components: np.ndarray,
    masses: np.ndarray,
    rho: np.ndarray,
    shifts: np.ndarray,
    first: int,
    reduction: float,
    scratch: np.ndarray,
    means: np.ndarray,
    answer: np.ndarray,
) -> None:
    """Solve the span of columns from `first`, whose right-hand sides are scratch[0].

    The preconditioner is the diagonal. The sweeps end when the preconditioned residual has shrunk by `reduction`.
    """
    lanes, columns = span(0, LANES), span(first, LANES)
    residual, direction, product, solution, shift = scratch[0], scratch[1], scratch[2], scratch[3], shifts[columns]
    # What is constant on a component lies in the Laplacian's null space: known exactly, and slow to iterate to.
    for group in range(len(means)):
        means[group][lanes] = zeros(lanes)
    for s in range(len(rho)):
        means[components[s]][lanes] += residual[s][lanes]
    energy, previous = zeros(lanes), zeros(lanes)
    for s in range(len(rho)):
        left = residual[s][lanes] - rho[s] / masses[components[s]] * means[components[s]][lanes]
        residual[s][lanes], direction[s][lanes], solution[s][lanes] = left, zeros(lanes), zeros(lanes)
        energy += left * left / (rho[s] * shift + degrees[s])

    enough, sweeps = reduction * reduction * total(energy), 0
    while sweeps < MOST_SWEEPS and total(energy) > enough:
        kept, curvature = quotient(energy, previous), zeros(lanes)
        for s in range(len(rho)):
            direction[s][lanes] = residual[s][lanes] / (rho[s] * shift + degrees[s]) + kept * direction[s][lanes]
        for s in range(len(rho)):
            image = (rho[s] * shift + degrees[s]) * direction[s][lanes]
            for edge in range(starts[s], starts[s + 1]):
                image -= weights[edge] * direction[neighbours[edge]][lanes]
            product[s][lanes], curvature = image, curvature + image * direction[s][lanes]
        length, previous, energy, sweeps = quotient(energy, curvature), energy, zeros(lanes), sweeps + 1
        for s in range(len(rho)):
            solution[s][lanes] += length * direction[s][lanes]
            residual[s][lanes] = left = residual[s][lanes] - length * product[s][lanes]
            energy += left * left / (rho[s] * shift + degrees[s])

    overall, mass = zeros(lanes), 0.0
    for group in range(len(means)):
        overall, mass = overall + means[group][lanes], mass + masses[group]
    for group in range(len(means)):
        means[group][lanes] = (means[group][lanes] - masses[group] / mass * overall) / shift
    for s in range(len(rho)):
        means[components[s]][lanes] -= rho[s] * solution[s][lanes]
    for s in range(len(rho)):
        answer[s][columns] = solution[s][lanes] + means[components[s]][lanes] * (1 / masses[components[s]])
