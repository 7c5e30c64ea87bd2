"""The split of the network penalty: one group of differences for each station's neighbourhood."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from distfuse.data.panel import HOURS
from distfuse.model.calendar import Layout
from distfuse.model.graph import Graph
from distfuse.solver.compiled import kernel
from distfuse.solver.lanes import LANES, aligned_zeros, double, padded, prefetch, single, span, total, zeros
from distfuse.solver.point import Point
from distfuse.solver.threads import by_parts, parts_of, together

EDGES_PER_FLOW = 16  # for each station: what makes it worth two more threads' arrays of flows
MOST_FLOWS = 8
EDGES_AHEAD = 32
_NORM, _PRIMAL_SHARE, _DUAL_SHARE = range(3)


class NetworkSplit:
    """A group's thresholded differences and its subgradient are both multiples of one stored array.

    That array is the solver's largest by far, and single precision suffices for it: the differences themselves are
    taken in double precision, and their errors do not build up. The flows are double too, since what one station loses
    the other must gain exactly, or a stiff network would push the whole city about.
    """

    def __init__(self, layout: Layout, graph: Graph, start: Point) -> None:
        self._graph, self._group_weight = graph, np.sqrt(graph.degrees)
        self._hourly, width = layout.hourly_size, padded(len(layout.network_layers))
        # The layers after the hourly ones, as the coefficients that each adds up.
        layers, coefficients = np.nonzero(layout.network_layers[self._hourly :])
        self._addends = np.column_stack([self._hourly + layers, coefficients])
        self._x = aligned_zeros((graph.size, width))
        self._state = aligned_zeros((width // LANES, len(graph.neighbours), LANES), np.float32)
        self._groups = np.zeros((3, graph.size))
        # Edges reach any station, so each run of groups adds to flows of its own.
        wanted = 2 * max(1, len(graph.neighbours) // (EDGES_PER_FLOW * graph.size))
        runs = min(wanted, MOST_FLOWS) if len(parts_of(graph.size)) > 1 else 1
        firsts = np.searchsorted(graph.starts, np.arange(runs) * len(graph.neighbours) // runs).tolist()
        self._runs = list(itertools.pairwise([*firsts, graph.size]))
        self._flows = aligned_zeros((runs, graph.size, width))
        self._differences = aligned_zeros((runs, width // LANES, graph.degrees.max(), LANES), np.float32)
        self.tune(0.0, np.ones(graph.size))
        self.update(start, 1.0)
        self._flows.fill(0)

    @property
    def spread(self) -> np.ndarray:
        """The norm of each group's thresholded differences: exactly 0 where a neighbourhood is fused."""
        return self._groups[_PRIMAL_SHARE] * self._groups[_NORM]

    @property
    def slack(self) -> np.ndarray:
        """How far each group's subgradient lies inside its unit ball: above 0 only where it is fused."""
        return 1 - self._groups[_DUAL_SHARE] * self._groups[_NORM]

    def tune(self, weight: float, rho: np.ndarray) -> None:
        self._rho = rho
        self.weigh(weight)

    def weigh(self, weight: float) -> None:
        self._weights = weight * self._group_weight

    def update(self, point: Point, relaxation: float) -> None:
        """The flows are then the pull on the agreed point."""
        self._pass(point, lambda run, *given: _threshold_groups(*given, self._rho, relaxation, self._differences[run]))

    def audit(self, point: Point) -> tuple[float, float]:
        """The penalty at `point`, and the dual's lower bound on it. The flows are then the dual's gradient."""
        penalty, bound = np.sum(self._pass(point, lambda _, *given: _audit_groups(*given)), axis=0)
        return penalty, bound

    def take_flows(self, part: slice, result: np.ndarray) -> None:
        """Write these stations' flows to `result`. Every pass must be followed by this, for all the stations."""
        _take_flows(self._flows, part.start, self._hourly, self._addends, result)

    def _pass(self, point: Point, over_edges: Callable[..., Any]) -> list[Any]:
        graph = self._graph
        by_parts(lambda part: _lay_out(point.x[part], self._hourly, self._addends, self._x[part]), graph.size)
        given = graph.starts, graph.neighbours, self._x, self._state, self._groups, self._weights
        jobs = [partial(over_edges, run, *ends, *given, self._flows[run]) for run, ends in enumerate(self._runs)]
        return together(jobs, graph.size)


@kernel
def _lay_out(x: np.ndarray, hourly: int, addends: np.ndarray, layers: np.ndarray) -> None:
    """layers = x @ network_layers.T"""
    for s in range(len(x)):
        for profile in range(hourly // HOURS):
            hours = span(profile * HOURS, HOURS)
            layers[s][hours] = x[s][hours]
        for at in range(len(addends)):
            layer, repeated = addends[at, 0], at > 0 and addends[at - 1, 0] == addends[at, 0]
            layers[s, layer] = x[s, addends[at, 1]] + (layers[s, layer] if repeated else 0.0)


@kernel
def _take_flows(flows: np.ndarray, first: int, hourly: int, addends: np.ndarray, result: np.ndarray) -> None:
    """result = flows.sum(axis=0)[first:] @ network_layers, and those flows are 0 again."""
    for s in range(len(result)):
        own = flows[0, first + s]
        for run in range(1, len(flows)):
            for block in range(len(own) // LANES):
                lanes = span(block * LANES, LANES)
                own[lanes] += flows[run, first + s][lanes]
                flows[run, first + s][lanes] = zeros(lanes)
        for profile in range(hourly // HOURS):
            hours = span(profile * HOURS, HOURS)
            result[s][hours] = own[hours]
        for j in range(hourly, result.shape[1]):
            result[s, j] = 0
        for at in range(len(addends)):
            result[s, addends[at, 1]] += own[addends[at, 0]]
        for block in range(len(own) // LANES):
            own[span(block * LANES, LANES)] = zeros(span(0, LANES))


@kernel
def _threshold_groups(
    first: int,
    end: int,
    starts: np.ndarray,
    neighbours: np.ndarray,
    x: np.ndarray,
    state: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray,
    flow: np.ndarray,
    rho: np.ndarray,
    relaxation: float,
    differences: np.ndarray,
) -> None:
    """Each group is read from memory once, and used again from the cache. `differences` is scratch."""
    every = span(0, LANES)
    for s in range(first, end):
        start, limit, squares = starts[s], weights[s] / rho[s], zeros(every)
        kept = np.float32(limit * groups[_DUAL_SHARE, s] + (1 - relaxation) * groups[_PRIMAL_SHARE, s])
        for block in range(len(state)):
            lanes = span(block * LANES, LANES)
            own = x[s][lanes]
            for at in range(starts[s + 1] - start):
                difference = single(own - x[neighbours[start + at]][lanes])
                value = kept * state[block, start + at][every] + relaxation * difference
                state[block, start + at][every], differences[block, at][every] = value, difference
                prefetch(state[block, min(start + at + EDGES_AHEAD, len(neighbours) - 1)])
                squares += double(value) * double(value)
        norm = math.sqrt(total(squares))
        reach = max(norm, limit, 1e-300)
        groups[_NORM, s], groups[_PRIMAL_SHARE, s] = norm, 1 - limit / reach if norm > limit else 0.0
        groups[_DUAL_SHARE, s] = 1 / reach if norm > 0 else 0.0
        reflected, weight = np.float32(2 * groups[_PRIMAL_SHARE, s] - 1), np.float32(rho[s])
        for block in range(len(state)):
            lanes = span(block * LANES, LANES)
            leaving = zeros(lanes)
            for at in range(starts[s + 1] - start):
                force = double(weight * (reflected * state[block, start + at][every] - differences[block, at][every]))
                flow[neighbours[start + at]][lanes] -= force
                leaving += force
            flow[s][lanes] += leaving


@kernel
def _audit_groups(
    first: int,
    end: int,
    starts: np.ndarray,
    neighbours: np.ndarray,
    x: np.ndarray,
    state: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray,
    flow: np.ndarray,
) -> tuple[float, float]:
    every = span(0, LANES)
    penalty, bound = 0.0, zeros(every)
    for s in range(first, end):
        scale, squares = weights[s] * groups[_DUAL_SHARE, s], zeros(every)
        for block in range(len(state)):
            lanes = span(block * LANES, LANES)
            leaving = zeros(lanes)
            for edge in range(starts[s], starts[s + 1]):
                difference, dual = x[s][lanes] - x[neighbours[edge]][lanes], scale * double(state[block, edge][every])
                squares, bound, leaving = squares + difference * difference, bound + dual * difference, leaving + dual
                flow[neighbours[edge]][lanes] -= dual
            flow[s][lanes] += leaving
        penalty += weights[s] * math.sqrt(total(squares))
    return penalty, total(bound)
