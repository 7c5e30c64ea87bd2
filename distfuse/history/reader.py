"""Reading the counts before some hour, a few stations at a time, and reducing them where their blocks are.

Counts from that hour on are hidden, which is how a backtest fits a past model with the same code as a forecast.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import add
from typing import TypeVar

import numpy as np

from distfuse.calendars.days import Days, hours_between
from distfuse.data.blocks import Blocks
from distfuse.data.panel import ABSENT, PENDING, Panel, chunks_of
from distfuse.history.local import LocalFactors
from distfuse.history.outages import Outages
from distfuse.history.spikes import Spikes
from distfuse.history.totals import CityTotals
from distfuse.history.window import Window
from distfuse.stats.cells import CellTotals

T = TypeVar("T")


@dataclass(frozen=True)
class WindowSpec:
    """How a panel becomes a window."""

    days: Days
    end: np.datetime64  # the first hour whose count may not be seen
    factors: Callable[[Panel], np.ndarray] | None = None
    outages: Outages = field(default_factory=Outages)
    spikes: Spikes = field(default_factory=Spikes)
    service: tuple[np.ndarray, np.ndarray] | None = None  # from `service_hours`; zeros outside it are no observations
    local: LocalFactors = field(default_factory=LocalFactors)

    def each(self, function: Callable[[Window], T], panel: Panel) -> list[T]:
        return [function(self.window(chunk)) for chunk in chunks_of(panel, self.days.dates)]

    def window(self, panel: Panel) -> Window:
        counts = np.where(panel.counts == PENDING, ABSENT, panel.counts)
        counts.reshape(len(counts), -1)[:, max(hours_between(self.days.dates[0], self.end), 0) :] = ABSENT
        window = Window(panel.stations, self.days, counts, self.factors(panel) if self.factors else None, self.local)
        if self.service:
            window.drop_zeros_outside(*self.service)
        self.spikes.leave_out(window)
        self.outages.mark(window)
        return window


@dataclass(frozen=True)
class History:
    blocks: Blocks
    spec: WindowSpec

    @property
    def days(self) -> Days:
        return self.spec.days

    def changed(self, **spec: object) -> "History":
        return History(self.blocks, replace(self.spec, **spec))  # type: ignore[arg-type]

    def each(self, function: Callable[[Window], T]) -> list[T]:
        """In the order of the stations."""
        return [part for block in self.blocks.map(partial(self.spec.each, function)) for part in block]

    def cells(self, ratio: np.ndarray, weights: np.ndarray) -> CellTotals:
        parts = self.each(partial(Window.cells, ratio=ratio, weights=weights))
        return CellTotals(
            np.concatenate([part.counts for part in parts]), np.concatenate([part.exposure for part in parts])
        )

    def totals(self, profiles: np.ndarray) -> CityTotals:
        return reduce(add, self.each(partial(Window.totals, profiles=profiles)))

    def window(self, days: Days) -> Window:
        """The rows themselves, so ask for few days."""
        return Window.stack(self.changed(days=days).each(lambda window: window))
