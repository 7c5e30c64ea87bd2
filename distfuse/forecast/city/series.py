"""Joining the city's totals, its calendar and its weather into the sequence of days that the filter takes."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days
from distfuse.data.panel import hours_of
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.city.constants import FilterConstants
from distfuse.forecast.city.kalman import ObservedDay
from distfuse.forecast.city.observation import DayDesign, ObservationModel
from distfuse.forecast.city.occasions import occasions_on
from distfuse.forecast.city.seasons import YEAR
from distfuse.history.totals import CityTotals
from distfuse.stats import wetness
from distfuse.stats.splines import SplineCovariate


class CitySeries:
    """The days of one city, as the filter takes them. `days` may run past the totals, into the future."""

    def __init__(
        self,
        totals: CityTotals,
        days: Days,
        calendar: CityCalendar,
        latitude: float,
        profiles: np.ndarray,
        curves: Sequence[SplineCovariate],
        covariates: pd.DataFrame,
        constants: FilterConstants,
    ) -> None:
        self.totals = totals
        self.days = days
        self.observation = ObservationModel(profiles.sum(axis=0), curves, constants, latitude)
        self.occasions = occasions_on(days.dates, calendar, constants)
        self._weather = Weather(curves, covariates, days.dates, len(totals), constants)

    def day(self, at: int) -> DayDesign:
        return self.observation.day(self.days, at, self._weather.scenarios(at), self.occasions[at])

    def observed(self, first: int = 0) -> Iterator[ObservedDay]:
        """The days that have totals, from the position `first` on."""
        for at in range(max(first, 0), len(self.totals)):
            yield ObservedDay(self.day(at), self.totals.counts[at], self.totals.exposure[at])


class Weather:
    """The city-wide covariates of each day. Where they are unknown, past days of the same season stand in."""

    def __init__(
        self,
        curves: Sequence[SplineCovariate],
        table: pd.DataFrame,
        dates: np.ndarray,
        past_days: int,
        constants: FilterConstants,
    ) -> None:
        """Only the first `past_days` of `dates` tell what is typical."""
        self._constants = constants
        hours = pd.DatetimeIndex(hours_of(dates).ravel())
        table = table.reindex(hours, columns=[curve.name for curve in curves])
        no_terms = np.empty((len(hours), 0))
        terms = np.hstack([no_terms, *(curve.terms_by_hour(table[curve.name]) for curve in curves)])
        self._terms = terms.reshape(len(dates), HOURS_PER_DAY, terms.shape[1])
        self._curves = curves
        is_blank = np.isnan(self._terms[:past_days]).all(axis=(1, 2))
        self._past = np.flatnonzero(~is_blank)

    def scenarios(self, day: int) -> np.ndarray:
        """scenarios x hours x terms. A known day has one; otherwise each day of the same season fills its gaps."""
        given = self._terms[day]
        gaps = np.isnan(given)
        if not gaps.any() or not len(self._past):
            return np.nan_to_num(given)[None]
        others = self._terms[self._same_season(day)]
        known = ~np.isnan(others)
        typical = np.nansum(others, axis=0) / np.maximum(known.sum(axis=0), 1)
        stand_ins = np.where(known, others, typical)
        return self._with_own_wet_shares(np.where(gaps, stand_ins, given), gaps)

    def _with_own_wet_shares(self, scenarios: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Where too few hours are known to tell how wet the day is, those few still count in each scenario's share."""
        end = 0
        for curve in self._curves:
            first, end = end, end + curve.width
            share = end - wetness.TERMS
            if curve.lingers and gaps[0, share] and not gaps[wetness.DAYTIME, first].all():
                scenarios[:, :, share] = wetness.daytime_share(np.minimum(scenarios[:, :, first], 1))[:, None]
        return scenarios

    def _same_season(self, day: int) -> np.ndarray:
        """The past days that are nearest to this one in the time of year."""
        days_apart = np.abs((self._past - day + YEAR / 2) % YEAR - YEAR / 2)
        in_season = np.count_nonzero(days_apart <= self._constants.season_days)
        count = max(self._constants.fewest_scenarios, in_season)
        return self._past[np.argsort(days_apart, kind="stable")[:count]]
