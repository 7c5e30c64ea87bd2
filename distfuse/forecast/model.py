"""A fitted model of trips: its hyperparameters, which a fit chooses, and the data that each update renews.

A count is expected to be the station's profile, times its exposure, times the city's level.

- The *profile* is a station's usual trips in each hour of each of three kinds of day, when the city's level is 1. One
  such hour of one station is a *cell*.
- The *exposure* of a station's hour is what else is known to multiply its profile. It is 1 in an ordinary hour, 0 if
  the hour was not observed or lay in an outage, and otherwise the effect of an event, a weekly pattern or a covariate
  at that station. The city's exposure is the sum of profile times exposure, and so its expected total at level 1.
- The *level* is how busy the whole city is in an hour. A Kalman filter follows it and forecasts it.
- The *origin* is the first hour to forecast.

A model does not hold its whole history. It has a *window*, which is every station's count in each hour of the last five
weeks. From those a forecast takes the *recent ratios*, which correct a station that has lately run high or low. Of the
*earlier* days it has only weighted sums by cell, which is all that a fit of the profiles needs, and the city's totals.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days, dates_until, days_between
from distfuse.data.times import occurrences
from distfuse.forecast.calibration import Skill
from distfuse.forecast.city.constants import FILTER_VERSIONS, LATEST_FILTER, FilterConstants
from distfuse.forecast.city.kalman import CityFilter, FilterState
from distfuse.forecast.city.series import CitySeries
from distfuse.forecast.city.transition import NoiseScales
from distfuse.forecast.dispersion import ForecastDispersion
from distfuse.forecast.stations.effects import StationEffects
from distfuse.forecast.stations.events import LearntFactor, dated_factors
from distfuse.forecast.stations.network import Network
from distfuse.forecast.stations.ratio_weights import RatioWeights
from distfuse.forecast.stations.ratios import RECENT_DAYS
from distfuse.history.local import LocalFactors, WeeklyPattern
from distfuse.history.outages import Outages
from distfuse.history.spikes import Spikes
from distfuse.history.totals import CityTotals
from distfuse.history.window import Window
from distfuse.solver.problem.penalties import Penalties
from distfuse.stats.cells import CellTotals
from distfuse.stats.splines import SplineCovariate
from distfuse.stats.station_types import Typology
from distfuse.threads import one_blas_thread

LONGEST_HORIZON_DAYS = 42
KEPT_DAYS = RECENT_DAYS + 1  # in a model's window: those of the recent ratios, and a last that may be unfinished


def origin_at(end: np.datetime64, timezone: str | None) -> np.datetime64:
    """Return the first hour to forecast when the counts end there. It is never one that the clocks skip."""
    is_skipped = not occurrences(np.array([end]), timezone)[0]
    return end + 1 if is_skipped else end


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    """What a fit chooses from the history, and updates keep."""

    chosen_at: np.datetime64  # the origin of that fit
    penalties: Penalties  # on the profiles
    noise_scales: NoiseScales  # how fast the city's filter lets each of its components change
    ratio_weights: RatioWeights  # the power of each recent ratio, by lead time
    dispersion: ForecastDispersion  # sets the width of the intervals
    curves: tuple[SplineCovariate, ...]  # the city-wide covariates' knots or levels; the filter learns their effects
    station_effects: StationEffects | None  # of the per-station covariates, if there are any
    skill: Skill | None  # None if no week could be replayed
    typology: Typology  # of one type in a backtest, and for arrivals
    weekly_patterns: tuple[WeeklyPattern, ...] = ()
    event_factors: tuple[LearntFactor, ...] = ()  # of events at single stations
    left_out: tuple[str, ...] = ()  # those of the filter's yearly parts that have not earned their place

    def local_factors(self, calendar: CityCalendar, stations: pd.DataFrame) -> LocalFactors:
        """Return what the weekly patterns and this calendar's events do to the stations' exposure."""
        ids = pd.Index(stations["station_id"])
        dated = dated_factors(calendar.events, self.event_factors, ids)
        return LocalFactors(self.weekly_patterns, dated)


@dataclass(frozen=True)
class FilterPass:
    """The filter's pass over the whole history."""

    filter: CityFilter
    state: FilterState  # after the last hour
    day_ahead: np.ndarray  # by day: the total that was forecast at its midnight, over the rows then observed


@dataclass(frozen=True, kw_only=True)
class ForecastModel:
    """All that a forecast or an update needs to know of one kind of count, such as the departures."""

    network: Network
    calendar: CityCalendar
    hyperparameters: Hyperparameters
    first_day: np.datetime64  # of the history
    origin: np.datetime64  # the hour after the last observed one
    profiles: np.ndarray  # stations x kinds x hours: trips at the city's level 1
    window: Window  # the last days' counts, and any per-station covariates of the days to come
    earlier: CellTotals  # the sums of the days before the window, weighted by their age at the origin
    totals: CityTotals  # of every day
    covariates: pd.DataFrame  # city-wide, by hour
    outages: Outages
    opened: np.ndarray  # each station's first hour that was observed and no outage; NaT if it has none
    simulated: bool
    spikes: Spikes  # which the window and the totals leave out
    planned: np.ndarray  # by station: whether it counts as new, and not as closed, for as long as it has no counts
    timezone: str | None
    filter_version: int = LATEST_FILTER
    estimated: bool = False  # whether any of its counts are estimates from the docks' status

    @property
    def stations(self) -> pd.DataFrame:
        return self.network.stations

    @property
    def filter_constants(self) -> FilterConstants:
        return FILTER_VERSIONS[self.filter_version].without(self.hyperparameters.left_out)

    def days(self, ahead: int = 0) -> Days:
        """Return the history's days, and this many more."""
        end = self.origin + np.timedelta64(ahead, "D")
        return Days.of(dates_until(self.first_day, end), self.calendar)

    def window_on(self, days: Days) -> Window:
        """Return a copy of the window that runs to the last of these `days`, which start with the history's."""
        earlier_days = days_between(self.first_day, self.window.days.dates[0])
        return self.window.laid_on(days[earlier_days:])

    def series(self, ahead: int = 0, covariates: pd.DataFrame | None = None) -> CitySeries:
        """Return the filter's input, for the history and this many more days. `covariates` replace the model's."""
        return CitySeries(
            totals=self.totals,
            days=self.days(ahead),
            calendar=self.calendar,
            latitude=self.network.latitude,
            profiles=self.profiles,
            curves=self.hyperparameters.curves,
            covariates=self.covariates if covariates is None else covariates,
            constants=self.filter_constants,
        )

    @cached_property
    def city(self) -> FilterPass:
        """Run the city's filter over the history. Its state is not stored, since it follows from the totals."""
        series = self.series()
        city_filter = CityFilter(series.observation, self.hyperparameters.noise_scales)
        day_ahead = []
        with one_blas_thread():
            steps = city_filter.walk(city_filter.start, series.observed())
            for exposure, step in zip(self.totals.exposure, steps, strict=True):
                expected = exposure * np.exp(step.day_ahead.mean)
                day_ahead.append(expected.sum())
        return FilterPass(city_filter, step.state, np.array(day_ahead))
