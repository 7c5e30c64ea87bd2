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
    """How a panel of raw counts becomes a window: what is hidden or left out, and what enters the exposure."""

    days: Days
    end: np.datetime64  # the first hour whose count may not be seen
    factors: Callable[[Panel], np.ndarray] | None = None  # gives the per-station covariates' effects
    outages: Outages = field(default_factory=Outages)
    spikes: Spikes = field(default_factory=Spikes)
    service: tuple[np.ndarray, np.ndarray] | None = None  # from `service_hours`; zeros outside it are no observations
    local: LocalFactors = field(default_factory=LocalFactors)

    def each(self, function: Callable[[Window], T], panel: Panel) -> list[T]:
        """Apply the function to the panel's windows, which hold a few stations each."""
        return [function(self.window(chunk)) for chunk in chunks_of(panel, self.days.dates)]

    def window(self, panel: Panel) -> Window:
        counts = np.where(panel.counts == PENDING, ABSENT, panel.counts)
        first_hidden = max(hours_between(self.days.dates[0], self.end), 0)
        counts.reshape(len(counts), -1)[:, first_hidden:] = ABSENT
        factors = self.factors(panel) if self.factors else None
        window = Window(stations=panel.stations, days=self.days, counts=counts, factors=factors, local=self.local)
        if self.service:
            window.drop_zeros_outside(*self.service)
        self.spikes.leave_out(window)
        self.outages.mark(window)
        return window


@dataclass(frozen=True)
class History:
    """All the counts, which may be too many for one process, and the way to read them. Each method is one pass."""

    blocks: Blocks
    spec: WindowSpec

    @property
    def days(self) -> Days:
        return self.spec.days

    def changed(self, **spec: object) -> "History":
        """Return the same counts, read with these fields of the spec replaced."""
        return History(self.blocks, replace(self.spec, **spec))  # type: ignore[arg-type]

    def each(self, function: Callable[[Window], T]) -> list[T]:
        """Apply the function to windows of a few stations, and return the results in the order of the stations."""
        by_block = self.blocks.map(partial(self.spec.each, function))
        return [result for results in by_block for result in results]

    def cells(self, ratio: np.ndarray, weights: np.ndarray) -> CellTotals:
        """Return `Window.cells` for all the stations."""
        parts = self.each(partial(Window.cells, ratio=ratio, weights=weights))
        return CellTotals(
            counts=np.concatenate([part.counts for part in parts]),
            exposure=np.concatenate([part.exposure for part in parts]),
        )

    def totals(self, profiles: np.ndarray) -> CityTotals:
        """Return `Window.totals` over all the stations."""
        parts = self.each(partial(Window.totals, profiles=profiles))
        return reduce(add, parts)

    def window(self, days: Days) -> Window:
        """Gather every station's counts on these days in one window, so ask for few days."""
        parts = self.changed(days=days).each(lambda window: window)
        return Window.stack(parts)
