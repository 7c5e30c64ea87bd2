"""A fitted forecaster: its hyperparameters, which a fit chooses, and the data that each update renews."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days, dates_until
from distfuse.data.times import occurrences
from distfuse.forecast.calibration import Skill
from distfuse.forecast.city.constants import LATEST_FILTER
from distfuse.forecast.city.kalman import CityFilter, FilterState
from distfuse.forecast.city.series import CitySeries
from distfuse.forecast.city.transition import NoiseScales
from distfuse.forecast.dispersion import ForecastDispersion
from distfuse.forecast.stations.effects import StationEffects
from distfuse.forecast.stations.events import LearntFactor, dated_factors
from distfuse.forecast.stations.network import Network
from distfuse.forecast.stations.ratio_weights import RatioWeights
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


def origin_at(end: np.datetime64, timezone: str | None) -> np.datetime64:
    """The first hour to forecast when the counts end there. It is never one that the clocks skip."""
    return end + int(not occurrences(np.array([end]), timezone)[0])


@dataclass(frozen=True)
class Hyperparameters:
    """Chosen from the history at a fit, and kept through updates."""

    chosen_at: np.datetime64
    penalties: Penalties
    noise_scales: NoiseScales
    ratio_weights: RatioWeights
    dispersion: ForecastDispersion
    curves: tuple[SplineCovariate, ...]
    station_effects: StationEffects | None
    skill: Skill | None  # None if no week could be replayed
    typology: Typology  # of one type in a backtest, and for arrivals
    weekly_patterns: tuple[WeeklyPattern, ...] = ()
    event_factors: tuple[LearntFactor, ...] = ()

    def local_factors(self, calendar: CityCalendar, stations: pd.DataFrame) -> LocalFactors:
        ids = pd.Index(stations["station_id"])
        return LocalFactors(self.weekly_patterns, dated_factors(calendar.events, self.event_factors, ids))


@dataclass(frozen=True)
class FilterPass:
    """The filter's pass over the whole history."""

    filter: CityFilter
    state: FilterState  # after the last hour
    day_ahead: np.ndarray  # by day: the total that was forecast at its midnight, over the rows then observed


@dataclass(frozen=True)
class ForecastModel:
    network: Network
    calendar: CityCalendar
    hyperparameters: Hyperparameters
    first_day: np.datetime64
    origin: np.datetime64  # the hour after the last observed one
    profiles: np.ndarray  # stations x kinds x hours: trips at the city's level 1
    window: Window  # the last days' counts, and any per-station covariates of the days to come
    earlier: CellTotals  # the days before the window, weighted as of the origin
    totals: CityTotals  # of every day
    covariates: pd.DataFrame  # city-wide, by hour
    outages: Outages
    opened: np.ndarray  # by station; NaT if it never has
    simulated: bool
    spikes: Spikes  # which the window and the totals leave out
    planned: np.ndarray  # by station: whether it counts as new, and not as closed, for as long as it has no counts
    timezone: str | None
    filter_version: int = LATEST_FILTER
    estimated: bool = False  # whether any of its counts are estimates from the docks' status

    @property
    def stations(self) -> pd.DataFrame:
        return self.network.stations

    def days(self, ahead: int = 0) -> Days:
        """The history's, and this many more."""
        return Days.of(dates_until(self.first_day, self.origin + np.timedelta64(ahead, "D")), self.calendar)

    def window_on(self, days: Days) -> Window:
        """A copy of the window that runs to the last of these `days`, which start with the history's."""
        return self.window.laid_on(days[int((self.window.days.dates[0] - self.first_day).astype(int)) :])

    def series(self, ahead: int = 0, covariates: pd.DataFrame | None = None) -> CitySeries:
        table = self.covariates if covariates is None else covariates
        curves, days, latitude = self.hyperparameters.curves, self.days(ahead), self.network.latitude
        return CitySeries(self.totals, days, self.calendar, latitude, self.profiles, curves, table, self.filter_version)

    @cached_property
    def city(self) -> FilterPass:
        series = self.series()
        city, daily = CityFilter(series.observation, self.hyperparameters.noise_scales), []
        with one_blas_thread():
            for exposure, step in zip(self.totals.exposure, city.walk(city.start, series.observed()), strict=True):
                daily.append((exposure * np.exp(step.day_ahead.mean)).sum())
        return FilterPass(city, step.state, np.array(daily))
