"""The counts before some hour, reduced where their blocks are, a few stations at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import add
from typing import TypeVar

import numpy as np

from distfuse.data.panel import ABSENT, HOURS, PENDING, Panel
from distfuse.forecasting.city.series import CityTotals
from distfuse.forecasting.days import Days, hours_between
from distfuse.forecasting.stations.outages import Outages
from distfuse.forecasting.stations.window import Window
from distfuse.solver.block import Blocks
from distfuse.solver.cells import Cells

T = TypeVar("T")
VALUES_PER_CHUNK = 2**20


def chunks_of(panel: Panel, dates: np.ndarray) -> Iterator[Panel]:
    size = max(1, VALUES_PER_CHUNK // (HOURS * len(dates)))
    for first in panel.stations[::size]:
        yield panel.of(range(first, first + size)).on_days(dates)


@dataclass(frozen=True)
class View:
    """How a panel becomes a window."""

    days: Days
    end: np.datetime64  # the first hour whose count may not be seen
    factors: Callable[[Panel], np.ndarray] | None = None
    outages: Outages = field(default_factory=Outages)

    def each(self, function: Callable[[Window], T], panel: Panel) -> list[T]:
        return [function(self.window(chunk)) for chunk in chunks_of(panel, self.days.dates)]

    def window(self, panel: Panel) -> Window:
        counts = np.where(panel.counts == PENDING, ABSENT, panel.counts)
        counts.reshape(len(counts), -1)[:, max(hours_between(self.days.dates[0], self.end), 0) :] = ABSENT
        window = Window(panel.stations, self.days, counts, self.factors(panel) if self.factors else None)
        self.outages.mark(window)
        return window


@dataclass(frozen=True)
class History:
    blocks: Blocks
    view: View

    @property
    def days(self) -> Days:
        return self.view.days

    def changed(self, **view: object) -> "History":
        return History(self.blocks, replace(self.view, **view))  # type: ignore[arg-type]

    def each(self, function: Callable[[Window], T]) -> list[T]:
        """In the order of the stations."""
        return [part for block in self.blocks.call("inspect", partial(self.view.each, function)) for part in block]

    def cells(self, ratio: np.ndarray, weights: np.ndarray) -> Cells:
        parts = self.each(partial(Window.cells, ratio=ratio, weights=weights))
        return Cells(np.concatenate([part.counts for part in parts]), np.concatenate([part.exposure for part in parts]))

    def totals(self, profiles: np.ndarray) -> CityTotals:
        return reduce(add, self.each(partial(Window.totals, profiles=profiles)))

    def window(self, days: Days) -> Window:
        """The rows themselves, so ask for few days."""
        return Window.stack(self.changed(days=days).each(lambda window: window))
