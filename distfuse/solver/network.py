"""The split of the network penalty: one group of differences for each station's neighbourhood."""

import numpy as np

from distfuse.model.calendar import Layout
from distfuse.model.graph import Graph
from distfuse.solver.compiled import kernel, padded
from distfuse.solver.point import Point


class NetworkSplit:
    """A group's thresholded differences and its subgradient are both multiples of one stored array.

    That array is the solver's largest by far, and single precision suffices for it: the differences
    themselves are taken in double precision, and their errors do not build up.
    """

    def __init__(self, layout: Layout, graph: Graph, start: Point) -> None:
        self._graph, self._group_weight = graph, np.sqrt(graph.degrees)
        # In these coordinates the network norm is the Euclidean one.
        self._whiten = np.zeros((layout.size, padded(layout.size)))
        self._whiten[:, : layout.size] = np.linalg.cholesky(layout.network_layers.T @ layout.network_layers)
        self._edges = (graph.starts, graph.neighbours)
        self._state = np.zeros((len(graph.neighbours), padded(layout.size)), np.float32)
        self._state_norm = np.zeros(graph.size)
        self._primal_share, self._dual_share = np.zeros((2, graph.size))
        self.tune(0.0, np.ones(graph.size))
        self.update(start, 1.0)

    @property
    def spread(self) -> np.ndarray:
        """The norm of each group's thresholded differences: exactly 0 where a neighbourhood is fused."""
        return self._primal_share * self._state_norm

    @property
    def slack(self) -> np.ndarray:
        """How far each group's subgradient lies inside its unit ball: above 0 only where it is fused."""
        return 1 - self._dual_share * self._state_norm

    def tune(self, weight: float, rho: np.ndarray) -> None:
        self._rho = rho
        self.weigh(weight)

    def weigh(self, weight: float) -> None:
        self._weights = weight * self._group_weight

    def update(self, point: Point, relaxation: float) -> Point:
        limit = self._weights / self._rho
        kept = limit * self._dual_share + (1 - relaxation) * self._primal_share
        whitened = point.x @ self._whiten
        flow = np.zeros(whitened.shape, np.float32)
        _update(*self._edges, whitened, self._state, kept, relaxation, limit, self._rho, self._state_norm, flow)
        reach = np.maximum(np.maximum(self._state_norm, limit), 1e-300)
        self._primal_share, self._dual_share = 1 - limit / reach, (self._state_norm > 0) / reach
        return point.with_only(flow @ self._whiten.T)

    def audit(self, point: Point) -> tuple[float, float, Point]:
        """As for `AbsoluteSplit`."""
        whitened = point.x @ self._whiten
        flow, norms = np.zeros_like(whitened), np.empty(len(whitened))
        _audit(*self._edges, whitened, self._state, self._weights * self._dual_share, norms, flow)
        penalty = self._weights @ norms
        return penalty, penalty - np.vdot(flow, whitened), point.with_only(flow @ self._whiten.T)


@kernel
def _update(
    starts: np.ndarray,
    neighbours: np.ndarray,
    x: np.ndarray,
    state: np.ndarray,
    kept: np.ndarray,
    relaxation: float,
    limit: np.ndarray,
    rho: np.ndarray,
    norms: np.ndarray,
    flow: np.ndarray,
) -> None:
    """One pass over the edges; each group is read from memory once, and used again from the cache."""
    lanes = x.shape[1]
    differences = np.empty((np.diff(starts).max(), lanes), np.float32)
    flat_differences, flat_state, total = differences.ravel(), state.ravel(), np.empty(lanes, np.float32)
    for s in range(len(x)):
        first, count = np.uint64(starts[s]), np.uint64(starts[s + 1] - starts[s])
        for at in range(count):
            other = neighbours[first + at]
            for j in range(lanes):
                differences[at, j] = x[s, j] - x[other, j]
        keep, relax, squares = np.float32(kept[s]), np.float32(relaxation), 0.0
        group = flat_state[first * np.uint64(lanes) : (first + count) * np.uint64(lanes)]
        for at in range(len(group)):
            value = keep * group[at] + relax * flat_differences[at]
            group[at] = value
            squares += np.float64(value) * np.float64(value)
        norms[s] = np.sqrt(squares)
        reflected = np.float32(1 - 2 * limit[s] / norms[s] if norms[s] > limit[s] else -1.0)
        weight = np.float32(rho[s])
        total[:] = 0
        for at in range(count):
            other = neighbours[first + at]
            for j in range(lanes):
                value = weight * (reflected * state[first + at, j] - differences[at, j])
                total[j] += value
                flow[other, j] -= value
        for j in range(lanes):
            flow[s, j] += total[j]


@kernel
def _audit(
    starts: np.ndarray,
    neighbours: np.ndarray,
    x: np.ndarray,
    state: np.ndarray,
    dual_scale: np.ndarray,
    norms: np.ndarray,
    flow: np.ndarray,
) -> None:
    """Each group's norm at x, and the dual's gradient."""
    lanes = x.shape[1]
    squares, total = np.empty(lanes), np.empty(lanes)
    for s in range(len(x)):
        scale = dual_scale[s]
        squares[:] = 0
        total[:] = 0
        for edge in range(np.uint64(starts[s]), np.uint64(starts[s + 1])):
            other = neighbours[edge]
            for j in range(lanes):
                squares[j] += (x[s, j] - x[other, j]) ** 2
                total[j] += scale * state[edge, j]
                flow[other, j] -= scale * state[edge, j]
        norms[s] = np.sqrt(squares.sum())
        for j in range(lanes):
            flow[s, j] += total[j]
