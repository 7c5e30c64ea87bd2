"""Making a forecast from a fitted forecaster, and its tables by hour, by day and for the whole city.

The city's filter forecasts the level of each coming hour. A station's expected trips are its profile times that level,
times its exposure, times the correction from its recent ratios (`model.py` defines these terms). The intervals come
from a negative binomial whose variance has a part that all stations share and a part of each one's own, as
`dispersion.py` explains.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distfuse.calendars.days import hours_between
from distfuse.data.panel import hours_of
from distfuse.data.times import HOURS_PER_DAY, occurrences
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.cautions import warn_if_implausible, warn_of_unknowns
from distfuse.forecast.city.kalman import LogLevels
from distfuse.forecast.city.series import CitySeries
from distfuse.forecast.dispersion import ExcessVariance, own_variance, shared_variance
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.operation import OPERATION_NAMES, Operation, operation_of_stations
from distfuse.forecast.stations.profiles import BORROWED_TRIPS
from distfuse.forecast.stations.ratios import LeadTimes, RecentRatios
from distfuse.history.window import Window
from distfuse.threads import one_blas_thread


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """Every station's expected trips, and their variance.

    The arrays cover whole days: stations x days x hours, or days x hours.
    """

    model: ForecastModel
    dates: np.ndarray
    leads: np.ndarray  # in hours; 0 for an hour that is not forecast
    levels: LogLevels  # the city's
    expected: np.ndarray  # 0 for an hour that is not forecast
    status: np.ndarray  # each station's `Operation`, under the name of its column in the tables
    extra_variance: np.ndarray  # of a log forecast, from a short history or from unknown per-station covariates
    covariates: pd.DataFrame | None = None  # the city-wide ones, if not the model's own

    @property
    def wanted(self) -> np.ndarray:
        """days x hours: whether the hour is forecast."""
        return self.leads > 0

    @property
    def first_operation(self) -> np.ndarray:
        """Each station's `Operation` in the first hour that is forecast."""
        return self._daily_operation[:, 0]

    @property
    def included(self) -> np.ndarray:
        """stations x days: whether the city's totals have it."""
        return self._daily_operation != Operation.CLOSED

    def shared_by_hour(self) -> np.ndarray:
        """Return the variance of the city's log level in each hour that is forecast."""
        wanted = self.wanted
        dispersion = self.model.hyperparameters.dispersion.hours
        return shared_variance(dispersion, self.levels.variance[wanted], self.leads[wanted])

    def own_by_hour(self) -> np.ndarray:
        """Return the excess variance that is each station's own, as stations x the hours that are forecast."""
        wanted = self.wanted
        dispersion = self.model.hyperparameters.dispersion.hours
        return own_variance(dispersion, self.expected[:, wanted], self.leads[wanted]) + self.extra_variance[:, wanted]

    def own_by_day(self) -> np.ndarray:
        """Return the excess variance that is each station's own, for its daily totals."""
        dispersion = self.model.hyperparameters.dispersion.days
        totals = self.expected.sum(axis=2)
        extra_variance = (self.extra_variance * self.expected).sum(axis=2) / np.maximum(totals, 1e-300)
        return own_variance(dispersion, totals, self._daily_leads) + extra_variance

    def by_hour(self, bounds: Bounds) -> pd.DataFrame:
        """Return the table with a row for each station and hour."""
        wanted = self.wanted
        times = hours_of(self.dates)[wanted]
        columns = bounds.columns(self.expected[:, wanted].ravel(), self._hourly_excess(self.own_by_hour()))
        return self._by_station("time", times, columns, self.status[:, wanted])

    def origins(self) -> np.ndarray:
        """Return the origin of each row of `by_hour`."""
        origins = (hours_of(self.dates) - self.leads + 1)[self.wanted]
        return np.tile(origins.astype("datetime64[ms]"), len(self.expected))

    def by_day(self, bounds: Bounds) -> pd.DataFrame:
        """Return the table with a row for each station and day."""
        totals = self.expected.sum(axis=2).ravel()
        excess = self._daily_excess(self.expected, self.own_by_day())
        return self.station_days(bounds.columns(totals, excess))

    def station_days(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """Return these columns as a table, with each row's station, day, number of hours and operation."""
        hours = np.tile(self.wanted.sum(axis=1), len(self.expected))
        return self._by_station("day", self.dates, {"hours": hours, **columns}, self._daily_operation)

    def city(self, bounds: Bounds, counted: np.ndarray | bool = True) -> pd.DataFrame:
        """Return the city's totals by day, over the `counted` hours of the stations that are not closed."""
        included = self.included[:, :, None] & counted
        expected = self.expected * included
        totals = expected.sum(axis=(0, 2))
        # The extra errors are independent between stations, but one station's are the same all day.
        extra_deviation = (np.sqrt(self.extra_variance) * expected).sum(axis=2)
        extra_variance = (extra_deviation**2).sum(axis=0) / np.maximum(totals, 1e-9) ** 2
        excess = self._daily_excess(expected.sum(axis=0), extra_variance)
        columns = {
            "day": self.dates.astype("datetime64[ms]"),
            "hours": self.wanted.sum(axis=1),
            "stations": included.any(axis=2).sum(axis=0),
        }
        return pd.DataFrame(columns | bounds.columns(totals, excess))

    def city_by_hour(self, bounds: Bounds) -> pd.DataFrame:
        """Return the city's totals by hour, over the same stations as `city`."""
        wanted = self.wanted
        expected = self.expected * self.included[:, :, None]
        totals = expected.sum(axis=0)[wanted]
        extra_variance = (self.extra_variance * expected**2).sum(axis=0)[wanted] / np.maximum(totals, 1e-9) ** 2
        columns = {
            "time": hours_of(self.dates)[wanted].astype("datetime64[ms]"),
            "stations": np.repeat(self.included.sum(axis=0), wanted.sum(axis=1)),
        }
        return pd.DataFrame(columns | bounds.columns(totals, self._hourly_excess(extra_variance)))

    @property
    def _daily_operation(self) -> np.ndarray:
        """stations x days: the operation in the day's first hour that is forecast."""
        first_hours = self.wanted.argmax(axis=1)
        return self.status[:, np.arange(len(self.dates)), first_hours]

    @property
    def _daily_leads(self) -> np.ndarray:
        """Each day's mean lead time."""
        return self.leads.sum(axis=1) / self.wanted.sum(axis=1)

    def _hourly_excess(self, unshared: np.ndarray) -> ExcessVariance:
        """Add the variance of the city's level to the `unshared` variance of each hour."""
        dispersion = self.model.hyperparameters.dispersion.hours
        return ExcessVariance.of(dispersion, self.leads[self.wanted], self.shared_by_hour(), unshared)

    def _daily_excess(self, expected: np.ndarray, unshared: np.ndarray) -> ExcessVariance:
        """Do the same for daily totals. `expected` is by hour, and weighs the hours' levels."""
        dispersion = self.model.hyperparameters.dispersion.days
        leads = self._daily_leads
        shared = shared_variance(dispersion, self.levels.daily_variance(expected), leads)
        return ExcessVariance.of(dispersion, leads, shared, unshared)

    def _by_station(
        self, time_column: str, times: np.ndarray, columns: dict[str, np.ndarray], operation: np.ndarray
    ) -> pd.DataFrame:
        ids = self.model.stations["station_id"]
        table = pd.DataFrame(
            {
                "station_id": ids.repeat(len(times)).array,
                time_column: np.tile(times.astype("datetime64[ms]"), len(ids)),
            }
        )
        table = table.assign(**columns)
        position = table.columns.get_loc("upper") + 1 if "upper" in table else len(table.columns)
        table.insert(position, "status", pd.Series(OPERATION_NAMES).take(operation.ravel()).array)
        return table


def forecast_from_origin(
    model: ForecastModel, hours: int, covariates: pd.DataFrame | None = None, is_in_use: np.ndarray | None = None
) -> Forecast:
    """Forecast so many hours of the wall clock, less any that it skips.

    `covariates` replace the model's own. `is_in_use` marks the stations from which bicycles are known to be leaving.
    """
    if covariates is None:
        covariates = model.covariates
    steps = np.flatnonzero(occurrences(model.origin + np.arange(hours), model.timezone))  # in hours from the origin
    past_hours = hours_between(model.first_day, model.origin)
    last_day = (past_hours + steps[-1]) // HOURS_PER_DAY
    with one_blas_thread():
        series = model.series(last_day + 1 - len(model.totals), covariates)
        levels = _coming_levels(model, series, today=past_hours // HOURS_PER_DAY)
        window = model.window_on(series.days)
        origin = hours_between(window.days.dates[0], model.origin)
        leads = LeadTimes(np.full(len(steps), origin), origin + steps)
        warn_of_unknowns(model, window, leads, covariates)
        forecast = make_forecast(model, window, leads, levels, is_in_use)
    return replace(forecast, covariates=covariates)


def _coming_levels(model: ForecastModel, series: CitySeries, today: int) -> LogLevels:
    """Forecast the city's level from `today`, which is the position of the origin's day, to the end of the series."""
    city = model.city
    past_days = len(model.totals)
    levels = []
    if today < past_days:  # its first hours have been observed
        levels.append(city.filter.today(city.state, series.day(today)))
    coming_days = map(series.day, range(past_days, len(series.days)))
    levels += city.filter.ahead(city.state, coming_days)
    return LogLevels.join(levels)


def make_forecast(
    model: ForecastModel, window: Window, leads: LeadTimes, levels: LogLevels, is_in_use: np.ndarray | None = None
) -> Forecast:
    """Forecast the stations, given the city's levels.

    The targets of `leads` are ascending hours that reach the window's last day, and `levels` are of their days.
    """
    first_day = len(window.days) - len(levels.mean)
    days = window.days[first_day:]
    target_positions = leads.targets - first_day * HOURS_PER_DAY

    def on_whole_days(values: np.ndarray) -> np.ndarray:
        """Spread the last axis, which has the targets, over days x hours. Other hours get 0."""
        whole = np.zeros((*values.shape[:-1], levels.mean.size), values.dtype)
        whole[..., target_positions] = values
        return whole.reshape(*values.shape[:-1], *levels.mean.shape)

    expected = model.profiles[:, days.kinds] * np.exp(levels.mean)
    window.local.applied(expected, window.stations, days)
    expected *= on_whole_days(_recent_correction(model, window, leads))

    past_trips = model.earlier.counts.sum(axis=(1, 2)) + window[:first_day].trips.sum(axis=(1, 2))
    variance_of_size = 1 / (past_trips + BORROWED_TRIPS)
    extra_variance = np.broadcast_to(variance_of_size[:, None, None], expected.shape)
    if window.factors is not None:
        typical, variance = _typical_factors(window.factors[:, :first_day])
        factors = window.factors[:, first_day:]
        unknown = np.isnan(factors)
        expected *= np.where(unknown, typical, factors)
        extra_variance = extra_variance + unknown * variance

    # An hour that the clocks repeat is one row, for both of its occurrences.
    expected *= np.maximum(occurrences(hours_of(days.dates), model.timezone), 1)
    operation = on_whole_days(operation_of_stations(model, window, leads, is_in_use))
    warn_if_implausible(model, days.dates, expected * (operation != Operation.CLOSED))
    return Forecast(
        model=model,
        dates=days.dates,
        leads=on_whole_days(leads.hours),
        levels=levels,
        expected=expected,
        status=operation,
        extra_variance=extra_variance,
    )


def _recent_correction(model: ForecastModel, window: Window, leads: LeadTimes) -> np.ndarray:
    """Return the factor by which the recent ratios move each forecast, as stations x targets."""
    ratios = RecentRatios(window, model.profiles, model.network)
    return model.hyperparameters.ratio_weights.factors(ratios, leads)


def _typical_factors(past: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of the per-station covariates' past factors, and their variance over its square.

    Both are by station and hour of the day. Where a station has few rows, the city's stand in.
    """
    known = ~np.isnan(past)

    def mean(values: np.ndarray) -> np.ndarray:
        overall = (np.nansum(values) + 1) / (known.sum() + 1)
        return (np.nansum(values, axis=1, keepdims=True) + overall) / (known.sum(axis=1, keepdims=True) + 1)

    typical = mean(past)
    relative_variance = np.maximum(mean(past**2) / typical**2 - 1, 0)
    return typical, relative_variance
