"""The warnings that go with a forecast: of what it does not know, and of numbers that the history does not support."""

import numpy as np
import pandas as pd

from distfuse.data.panel import hours_of
from distfuse.data.times import hour_in_words
from distfuse.errors import name_some, warn
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.stations.ratios import LeadTimes
from distfuse.history.outages import silences
from distfuse.history.window import Window

# A forecast is implausible above this multiple of the largest count in the history, plus this number.
CITY_LIMIT = (2, 20)
STATION_LIMIT = (5, 20)


def warn_if_implausible(model: ForecastModel, dates: np.ndarray, expected: np.ndarray) -> None:
    """`expected` is stations x days x hours, and 0 for a closed station. A new one is judged by its profile."""
    own = np.maximum(model.window.counts.max(axis=(1, 2)), model.profiles.max(axis=(1, 2)))
    city, largest = expected.sum(axis=0), model.totals.counts.max()
    if not (city <= CITY_LIMIT[0] * largest + CITY_LIMIT[1]).all():
        what, values = "the whole city", city
    elif (high := expected.max(axis=(1, 2)) > STATION_LIMIT[0] * own + STATION_LIMIT[1]).any():
        at = int(np.argmax(high))
        what, values, largest = f"station {model.stations['station_id'].iloc[at]}", expected[at], own[at]
    else:
        return
    warn(
        f"The forecast for {what} is far beyond anything in its history: {values.max():,.0f} trips at "
        f"{hour_in_words(hours_of(dates).ravel()[values.argmax()])}, against at most {largest:,.0f} in an hour. "
        "Check the latest counts and the covariates before you use it."
    )


def warn_of_unknowns(model: ForecastModel, window: Window, leads: LeadTimes, covariates: pd.DataFrame) -> None:
    for start, end in silences(model.totals)[-1:]:
        if model.first_day + np.timedelta64(end, "h") >= model.origin:
            warn(
                "No station has counted a trip since "
                f"{pd.Timestamp(model.first_day + np.timedelta64(start, 'h'))}. The "
                "forecast takes it that they soon will. If those hours were not observed, leave out their rows."
            )
    times = pd.DatetimeIndex(hours_of(window.days.dates).ravel()[leads.targets])
    _warn_of_new_events(model, times.to_numpy())
    coming = covariates.reindex(times, columns=[curve.name for curve in model.hyperparameters.curves])
    for curve in model.hyperparameters.curves:
        curve.check(coming[curve.name])
    if (unknown := coming.isna()).any(axis=None):
        hours = times[unknown.any(axis=1)]
        warn(
            f"The future {name_some(coming.columns[unknown.any()])} is unknown for {len(hours):,} of the "
            f"{len(times):,} "
            f"hours, from {hours[0]}. Those use what is typical of the season, and have wider intervals. "
            "Give it with --covariates."
        )
    effects = model.hyperparameters.station_effects
    if window.factors is None or effects is None:
        return
    if missing := np.isnan(window.factors.reshape(len(window.factors), -1)[:, leads.targets]).sum():
        warn(
            f"The per-station {name_some(curve.name for curve in effects.curves)} is unknown for {missing:,} "
            "station-hours. Those use what is typical of the station, and have wider intervals. "
            "Give it in rows with an empty count."
        )


def _warn_of_new_events(model: ForecastModel, hours: np.ndarray) -> None:
    learnt = {own.event for own in model.hyperparameters.event_factors}
    new = [
        event.name
        for event in model.calendar.events
        if event.factor is None
        and np.datetime64(event.start) <= hours[-1]
        and np.datetime64(event.end) > hours[0]
        and event.name not in (model.city.state.occasions if event.is_for_filter else learnt)
    ]
    if new:
        warn(
            f"The model has no earlier counts to learn from for these events, so it expects no change: "
            f"{name_some(dict.fromkeys(new))}. List their earlier dates under the same name, or give a `factor`."
        )
