"""Solving many shifted Laplacian systems on one graph side by side, which is the costly part of the projection."""

from functools import partial

import numpy as np

from distfuse.solver.kernels.conjugate_gradients import conjugate_gradients
from distfuse.solver.kernels.dense import multiply
from distfuse.solver.kernels.vectors import LANES, aligned_zeros
from distfuse.stats.graph import Graph
from distfuse.threads import in_threads, is_large


class ShiftedLaplacians:
    """shifts[j] diag(station_rho) + L for each column j, where L weighs an edge by its weight and its groups' rho."""

    def __init__(self, graph: Graph, columns: int) -> None:
        self._graph = graph
        blocks = columns // LANES
        self._scratch = aligned_zeros((blocks, 4, graph.size, LANES))
        self._means = aligned_zeros((blocks, graph.components.max() + 1, LANES))
        self._solution = aligned_zeros((graph.size, columns))

    def tune(self, shifts: np.ndarray, station_rho: np.ndarray, group_rho: np.ndarray) -> None:
        """Set the systems' weights, which `solve` then uses."""
        graph = self._graph
        weights = np.repeat(group_rho, graph.degrees) + group_rho.take(graph.neighbours)
        if graph.weights is not None:
            weights *= graph.weights
        degrees = np.bincount(graph.owners, weights, graph.size).astype(float)
        masses = np.bincount(graph.components, station_rho)
        self._system = (graph.starts, graph.neighbours, weights, degrees, graph.components, masses, station_rho, shifts)

    def solve(self, pull: np.ndarray, basis: np.ndarray, reduction: float) -> np.ndarray:
        """Solve for the columns of pull @ basis, less their weighted means. The answer lasts until the next call."""

        def solve_block(block: int) -> None:
            first = block * LANES
            scratch = self._scratch[block]
            multiply(pull, basis, first, scratch[0])
            conjugate_gradients(*self._system, first, reduction, scratch, self._means[block], self._solution)

        jobs = [partial(solve_block, block) for block in range(len(self._scratch))]
        in_threads(jobs, only_if=is_large(len(pull)))
        return self._solution
