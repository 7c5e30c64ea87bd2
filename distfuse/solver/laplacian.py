"""Many shifted Laplacian systems on one graph, solved side by side by conjugate gradients."""

from functools import partial

import numpy as np

from distfuse.model.graph import Graph
from distfuse.solver.compiled import kernel
from distfuse.solver.lanes import LANES, aligned_zeros, quotient, span, total, zeros
from distfuse.solver.threads import together

MOST_SWEEPS = 400


class ShiftedLaplacians:
    """shifts[j] diag(station_rho) + L for each column j, where L weighs an edge by its two groups' rho."""

    def __init__(self, graph: Graph, columns: int) -> None:
        self._graph, blocks = graph, columns // LANES
        self._scratch = aligned_zeros((blocks, 4, graph.size, LANES))
        self._means = aligned_zeros((blocks, graph.components.max() + 1, LANES))
        self._solution = aligned_zeros((graph.size, columns))

    def tune(self, shifts: np.ndarray, station_rho: np.ndarray, group_rho: np.ndarray) -> None:
        graph, self._shifts = self._graph, shifts
        weights = np.repeat(group_rho, graph.degrees) + group_rho.take(graph.neighbours)
        degrees, masses = np.bincount(graph.owners, weights, graph.size), np.bincount(graph.components, station_rho)
        self._system = (
            graph.starts,
            graph.neighbours,
            weights,
            degrees.astype(float),
            graph.components,
            masses,
            station_rho,
        )

    def solve(self, pull: np.ndarray, basis: np.ndarray, reduction: float) -> np.ndarray:
        """For the columns of pull @ basis, less their weighted means. The answer lasts until the next call."""

        def solve_block(block: int) -> None:
            first, scratch = block * LANES, self._scratch[block]
            np.matmul(pull, basis[:, first : first + LANES], out=scratch[0])
            _conjugate_gradients(
                *self._system, self._shifts, first, reduction, scratch, self._means[block], self._solution
            )

        together([partial(solve_block, block) for block in range(len(self._scratch))], len(pull))
        return self._solution


@kernel
def _conjugate_gradients(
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
