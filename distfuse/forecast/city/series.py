"""Joining the city's totals, its calendar and its weather into the sequence of days that the filter takes."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days
from distfuse.forecast.city.constants import FILTER_VERSIONS, LATEST_FILTER
from distfuse.forecast.city.kalman import ObservedDay
from distfuse.forecast.city.observation import DayDesign, ObservationModel
from distfuse.forecast.city.occasions import occasions_on
from distfuse.forecast.city.weather import Weather
from distfuse.history.totals import CityTotals
from distfuse.stats.splines import SplineCovariate


class CitySeries:
    """`days` may run past the totals, into the future."""

    def __init__(
        self,
        totals: CityTotals,
        days: Days,
        calendar: CityCalendar,
        latitude: float,
        profiles: np.ndarray,
        curves: Sequence[SplineCovariate],
        covariates: pd.DataFrame,
        filter_version: int = LATEST_FILTER,
    ) -> None:
        self.totals, self.days, constants = totals, days, FILTER_VERSIONS[filter_version]
        self.observation = ObservationModel(profiles.sum(axis=0), curves, constants, latitude)
        self.occasions = occasions_on(days.dates, calendar, constants)
        self._weather = Weather(curves, covariates, days.dates, len(totals), constants)

    def day(self, at: int) -> DayDesign:
        return self.observation.day(self.days, at, self._weather.scenarios(at), self.occasions[at])

    def observed(self, first: int = 0) -> Iterator[ObservedDay]:
        for at in range(max(first, 0), len(self.totals)):
            yield ObservedDay(self.day(at), self.totals.counts[at], self.totals.exposure[at])
