"""A fitted forecaster: what was chosen once, and what each update renews."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from distfuse.forecasting.calibration import Skill
from distfuse.forecasting.city.dynamics import Pace
from distfuse.forecasting.city.kalman import Belief, CityFilter
from distfuse.forecasting.city.series import CitySeries, CityTotals
from distfuse.forecasting.curves import Curve
from distfuse.forecasting.days import Days, dates_until
from distfuse.forecasting.spread import Spreads
from distfuse.forecasting.stations.blend import Blend
from distfuse.forecasting.stations.effects import StationEffects
from distfuse.forecasting.stations.network import Network
from distfuse.forecasting.stations.outages import Outages
from distfuse.forecasting.stations.window import Window
from distfuse.model.holidays import Holidays
from distfuse.model.penalties import Penalties
from distfuse.patterns.typology import Typology
from distfuse.solver.cells import Cells
from distfuse.solver.threads import one_blas_thread

LONGEST_HORIZON_DAYS = 42


@dataclass(frozen=True)
class Settings:
    """Chosen from the history at a fit, and kept through updates."""

    chosen_at: np.datetime64
    penalties: Penalties
    pace: Pace
    blend: Blend
    spreads: Spreads
    curves: tuple[Curve, ...]
    station_effects: StationEffects | None
    skill: Skill | None  # None if no week could be replayed
    typology: Typology  # of one type in a backtest, and for arrivals


@dataclass(frozen=True)
class CityState:
    """The filter's pass over the whole history."""

    filter: CityFilter
    belief: Belief  # after the last hour
    day_ahead: np.ndarray  # by day: the total that was forecast at its midnight, over the rows then observed


@dataclass(frozen=True)
class ForecastModel:
    network: Network
    holidays: Holidays
    settings: Settings
    first_day: np.datetime64
    origin: np.datetime64  # the hour after the last observed one
    profiles: np.ndarray  # stations x kinds x hours: trips at the city's level 1
    window: Window  # the last days' counts, and any per-station covariates of the days to come
    earlier: Cells  # the days before the window, weighted as of the origin
    totals: CityTotals  # of every day
    covariates: pd.DataFrame  # city-wide, by hour
    outages: Outages
    opened: np.ndarray  # by station; NaT if it never has
    simulated: bool

    @property
    def stations(self) -> pd.DataFrame:
        return self.network.stations

    def days(self, ahead: int = 0) -> Days:
        """The history's, and this many more."""
        return Days.of(dates_until(self.first_day, self.origin + np.timedelta64(ahead, "D")), self.holidays)

    def window_on(self, days: Days) -> Window:
        """A copy of the window that runs to the last of these `days`, which start with the history's."""
        return self.window.laid_on(days[int((self.window.days.dates[0] - self.first_day).astype(int)) :])

    def series(self, ahead: int = 0, covariates: pd.DataFrame | None = None) -> CitySeries:
        table = self.covariates if covariates is None else covariates
        return CitySeries(self.totals, self.days(ahead), self.profiles, self.settings.curves, table)

    @cached_property
    def city(self) -> CityState:
        series = self.series()
        city, daily = CityFilter(series.terms, self.settings.pace), []
        with one_blas_thread():
            for exposure, step in zip(self.totals.exposure, city.walk(city.start, series.observed()), strict=True):
                daily.append((exposure * np.exp(step.day_ahead.mean)).sum())
        return CityState(city, step.belief, np.array(daily))
