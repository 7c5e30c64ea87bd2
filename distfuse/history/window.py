"""Counts on consecutive days, in which unobserved hours and outages are marked so that no fit learns from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from distfuse.calendars.days import Days
from distfuse.data.panel import ABSENT, HOURS_PER_DAY, hours_of
from distfuse.history.local import LocalFactors
from distfuse.history.totals import CityTotals
from distfuse.stats.cells import CellTotals

OUTAGE = -3  # in place of a zero that an open station could hardly have counted


@dataclass(frozen=True)
class Window:
    stations: range
    days: Days
    counts: np.ndarray  # stations x days x hours; ABSENT or OUTAGE where there is nothing to learn
    factors: np.ndarray | None = None  # the per-station covariates' effect on each hour; NaN where they are unknown
    local: LocalFactors = field(default_factory=LocalFactors)

    @classmethod
    def stack(cls, parts: Sequence["Window"]) -> "Window":
        """Consecutive ranges of stations, on the same days."""
        stations = range(parts[0].stations.start, parts[-1].stations.stop)
        factors = [part.factors for part in parts if part.factors is not None]
        counts = np.concatenate([part.counts for part in parts])
        return cls(stations, parts[0].days, counts, np.concatenate(factors) if factors else None, parts[0].local)

    def __getitem__(self, days: slice) -> "Window":
        factors = None if self.factors is None else self.factors[:, days]
        return Window(self.stations, self.days[days], self.counts[:, days], factors, self.local)

    def laid_on(self, days: Days, stations: np.ndarray | None = None) -> "Window":
        """A copy on other days, and for the `stations` at these positions, where -1 is one without rows."""
        stations = np.arange(len(self.stations)) if stations is None else stations
        new, old = np.isin(days.dates, self.days.dates), np.isin(self.days.dates, days.dates)

        def laid(values: np.ndarray, fill: float) -> np.ndarray:
            result = np.full((len(stations), len(days), HOURS_PER_DAY), fill, values.dtype)
            result[np.ix_(stations >= 0, new)] = values[np.ix_(stations[stations >= 0], old)]
            return result

        factors = None if self.factors is None else laid(self.factors, np.nan)
        return Window(range(len(stations)), days, laid(self.counts, ABSENT), factors, self.local)

    @property
    def own(self) -> slice:
        return slice(self.stations.start, self.stations.stop)

    @property
    def trips(self) -> np.ndarray:
        return np.maximum(self.counts, 0)

    @property
    def exposure(self) -> np.ndarray:
        """What multiplies a profile in each hour: 0 where there is nothing to learn."""
        usable = self.counts >= 0
        exposure = usable.astype(np.float32) if self.factors is None else np.where(usable, self.factors, np.float32(0))
        return self.local.applied(exposure, self.stations, self.days)

    def drop_zeros_outside(self, opened: np.ndarray, closed: np.ndarray) -> None:
        """Both are in hours since 1970, for every station of the network."""
        hours, opened, closed = hours_of(self.days.dates).astype(np.int64), opened[self.own], closed[self.own]
        for at in np.flatnonzero(np.isfinite(opened) | np.isfinite(closed)):
            counts = self.counts[at]
            counts[((hours < opened[at]) | (hours >= closed[at])) & (counts <= 0)] = ABSENT

    def cells(self, ratio: np.ndarray, weights: np.ndarray) -> CellTotals:
        """With the city's level in each hour as the offset, and a weight for each day."""
        by_kind = self.days.by_kind(weights)
        return CellTotals(by_kind @ self.trips, by_kind @ (self.exposure * ratio))

    def totals(self, profiles: np.ndarray) -> CityTotals:
        """`profiles` are the whole network's: stations x kinds x hours."""
        usual = profiles[self.own].astype(np.float32)[:, self.days.kinds]
        return CityTotals(self.trips.sum(axis=0, dtype=float), (usual * self.exposure).sum(axis=0, dtype=float))


def opening_hours(window: Window) -> np.ndarray:
    """Each station's first hour that was observed and no outage, or NaT."""
    usable = window.counts.reshape(len(window.counts), -1) >= 0
    first = window.days.dates[0].astype("datetime64[h]") + usable.argmax(axis=1)
    return np.where(usable.any(axis=1), first, np.datetime64("NaT", "h"))
