"""Solving many shifted Laplacian systems on one graph side by side, which is the costly part of the projection."""

from functools import partial

import numpy as np

from distfuse.solver.kernels.conjugate_gradients import conjugate_gradients
from distfuse.solver.kernels.dense import multiply
from distfuse.solver.kernels.vectors import LANES, aligned_zeros
from distfuse.stats.graph import Graph
from distfuse.threads import in_threads, is_large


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
            multiply(pull, basis, first, scratch[0])
            conjugate_gradients(
                *self._system, self._shifts, first, reduction, scratch, self._means[block], self._solution
            )

        in_threads([partial(solve_block, block) for block in range(len(self._scratch))], only_if=is_large(len(pull)))
        return self._solution
