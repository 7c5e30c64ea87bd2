"""The split of the network penalty, a group Lasso on the differences between a station and its neighbours."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from distfuse.calendars.layouts import Layout
from distfuse.solver.kernels.group_threshold import (
    DUAL_FACTOR,
    NORM,
    PRIMAL_FACTOR,
    evaluate_groups,
    take_flows,
    threshold_groups,
    to_layers,
)
from distfuse.solver.kernels.vectors import LANES, aligned_zeros, padded
from distfuse.solver.problem.point import Point
from distfuse.stats.graph import Graph
from distfuse.threads import by_parts, in_threads, is_large, parts_of

EDGES_PER_FLOW = 16  # for each station: what makes it worth two more threads' arrays of flows
MOST_FLOWS = 8


def _runs_of_groups(graph: Graph) -> list[tuple[int, int]]:
    """Cut the groups into runs with about equally many edges, for threads. Returns each run's first group and end."""
    edges = len(graph.neighbours)
    wanted = 2 * max(1, edges // (EDGES_PER_FLOW * graph.size))
    runs = min(wanted, MOST_FLOWS) if len(parts_of(graph.size)) > 1 else 1
    firsts = np.searchsorted(graph.starts, np.arange(runs) * edges // runs).tolist()
    return list(itertools.pairwise([*firsts, graph.size]))


class NetworkSplit:
    """A group's thresholded differences and its subgradient are both multiples of one stored array.

    That array is the solver's largest by far, and single precision suffices for it: the differences themselves are
    taken in double precision, and their errors do not build up. The flows are double too, since what one station loses
    the other must gain exactly, or a stiff network would push the whole city about.
    """

    def __init__(self, layout: Layout, graph: Graph, start: Point) -> None:
        self._graph = graph
        self._group_weight = np.sqrt(graph.strengths)
        self._roots = None if graph.weights is None else np.sqrt(graph.weights)
        self._steps = layout.steps
        self._hourly = layout.hourly_size
        width = padded(len(layout.network_layers))
        # The layers after the hourly ones, as the coefficients that each adds up.
        layers, coefficients = np.nonzero(layout.network_layers[self._hourly :])
        self._addends = np.column_stack([self._hourly + layers, coefficients])
        self._x = aligned_zeros((graph.size, width))
        self._state = aligned_zeros((width // LANES, len(graph.neighbours), LANES), np.float32)
        self._groups = np.zeros((3, graph.size))
        self._runs = _runs_of_groups(graph)
        runs = len(self._runs)
        # Edges reach any station, so each run of groups adds to flows of its own.
        self._flows = aligned_zeros((runs, graph.size, width))
        self._differences = aligned_zeros((runs, width // LANES, graph.degrees.max(), LANES), np.float32)
        self.tune(0.0, np.ones(graph.size))
        self.update(start, 1.0)
        self._flows.fill(0)

    @property
    def norms(self) -> np.ndarray:
        """The norm of each group's thresholded differences: exactly 0 where a neighbourhood is fused."""
        return self._groups[PRIMAL_FACTOR] * self._groups[NORM]

    @property
    def slack(self) -> np.ndarray:
        """How far each group's subgradient lies inside its unit ball: above 0 only where it is fused."""
        return 1 - self._groups[DUAL_FACTOR] * self._groups[NORM]

    def tune(self, weight: float, rho: np.ndarray) -> None:
        self._rho = rho
        self.weigh(weight)

    def weigh(self, weight: float) -> None:
        self._weights = weight * self._group_weight

    def update(self, point: Point, relaxation: float) -> None:
        """Threshold every group. The flows are then the pull on the agreed point."""

        def threshold(run: int, *arguments: Any) -> None:
            threshold_groups(*arguments, self._rho, relaxation, self._differences[run])

        self._pass(point, threshold)

    def evaluate(self, point: Point) -> tuple[float, float]:
        """The penalty at `point`, and the dual's lower bound on it. The flows are then the dual's gradient."""
        by_run = self._pass(point, lambda _run, *arguments: evaluate_groups(*arguments))
        penalty, bound = np.sum(by_run, axis=0)
        return penalty, bound

    def take_flows(self, part: slice, result: np.ndarray) -> None:
        """Write these stations' flows to `result`. Every pass must be followed by this, for all the stations."""
        take_flows(self._steps)(self._flows, part.start, self._hourly, self._addends, result)

    def _pass(self, point: Point, over_edges: Callable[..., Any]) -> list[Any]:
        """Call `over_edges` for each run at `point`, with the run's number and the arguments that both kernels take."""
        graph = self._graph
        write_layers = to_layers(self._steps)
        by_parts(lambda part: write_layers(point.x[part], self._hourly, self._addends, self._x[part]), graph.size)
        given = graph.starts, graph.neighbours, self._roots, self._x, self._state, self._groups, self._weights
        jobs = [partial(over_edges, run, *ends, *given, self._flows[run]) for run, ends in enumerate(self._runs)]
        return in_threads(jobs, only_if=is_large(graph.size))
