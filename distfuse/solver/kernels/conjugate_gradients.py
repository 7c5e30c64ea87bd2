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
    lanes = span(0, LANES)
    columns = span(first, LANES)
    residual = scratch[0]
    direction = scratch[1]
    product = scratch[2]
    solution = scratch[3]
    shift = shifts[columns]

    # What is constant on a component lies in the Laplacian's null space: known exactly, and slow to iterate to.
    for component in range(len(means)):
        means[component][lanes] = zeros(lanes)
    for s in range(len(rho)):
        means[components[s]][lanes] += residual[s][lanes]
    previous_energy = zeros(lanes)
    energy = zeros(lanes)
    for s in range(len(rho)):
        left = residual[s][lanes] - rho[s] / masses[components[s]] * means[components[s]][lanes]
        residual[s][lanes] = left
        direction[s][lanes] = zeros(lanes)
        solution[s][lanes] = zeros(lanes)
        energy += left * left / (rho[s] * shift + degrees[s])

    enough = reduction * reduction * total(energy)
    sweeps = 0
    while sweeps < MOST_SWEEPS and total(energy) > enough:
        kept = quotient(energy, previous_energy)
        curvature = zeros(lanes)
        for s in range(len(rho)):
            direction[s][lanes] = residual[s][lanes] / (rho[s] * shift + degrees[s]) + kept * direction[s][lanes]
        for s in range(len(rho)):
            image = (rho[s] * shift + degrees[s]) * direction[s][lanes]
            for edge in range(starts[s], starts[s + 1]):
                image -= weights[edge] * direction[neighbours[edge]][lanes]
            curvature = curvature + image * direction[s][lanes]
            product[s][lanes] = image
        step_length = quotient(energy, curvature)
        previous_energy = energy
        energy = zeros(lanes)
        sweeps = sweeps + 1
        for s in range(len(rho)):
            solution[s][lanes] += step_length * direction[s][lanes]
            left = residual[s][lanes] - step_length * product[s][lanes]
            residual[s][lanes] = left
            energy += left * left / (rho[s] * shift + degrees[s])

    # Put the components' means back, less the mean of all the stations.
    mass = 0.0
    overall = zeros(lanes)
    for component in range(len(means)):
        overall = overall + means[component][lanes]
        mass = mass + masses[component]
    for component in range(len(means)):
        means[component][lanes] = (means[component][lanes] - masses[component] / mass * overall) / shift
    for s in range(len(rho)):
        means[components[s]][lanes] -= rho[s] * solution[s][lanes]
    for s in range(len(rho)):
        answer[s][columns] = solution[s][lanes] + means[components[s]][lanes] * (1 / masses[components[s]])
