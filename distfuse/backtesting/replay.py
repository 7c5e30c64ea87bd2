"""One week, forecast by a model that was fitted before it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distfuse.data.panel import ABSENT, HOURS, hours_of
from distfuse.forecasting.bounds import Bounds
from distfuse.forecasting.city.kalman import Observed
from distfuse.forecasting.days import WEEK
from distfuse.forecasting.horizons import leads_of, levels_of
from distfuse.forecasting.model import ForecastModel
from distfuse.forecasting.outlook import Outlook, project
from distfuse.forecasting.stations.history import History, View
from distfuse.forecasting.stations.outages import mark_as_they_come
from distfuse.forecasting.stations.status import Status
from distfuse.solver.block import Blocks


@dataclass(frozen=True)
class Replayed:
    rows: pd.DataFrame  # for each observed station-hour
    station_days: pd.DataFrame
    city_days: pd.DataFrame


class Replay:
    """The model's origin is the week's first midnight. Its profiles and settings stay as they are through the week."""

    def __init__(self, blocks: Blocks, model: ForecastModel) -> None:
        self._model, series, past = model, model.series(WEEK), len(model.totals)
        view = View(series.days[past:], model.origin + WEEK * HOURS, model.settings.station_effects)
        week = History(blocks, view).window(view.days)
        self.counts = week.counts

        self._window = model.window_on(series.days)
        self._window.counts[:, -WEEK:] = week.counts
        self._first_hour = (len(self._window.days) - WEEK) * HOURS
        mark_as_they_come(self._window, model.profiles, self._first_hour)
        totals = self._window[-WEEK:].totals(model.profiles)
        self._days = [Observed(series.day(past + at), totals.counts[at], totals.exposure[at]) for at in range(WEEK)]
        self._steps = list(model.city.filter.walk(model.city.belief, self._days))
        self._outlooks: dict[str, Outlook] = {}

    def outlook(self, horizon: str) -> Outlook:
        if horizon not in self._outlooks:
            city = self._model.city
            levels = levels_of(horizon, city.filter, city.belief, self._days, self._steps)
            self._outlooks[horizon] = project(self._model, self._window, leads_of(horizon, self._first_hour), levels)
        return self._outlooks[horizon]

    def daily_outlook(self, horizon: str, observed: np.ndarray) -> Outlook:
        """A day is forecast at its first midnight at the latest, and over the hours that were then `observed`."""
        outlook = self.outlook("day" if horizon == "hour" else horizon)
        return replace(outlook, expected=outlook.expected * observed)

    def tables(self, horizon: str, bounds: Bounds) -> Replayed:
        outlook, observed, trips = self.outlook(horizon), self.counts != ABSENT, np.maximum(self.counts, 0)
        rows = outlook.by_hour(bounds)
        origins = (hours_of(outlook.dates) - outlook.leads + 1).ravel().astype("datetime64[ms]")
        rows.insert(2, "origin", np.tile(origins, len(trips)))

        daily = self.daily_outlook(horizon, observed)
        is_open = daily.status[:, :, :1] != Status.CLOSED
        city = daily.city(bounds, observed).assign(count=(trips * is_open).sum(axis=(0, 2)))
        return Replayed(
            rows.assign(count=self.counts.ravel())[observed.ravel()],
            daily.by_day(bounds).assign(count=trips.sum(axis=2).ravel())[observed.any(axis=2).ravel()],
            city[city["stations"] > 0],
        )
