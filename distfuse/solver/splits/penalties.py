"""The splits of all the penalties, as jobs that threads can share. A penalty whose weight is 0 has no split."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from distfuse.calendars.layouts import Layout
from distfuse.solver.problem.penalties import Penalties
from distfuse.solver.problem.point import Point
from distfuse.solver.splits.absolute import AbsoluteSplit, HourSplit, LassoSplit
from distfuse.solver.splits.network import NetworkSplit
from distfuse.stats.graph import Graph
from distfuse.threads import by_parts


class PenaltyValue(NamedTuple):
    penalty: float
    bound: float  # the duals' lower bound on it
    gradient: Point  # that bound's


class PenaltySplits:
    """One job is the absolute-value penalties', and one the network's. A job's result lasts until its next is run."""

    def __init__(self, layout: Layout, graph: Graph, penalties: Penalties, start: Point) -> None:
        self.absolute: dict[str, AbsoluteSplit] = {}
        if penalties.lasso > 0:
            self.absolute["lasso"] = LassoSplit(layout, start)
        if penalties.hour > 0:
            self.absolute["hour"] = HourSplit(layout, start)
        self.network = NetworkSplit(layout, graph, start) if graph.degrees.any() else None
        self._of_absolute = np.empty(start.x.shape)
        self._of_network = start.with_only(np.empty(start.x.shape))

    def updates(self, point: Point, relaxation: float) -> list[Callable[[], Point]]:
        """Return the jobs that update the splits. Each gives its pull on the agreed point."""
        jobs: list[Callable[[], Point]] = [partial(self._update_absolute, point, relaxation)]
        if self.network:
            jobs.append(partial(self._update_network, self.network, point, relaxation))
        return jobs

    def evaluations(self, point: Point) -> list[Callable[[], PenaltyValue]]:
        """Return the jobs that evaluate the penalties at `point`."""
        jobs: list[Callable[[], PenaltyValue]] = [partial(self._evaluate_absolute, point)]
        if self.network:
            jobs.append(partial(self._evaluate_network, self.network, point))
        return jobs

    def excess_at_kinks(self, point: Point) -> float:
        """What the absolute-value penalties exceed their bounds by, which is what polishing can remove."""
        values = (split.penalty_and_bound(point, slice(None)) for split in self.absolute.values())
        return sum(penalty - bound for penalty, bound in values)

    def _update_absolute(self, point: Point, relaxation: float) -> Point:
        def update(part: slice) -> np.ndarray:
            pull = self._cleared(point, part)
            for split in self.absolute.values():
                split.update(point, relaxation, part, pull)
            return pull.shared

        first, *others = by_parts(update, len(point.x))
        return Point(self._of_absolute, sum(others, first), self._of_network.beta)

    def _evaluate_absolute(self, point: Point) -> PenaltyValue:
        def evaluate(part: slice) -> tuple[list[tuple[float, float]], np.ndarray]:
            gradient = self._cleared(point, part)
            values = [split.evaluate(point, part, gradient) for split in self.absolute.values()]
            return values, gradient.shared

        values = []
        gradient = point.with_only(self._of_absolute)
        for of_part, on_shared in by_parts(evaluate, len(point.x)):
            values += of_part
            gradient.shared += on_shared
        return PenaltyValue(
            penalty=sum(penalty for penalty, _ in values),
            bound=sum(bound for _, bound in values),
            gradient=gradient,
        )

    def _cleared(self, point: Point, part: slice) -> Point:
        """Return a pull or a gradient of 0 for these stations, in the array that is kept for it."""
        x = self._of_absolute[part]
        x.fill(0)
        return point.with_only(x)

    def _update_network(self, network: NetworkSplit, point: Point, relaxation: float) -> Point:
        network.update(point, relaxation)
        return self._flows(network)

    def _evaluate_network(self, network: NetworkSplit, point: Point) -> PenaltyValue:
        penalty, bound = network.evaluate(point)
        return PenaltyValue(penalty, bound, self._flows(network))

    def _flows(self, network: NetworkSplit) -> Point:
        x = self._of_network.x
        by_parts(lambda part: network.take_flows(part, x[part]), len(x))
        return self._of_network
