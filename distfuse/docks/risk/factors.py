"""What the forecaster knows, and the status cannot show, of each hour's trips: the weather, events and closures."""

from dataclasses import replace

import numpy as np

from distfuse.calendars.days import Days, days_between
from distfuse.data.checks import service_hours
from distfuse.data.panel import hours_of
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.city.occasions import mean_effect
from distfuse.forecast.model import ForecastModel
from distfuse.history.local import LocalFactors


def known_factors(model: ForecastModel, days: Days) -> np.ndarray | None:
    """Return the factor on each station's trips in each hour of these days, or None if nothing is known."""
    opens, closes = service_hours(model.stations)
    has_dates = np.isfinite([opens, closes]).any()
    if not (model.hyperparameters.curves or model.calendar.events or has_dates):
        return None
    hours = hours_of(days.dates).astype(np.int64)
    is_open = (hours >= opens[:, None, None]) & (hours < closes[:, None, None])
    factors = is_open * _city_factors(model, days).astype(np.float32)
    _local_factors(model).applied(factors, range(len(factors)), days)
    return factors.reshape(len(factors), -1)


def _city_factors(model: ForecastModel, days: Days) -> np.ndarray:
    """days x hours: the effects of the city's covariates, against their mean over these days, and of its events."""
    first = days_between(model.first_day, days.dates[0])
    series = model.series(max(first + len(days) - len(model.totals), 0))
    state = model.city.state
    covariates = series.observation.covariates
    weather = np.full((len(days), HOURS_PER_DAY), np.nan)
    events = np.zeros(weather.shape)
    for at in range(max(-first, 0), len(days)):
        day = series.day(first + at)
        weather[at] = day.loading[:, covariates] @ state.mean[covariates]
        events[at] = mean_effect(state.occasions, [occasion for occasion in day.occasions if occasion.is_event])
    weather = np.exp(weather)
    return np.nan_to_num(weather / np.nanmean(weather), nan=1) * np.exp(events)


def _local_factors(model: ForecastModel) -> LocalFactors:
    """Return the events' factors, each only from the hour up to which the counts have contradicted it."""
    dated = model.window.local.dated
    resumes = {(event.station, event.start): event.end for event in dated if event.hides_counts}
    believed = [event for event in dated if not event.hides_counts]
    return LocalFactors(
        dated=tuple(replace(event, start=resumes.get((event.station, event.start), event.start)) for event in believed)
    )
