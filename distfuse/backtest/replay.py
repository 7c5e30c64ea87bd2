"""Forecasting one past week, a week, a day or an hour ahead, with a model that was fitted before that week."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.blocks import Blocks
from distfuse.data.checks import service_hours
from distfuse.data.panel import ABSENT
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.city.kalman import ObservedDay
from distfuse.forecast.horizons import leads_of, levels_of
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.operation import Operation
from distfuse.forecast.prediction import Forecast, make_forecast
from distfuse.history.outages import mark_as_they_come
from distfuse.history.reader import History, WindowSpec
from distfuse.history.spikes import high_counts, lone_spikes


@dataclass(frozen=True)
class Replayed:
    rows: pd.DataFrame  # for each observed station-hour
    station_days: pd.DataFrame
    city_days: pd.DataFrame


class Replay:
    """Forecasts the week whose first midnight is the model's origin. The profiles and settings stay as they are."""

    def __init__(self, blocks: Blocks, model: ForecastModel) -> None:
        self.model = model
        series = model.series(DAYS_PER_WEEK)
        past_days = len(model.totals)
        end = model.origin + DAYS_PER_WEEK * HOURS_PER_DAY
        spec = WindowSpec(series.days[past_days:], end, model.hyperparameters.station_effects)
        self.counts = History(blocks, spec).window(spec.days).counts

        self._window = model.window_on(series.days)
        self._window.counts[:, -DAYS_PER_WEEK:] = self.counts
        self._first_hour = (len(self._window.days) - DAYS_PER_WEEK) * HOURS_PER_DAY
        self._clean_window()

        totals = self._window[-DAYS_PER_WEEK:].totals(model.profiles)
        self._days = [
            ObservedDay(series.day(past_days + at), totals.counts[at], totals.exposure[at])
            for at in range(DAYS_PER_WEEK)
        ]
        self._steps = list(model.city.filter.walk(model.city.state, self._days))
        self._forecasts: dict[str, Forecast] = {}

    def _clean_window(self) -> None:
        """Leave out the week's spikes and outages, as far as they could be told without looking ahead."""
        model = self.model
        self._window.drop_zeros_outside(*service_hours(model.stations))
        first_day = len(self._window.days) - DAYS_PER_WEEK
        spikes = lone_spikes(high_counts(self._window, first_day), look_ahead=False)
        spikes = spikes.where(spikes.hour >= model.origin)
        spikes.leave_out(self._window)
        spikes.warn(model.stations)
        mark_as_they_come(self._window, model.profiles, self._first_hour)

    def forecast(self, horizon: str) -> Forecast:
        if horizon not in self._forecasts:
            city = self.model.city
            levels = levels_of(horizon, city.filter, city.state, self._days, self._steps)
            leads = leads_of(horizon, self._first_hour)
            self._forecasts[horizon] = make_forecast(self.model, self._window, leads, levels)
        return self._forecasts[horizon]

    def daily_forecast(self, horizon: str, observed: np.ndarray) -> Forecast:
        """Forecast each day from its first midnight at the latest, and over the hours that were then `observed`."""
        forecast = self.forecast("day" if horizon == "hour" else horizon)
        return replace(forecast, expected=forecast.expected * observed)

    def tables(self, horizon: str, bounds: Bounds) -> Replayed:
        """Return the forecasts of what was observed, each beside its `count`."""
        forecast = self.forecast(horizon)
        observed = self.counts != ABSENT
        trips = np.maximum(self.counts, 0)
        rows = forecast.by_hour(bounds)
        rows.insert(2, "origin", forecast.origins())

        daily = self.daily_forecast(horizon, observed)
        is_open = daily.status[:, :, :1] != Operation.CLOSED
        city = daily.city(bounds, observed).assign(count=(trips * is_open).sum(axis=(0, 2)))
        station_days = daily.by_day(bounds).assign(count=trips.sum(axis=2).ravel())
        return Replayed(
            rows=rows.assign(count=self.counts.ravel())[observed.ravel()],
            station_days=station_days[observed.any(axis=2).ravel()],
            city_days=city[city["stations"] > 0],
        )
