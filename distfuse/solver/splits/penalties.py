"""Updating the splits of all the penalties together. A penalty whose weight is 0 has no split."""

from typing import NamedTuple

import numpy as np

from distfuse.solver.penalties import Penalties
from distfuse.solver.point import Point
from distfuse.solver.splits.absolute import AbsoluteSplit, HourSplit, LassoSplit
from distfuse.solver.splits.network import NetworkSplit
from distfuse.stats.calendar import Layout
from distfuse.stats.graph import Graph
from distfuse.threads import by_parts


class PenaltyValue(NamedTuple):
    penalty: float
    excess: float  # over the duals' lower bound
    gradient: Point  # the duals'


class PenaltySplits:
    """What `update` and `evaluate` return lasts until either is called again."""

    def __init__(self, layout: Layout, graph: Graph, penalties: Penalties, start: Point) -> None:
        self.absolute: dict[str, AbsoluteSplit] = {}
        if penalties.lasso > 0:
            self.absolute["lasso"] = LassoSplit(layout, start)
        if penalties.hour > 0:
            self.absolute["hour"] = HourSplit(layout, start)
        self.network = NetworkSplit(layout, graph, start) if graph.degrees.any() else None
        self._x = np.empty(start.x.shape)

    def update(self, point: Point, relaxation: float) -> Point:
        """Returns their pull on the agreed point."""

        def update_stations(part: slice) -> np.ndarray:
            pull = self._flows(point, part)
            for split in self.absolute.values():
                split.update(point, relaxation, part, pull)
            return pull.shared

        if self.network:
            self.network.update(point, relaxation)
        first, *others = by_parts(update_stations, len(self._x))
        return Point(self._x, sum(others, first), np.zeros(len(point.beta)))

    def evaluate(self, point: Point) -> PenaltyValue:
        def evaluate_stations(part: slice) -> tuple[list[tuple[float, float]], np.ndarray]:
            gradient = self._flows(point, part)
            return [split.evaluate(point, part, gradient) for split in self.absolute.values()], gradient.shared

        found, gradient = [self.network.evaluate(point)] if self.network else [], point.with_only(self._x)
        for own, on_shared in by_parts(evaluate_stations, len(self._x)):
            found += own
            gradient.shared += on_shared
        return PenaltyValue(
            sum(penalty for penalty, _ in found), sum(penalty - bound for penalty, bound in found), gradient
        )

    def excess_at_kinks(self, point: Point) -> float:
        """The absolute-value penalties' part of the excess, which is what polishing can remove."""
        values = (split.penalty_and_bound(point, slice(None)) for split in self.absolute.values())
        return sum(penalty - bound for penalty, bound in values)

    def _flows(self, point: Point, part: slice) -> Point:
        if self.network:
            self.network.take_flows(part, self._x[part])
        else:
            self._x[part] = 0
        return point.with_only(self._x[part])
