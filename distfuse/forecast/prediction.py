"""Making a forecast from a fitted forecaster, and its tables by hour, by day and for the whole city."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distfuse.calendars.days import hours_between
from distfuse.data.panel import HOURS_PER_DAY, hours_of
from distfuse.data.times import occurrences
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.cautions import warn_if_implausible, warn_of_unknowns
from distfuse.forecast.city.kalman import LogLevels
from distfuse.forecast.dispersion import ExcessVariance, own_variance, shared_variance
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.operation import OPERATION_NAMES, Operation, statuses
from distfuse.forecast.stations.profiles import BORROWED_TRIPS
from distfuse.forecast.stations.ratios import LeadTimes, RecentRatios
from distfuse.history.window import Window
from distfuse.threads import one_blas_thread


@dataclass(frozen=True)
class Forecast:
    """The arrays cover whole days: stations x days x hours, or days x hours."""

    model: ForecastModel
    dates: np.ndarray
    leads: np.ndarray  # in hours; 0 for an hour that is not forecast
    levels: LogLevels
    expected: np.ndarray  # 0 for an hour that is not forecast
    status: np.ndarray
    extra_variance: np.ndarray  # of a log forecast, from a short history or from unknown per-station covariates
    covariates: pd.DataFrame | None = None  # the city-wide ones, if not the model's own

    @property
    def wanted(self) -> np.ndarray:
        return self.leads > 0

    @property
    def first_operation(self) -> np.ndarray:
        return self._daily_status[:, 0]

    def shared_by_hour(self) -> np.ndarray:
        """The variance of the city's log level in each hour forecast."""
        wanted = self.wanted
        return shared_variance(
            self.model.hyperparameters.dispersion.hours, self.levels.variance[wanted], self.leads[wanted]
        )

    def own_by_hour(self) -> np.ndarray:
        """stations x the hours forecast: the rest of the excess variance."""
        wanted, dispersion = self.wanted, self.model.hyperparameters.dispersion.hours
        return own_variance(dispersion, self.expected[:, wanted], self.leads[wanted]) + self.extra_variance[:, wanted]

    def own_by_day(self) -> np.ndarray:
        totals = self.expected.sum(axis=2)
        extra_variance = (self.extra_variance * self.expected).sum(axis=2) / np.maximum(totals, 1e-300)
        return own_variance(self.model.hyperparameters.dispersion.days, totals, self._daily_leads) + extra_variance

    def by_hour(self, bounds: Bounds) -> pd.DataFrame:
        times = hours_of(self.dates)[self.wanted]
        columns = bounds.columns(self.expected[:, self.wanted].ravel(), self._hourly_excess(self.own_by_hour()))
        return self._by_station("time", times, columns, self.status[:, self.wanted])

    def origins(self) -> np.ndarray:
        """For each row of `by_hour`."""
        origins = (hours_of(self.dates) - self.leads + 1)[self.wanted]
        return np.tile(origins.astype("datetime64[ms]"), len(self.expected))

    def by_day(self, bounds: Bounds) -> pd.DataFrame:
        excess = self._daily_excess(self.expected, self.own_by_day())
        return self.station_days(bounds.columns(self.expected.sum(axis=2).ravel(), excess))

    def station_days(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """These columns, with each row's station, day, hours and status."""
        hours = np.tile(self.wanted.sum(axis=1), len(self.expected))
        return self._by_station("day", self.dates, {"hours": hours} | columns, self._daily_status)

    def city(self, bounds: Bounds, counted: np.ndarray | bool = True) -> pd.DataFrame:
        """By day, over the `counted` hours of the stations that are not closed."""
        included = self.included[:, :, None] & counted
        expected = self.expected * included
        by_hour, totals = expected.sum(axis=0), expected.sum(axis=(0, 2))
        extra = ((np.sqrt(self.extra_variance) * expected).sum(axis=2) ** 2).sum(axis=0)
        excess = self._daily_excess(by_hour, extra / np.maximum(totals, 1e-9) ** 2)
        counts = {"hours": self.wanted.sum(axis=1), "stations": included.any(axis=2).sum(axis=0)}
        return pd.DataFrame({"day": self.dates.astype("datetime64[ms]"), **counts, **bounds.columns(totals, excess)})

    def city_by_hour(self, bounds: Bounds) -> pd.DataFrame:
        """Over the same stations as `city`."""
        expected = self.expected * self.included[:, :, None]
        totals = expected.sum(axis=0)[self.wanted]
        extra = (self.extra_variance * expected**2).sum(axis=0)[self.wanted] / np.maximum(totals, 1e-9) ** 2
        columns = {
            "time": hours_of(self.dates)[self.wanted].astype("datetime64[ms]"),
            "stations": np.repeat(self.included.sum(axis=0), self.wanted.sum(axis=1)),
        }
        return pd.DataFrame(columns | bounds.columns(totals, self._hourly_excess(extra)))

    @property
    def included(self) -> np.ndarray:
        """stations x days: whether the city's totals have it."""
        return self._daily_status != Operation.CLOSED

    @property
    def _daily_status(self) -> np.ndarray:
        return self.status[:, np.arange(len(self.dates)), self.wanted.argmax(axis=1)]

    @property
    def _daily_leads(self) -> np.ndarray:
        return self.leads.sum(axis=1) / self.wanted.sum(axis=1)

    def _hourly_excess(self, own: np.ndarray) -> ExcessVariance:
        dispersion = self.model.hyperparameters.dispersion.hours
        return ExcessVariance.of(dispersion, self.leads[self.wanted], self.shared_by_hour(), own)

    def _daily_excess(self, expected: np.ndarray, own: np.ndarray) -> ExcessVariance:
        dispersion, leads = self.model.hyperparameters.dispersion.days, self._daily_leads
        shared = shared_variance(dispersion, self.levels.daily_variance(expected), leads)
        return ExcessVariance.of(dispersion, leads, shared, own)

    def _by_station(
        self, name: str, times: np.ndarray, columns: dict[str, np.ndarray], status: np.ndarray
    ) -> pd.DataFrame:
        ids = self.model.stations["station_id"]
        table = pd.DataFrame(
            {"station_id": ids.repeat(len(times)).array, name: np.tile(times.astype("datetime64[ms]"), len(ids))}
        )
        table = table.assign(**columns)
        at = table.columns.get_loc("upper") + 1 if "upper" in table else len(table.columns)
        table.insert(at, "status", pd.Series(OPERATION_NAMES).take(status.ravel()).array)
        return table


def make_forecast(model: ForecastModel, window: Window, leads: LeadTimes, levels: LogLevels) -> Forecast:
    """The targets are ascending hours that reach the window's last day, and `levels` are of their days."""
    first_day = len(window.days) - len(levels.mean)
    coming = window[first_day:]
    at = leads.targets - first_day * HOURS_PER_DAY

    def on_whole_days(values: np.ndarray) -> np.ndarray:
        whole = np.zeros((*values.shape[:-1], levels.mean.size), values.dtype)
        whole[..., at] = values
        return whole.reshape(*values.shape[:-1], *levels.mean.shape)

    expected = model.profiles[:, coming.days.kinds] * np.exp(levels.mean)
    window.local.applied(expected, window.stations, coming.days)
    expected *= on_whole_days(
        model.hyperparameters.ratio_weights.factors(RecentRatios(window, model.profiles, model.network), leads)
    )
    trips = model.earlier.counts.sum(axis=(1, 2)) + window[:first_day].trips.sum(axis=(1, 2))
    extra_variance = np.broadcast_to(1 / (trips + BORROWED_TRIPS)[:, None, None], expected.shape)
    if window.factors is not None:
        typical, variance = _typical_factors(window.factors[:, :first_day])
        unknown = np.isnan(factors := window.factors[:, first_day:])
        expected *= np.where(unknown, typical, factors)
        extra_variance = extra_variance + unknown * variance
    # An hour that the clocks repeat is one row, for both of its occurrences.
    expected *= np.maximum(occurrences(hours_of(coming.days.dates), model.timezone), 1)
    status = on_whole_days(statuses(model, window, leads))
    warn_if_implausible(model, coming.days.dates, expected * (status != Operation.CLOSED))
    return Forecast(model, coming.days.dates, on_whole_days(leads.hours), levels, expected, status, extra_variance)


def _typical_factors(past: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By station and hour of the day: the mean, and the variance over its square. The city's stand in for few rows."""
    known = ~np.isnan(past)

    def mean(values: np.ndarray) -> np.ndarray:
        overall = (np.nansum(values) + 1) / (known.sum() + 1)
        return (np.nansum(values, axis=1, keepdims=True) + overall) / (known.sum(axis=1, keepdims=True) + 1)

    typical = mean(past)
    return typical, np.maximum(mean(past**2) / typical**2 - 1, 0)


def forecast_from_origin(model: ForecastModel, hours: int, covariates: pd.DataFrame | None = None) -> Forecast:
    """For so many hours of the wall clock, less any that it skips. `covariates` replace the model's own."""
    steps = np.flatnonzero(occurrences(model.origin + np.arange(hours), model.timezone))
    with one_blas_thread():
        first = hours_between(model.first_day, model.origin)
        today, past_days = first // HOURS_PER_DAY, len(model.totals)
        series = model.series((first + steps[-1]) // HOURS_PER_DAY + 1 - past_days, covariates)
        city = model.city
        levels = [city.filter.today(city.state, series.day(today))] if today < past_days else []
        levels += city.filter.ahead(city.state, map(series.day, range(past_days, len(series.days))))
        window = model.window_on(series.days)
        origin = hours_between(window.days.dates[0], model.origin)
        leads = LeadTimes(np.full(len(steps), origin), origin + steps)
        covariates = model.covariates if covariates is None else covariates
        warn_of_unknowns(model, window, leads, covariates)
        return replace(make_forecast(model, window, leads, LogLevels.join(levels)), covariates=covariates)
