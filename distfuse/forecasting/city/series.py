"""The city's totals, its calendar and its weather, laid out as the filter's days."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.forecasting.city.kalman import Observed
from distfuse.forecasting.city.terms import CityDay, CityTerms
from distfuse.forecasting.city.weather import Weather
from distfuse.forecasting.curves import Curve
from distfuse.forecasting.days import WEEK, Days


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
        trips, due = (np.convolve(values[counted], np.ones(2 * WEEK + 1))[WEEK:-WEEK] for values in (counts, exposure))
        return np.interp(np.arange(len(self)), counted, trips / due)


class CitySeries:
    """`days` may run past the totals, into the future."""

    def __init__(
        self, totals: CityTotals, days: Days, profiles: np.ndarray, curves: Sequence[Curve], covariates: pd.DataFrame
    ) -> None:
        self.totals, self.days = totals, days
        self.terms = CityTerms(profiles.sum(axis=0), curves)
        self._weather = Weather(curves, covariates, days.dates, len(totals))

    def day(self, at: int) -> CityDay:
        return self.terms.day(self.days, at, self._weather.scenarios(at))

    def observed(self, first: int = 0) -> Iterator[Observed]:
        for at in range(max(first, 0), len(self.totals)):
            yield Observed(self.day(at), self.totals.counts[at], self.totals.exposure[at])
