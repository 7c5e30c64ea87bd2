"""The warnings that go with a forecast: of what it does not know, and of numbers that the history does not support."""

import numpy as np
import pandas as pd

from distfuse.data.labels import labels_of
from distfuse.data.panel import hours_of
from distfuse.data.times import hour_in_words
from distfuse.errors import AlertCode, alert, name_some, warn
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.stations.ratios import LeadTimes
from distfuse.history.outages import silences
from distfuse.history.window import Window

# A forecast is implausible above this multiple of the largest count in the history, plus this number.
CITY_LIMIT = (2, 20)
STATION_LIMIT = (5, 20)


def warn_if_implausible(model: ForecastModel, dates: np.ndarray, expected: np.ndarray) -> None:
    """Warn if the city's forecast, or else a station's, is far above any count in its history.

    `expected` is stations x days x hours, and 0 for a closed station. A new one is judged by its profile.
    """
    city = expected.sum(axis=0)
    city_record = model.totals.counts.max()
    multiple, margin = CITY_LIMIT
    if not (city <= multiple * city_record + margin).all():  # which catches NaN too
        _warn_of_excess("the whole city", dates, city, city_record)
        return

    records = np.maximum(model.window.counts.max(axis=(1, 2)), model.profiles.max(axis=(1, 2)))
    multiple, margin = STATION_LIMIT
    too_high = expected.max(axis=(1, 2)) > multiple * records + margin
    if too_high.any():
        station = int(np.argmax(too_high))
        [name] = labels_of(model.stations.iloc[[station]])
        _warn_of_excess(f"station {name}", dates, expected[station], records[station])


def _warn_of_excess(place: str, dates: np.ndarray, expected: np.ndarray, record: float) -> None:
    peak_hour = hours_of(dates).ravel()[expected.argmax()]
    alert(
        AlertCode.IMPLAUSIBLE_FORECAST,
        f"The forecast for {place} is far beyond anything in its history: {expected.max():,.0f} trips at "
        f"{hour_in_words(peak_hour)}, against at most {record:,.0f} in an hour. "
        "Check the latest counts and the covariates before you use it.",
    )


def warn_of_unknowns(model: ForecastModel, window: Window, leads: LeadTimes, covariates: pd.DataFrame) -> None:
    """Warn of each thing that the forecast has to assume."""
    times = pd.DatetimeIndex(hours_of(window.days.dates).ravel()[leads.targets])
    _warn_of_ongoing_silence(model)
    _warn_of_new_events(model, times.to_numpy())
    _warn_of_city_covariates(model, covariates, times)
    _warn_of_station_covariates(model, window, leads)


def _warn_of_ongoing_silence(model: ForecastModel) -> None:
    found = silences(model.totals)
    if not found:
        return
    start, end = found[-1]
    if model.first_day + np.timedelta64(end, "h") >= model.origin:
        since = pd.Timestamp(model.first_day + np.timedelta64(start, "h"))
        warn(
            f"No station has counted a trip since {since}. The forecast takes it that they soon will. "
            "If those hours were not observed, leave out their rows. "
            "For a closure that goes on, give --events a factor of 0."
        )


def _warn_of_new_events(model: ForecastModel, hours: np.ndarray) -> None:
    learnt_at_stations = {factor.event for factor in model.hyperparameters.event_factors}
    new = []
    for event in model.calendar.events:
        is_coming = np.datetime64(event.start) <= hours[-1] and np.datetime64(event.end) > hours[0]
        if is_coming and event.factor is None:
            learnt = model.city.state.occasions if event.is_for_filter else learnt_at_stations
            if event.name not in learnt:
                new.append(event.name)
    if new:
        warn(
            "The model has no earlier counts to learn from for these events, so it expects no change: "
            f"{name_some(dict.fromkeys(new))}. List their earlier dates under the same name, or give a `factor`."
        )


def _warn_of_city_covariates(model: ForecastModel, covariates: pd.DataFrame, times: pd.DatetimeIndex) -> None:
    curves = model.hyperparameters.curves
    coming = covariates.reindex(times, columns=[curve.name for curve in curves])
    for curve in curves:
        curve.check(coming[curve.name])
    unknown = coming.isna()
    if unknown.any(axis=None):
        names = name_some(coming.columns[unknown.any()])
        hours = times[unknown.any(axis=1)]
        warn(
            f"Future values of {names} are unknown for {len(hours):,} of the {len(times):,} hours, from {hours[0]}. "
            "Those use what is typical of the season, and have wider intervals. Give them with --covariates."
        )


def _warn_of_station_covariates(model: ForecastModel, window: Window, leads: LeadTimes) -> None:
    effects = model.hyperparameters.station_effects
    if window.factors is None or effects is None:
        return
    coming = window.factors.reshape(len(window.factors), -1)[:, leads.targets]
    missing = np.isnan(coming).sum()
    if missing:
        names = name_some(curve.name for curve in effects.curves)
        warn(
            f"The per-station {names} is unknown for {missing:,} station-hours. "
            "Those use what is typical of the station, and have wider intervals. Give it in rows with an empty count."
        )
