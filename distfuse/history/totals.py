"""The city's total count in each hour, beside the total that the stations' profiles expect."""

from dataclasses import dataclass

import numpy as np

from distfuse.calendars.week import DAYS_PER_WEEK

PRIOR_TRIPS = 5  # what its day's level weighs in the level of an hour


@dataclass(frozen=True)
class CityTotals:
    """Both are days x hours, over the stations that were observed and open."""

    counts: np.ndarray
    exposure: np.ndarray  # the trips that their profiles expect when the city's level is 1

    def __add__(self, other: "CityTotals") -> "CityTotals":
        return CityTotals(self.counts + other.counts, self.exposure + other.exposure)

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def counted(self) -> np.ndarray:
        """Whether each day had a trip."""
        return self.counts.sum(axis=1) > 0

    def after(self, earlier: "CityTotals", days: int) -> "CityTotals":
        """Return these totals, following the first `days` of the earlier ones."""
        return CityTotals(
            np.concatenate([earlier.counts[:days], self.counts]),
            np.concatenate([earlier.exposure[:days], self.exposure]),
        )

    def ratio(self) -> np.ndarray:
        """Return the city's level in each hour, which is counts over exposure. A quiet hour takes it from its day."""
        daily_counts = self.counts.sum(axis=1, keepdims=True)
        daily_exposure = self.exposure.sum(axis=1, keepdims=True)
        daily_level = (daily_counts + 1e-3) / (daily_exposure + 1e-3)
        return daily_level * (self.counts + PRIOR_TRIPS) / (self.exposure * daily_level + PRIOR_TRIPS)

    def slow_level(self) -> np.ndarray:
        """Return for each day the level over the nearest two weeks of days with trips."""
        counts = self.counts.sum(axis=1)
        exposure = self.exposure.sum(axis=1)
        counted = np.flatnonzero(counts)
        if not len(counted):
            return np.ones(len(self))
        level = _sums_over_two_weeks(counts[counted]) / _sums_over_two_weeks(exposure[counted])
        return np.interp(np.arange(len(self)), counted, level)


def _sums_over_two_weeks(daily: np.ndarray) -> np.ndarray:
    """Add to each day the week before it and the week after it."""
    return np.convolve(daily, np.ones(2 * DAYS_PER_WEEK + 1))[DAYS_PER_WEEK:-DAYS_PER_WEEK]
