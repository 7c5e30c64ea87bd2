"""The city's total count in each hour, beside the total that the stations' profiles expect."""

from dataclasses import dataclass

import numpy as np

from distfuse.calendars.week import DAYS_PER_WEEK


@dataclass(frozen=True)
class CityTotals:
    """Both are days x hours, over the stations that were observed and open."""

    counts: np.ndarray
    exposure: np.ndarray  # the total of their profiles

    def __add__(self, other: "CityTotals") -> "CityTotals":
        return CityTotals(self.counts + other.counts, self.exposure + other.exposure)

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def counted(self) -> np.ndarray:
        """Whether each day had a trip."""
        return self.counts.sum(axis=1) > 0

    def after(self, earlier: "CityTotals", days: int) -> "CityTotals":
        """These totals, following the first `days` of the earlier ones."""
        return CityTotals(
            np.concatenate([earlier.counts[:days], self.counts]),
            np.concatenate([earlier.exposure[:days], self.exposure]),
        )

    def ratio(self) -> np.ndarray:
        """The level that each hour had. A quiet hour takes it from its day."""
        daily = (self.counts.sum(axis=1, keepdims=True) + 1e-3) / (self.exposure.sum(axis=1, keepdims=True) + 1e-3)
        return daily * (self.counts + 5) / (self.exposure * daily + 5)

    def slow_level(self) -> np.ndarray:
        """By day: the level over the nearest two weeks of days with trips."""
        counts, exposure = self.counts.sum(axis=1), self.exposure.sum(axis=1)
        if not len(counted := np.flatnonzero(counts)):
            return np.ones(len(self))
        trips, due = (
            np.convolve(values[counted], np.ones(2 * DAYS_PER_WEEK + 1))[DAYS_PER_WEEK:-DAYS_PER_WEEK]
            for values in (counts, exposure)
        )
        return np.interp(np.arange(len(self)), counted, trips / due)
