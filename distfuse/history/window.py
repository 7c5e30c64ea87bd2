"""Counts on consecutive days, in which unobserved hours and outages are marked so that no fit learns from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from distfuse.calendars.days import Days
from distfuse.data.panel import ABSENT, hours_of
from distfuse.data.times import HOURS_PER_DAY
from distfuse.history.local import LocalFactors
from distfuse.history.totals import CityTotals
from distfuse.stats.cells import CellTotals

OUTAGE = -3  # in place of a zero that an open station could hardly have counted


@dataclass(frozen=True)
class Window:
    """The count of each of some stations in every hour of some consecutive days, held in memory."""

    stations: range  # their positions in the network
    days: Days
    counts: np.ndarray  # stations x days x hours; ABSENT or OUTAGE where there is nothing to learn
    factors: np.ndarray | None = None  # the per-station covariates' effect on each hour; NaN where they are unknown
    local: LocalFactors = field(default_factory=LocalFactors)

    @classmethod
    def stack(cls, parts: Sequence["Window"]) -> "Window":
        """Join windows that have consecutive ranges of stations, on the same days."""
        factors = [part.factors for part in parts if part.factors is not None]
        return cls(
            stations=range(parts[0].stations.start, parts[-1].stations.stop),
            days=parts[0].days,
            counts=np.concatenate([part.counts for part in parts]),
            factors=np.concatenate(factors) if factors else None,
            local=parts[0].local,
        )

    def __getitem__(self, days: slice) -> "Window":
        """Return a view of some of the days, which shares its counts with this window."""
        return Window(
            stations=self.stations,
            days=self.days[days],
            counts=self.counts[:, days],
            factors=None if self.factors is None else self.factors[:, days],
            local=self.local,
        )

    def laid_on(self, days: Days, stations: np.ndarray | None = None) -> "Window":
        """Return a copy on other days, and for the `stations` at these positions, where -1 is one without rows."""
        stations = np.arange(len(self.stations)) if stations is None else stations
        has_rows = stations >= 0
        target = np.ix_(has_rows, np.isin(days.dates, self.days.dates))
        source = np.ix_(stations[has_rows], np.isin(self.days.dates, days.dates))

        def laid(values: np.ndarray, fill: float) -> np.ndarray:
            result = np.full((len(stations), len(days), HOURS_PER_DAY), fill, values.dtype)
            result[target] = values[source]
            return result

        return Window(
            stations=range(len(stations)),
            days=days,
            counts=laid(self.counts, ABSENT),
            factors=None if self.factors is None else laid(self.factors, np.nan),
            local=self.local,
        )

    @property
    def station_slice(self) -> slice:
        """Selects the window's stations from an array of the whole network's."""
        return slice(self.stations.start, self.stations.stop)

    @property
    def trips(self) -> np.ndarray:
        """The counts, with 0 where there is nothing to learn, as in the hours of an event that was contradicted."""
        trips = np.maximum(self.counts, 0)
        return self.local.contradictions.applied(trips, self.stations, self.days)

    @property
    def exposure(self) -> np.ndarray:
        """What multiplies a station's profile in each hour, apart from the city's level.

        It is 1 in an ordinary hour and 0 where there is nothing to learn. Covariates and local factors move it from 1.
        """
        usable = self.counts >= 0
        exposure = usable.astype(np.float32) if self.factors is None else np.where(usable, self.factors, np.float32(0))
        return self.local.applied(exposure, self.stations, self.days)

    def drop_zeros_outside(self, opened: np.ndarray, closed: np.ndarray) -> None:
        """Mark as unobserved the zeros from before a station opened or after it closed.

        Both are in hours since 1970, for every station of the network.
        """
        hours = hours_of(self.days.dates).astype(np.int64)
        opened, closed = opened[self.station_slice], closed[self.station_slice]
        for row in np.flatnonzero(np.isfinite(opened) | np.isfinite(closed)):
            counts = self.counts[row]
            out_of_service = (hours < opened[row]) | (hours >= closed[row])
            counts[out_of_service & (counts <= 0)] = ABSENT

    def cells(self, ratio: np.ndarray, weights: np.ndarray) -> CellTotals:
        """Sum the trips and the exposure by station, kind of day and hour, with a weight for each day.

        `ratio` is the city's level in each hour. It multiplies the exposure, so that a wet month lowers no profile.
        """
        by_kind = self.days.by_kind(weights)
        return CellTotals(by_kind @ self.trips, by_kind @ (self.exposure * ratio))

    def totals(self, profiles: np.ndarray) -> CityTotals:
        """Sum over the stations the trips, and those that their profiles expect. `profiles` are the whole network's."""
        usual = profiles[self.station_slice].astype(np.float32)[:, self.days.kinds]
        return CityTotals(
            counts=self.trips.sum(axis=0, dtype=float),
            exposure=(usual * self.exposure).sum(axis=0, dtype=float),
        )


def opening_hours(window: Window) -> np.ndarray:
    """Return each station's first hour that was observed and no outage, or NaT."""
    usable = window.counts.reshape(len(window.counts), -1) >= 0
    first = window.days.dates[0].astype("datetime64[h]") + usable.argmax(axis=1)
    return np.where(usable.any(axis=1), first, np.datetime64("NaT", "h"))
