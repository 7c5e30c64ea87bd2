"""Explaining each day's forecast for the city as a level times a few factors, whose product is the forecast.

The parts of the model are switched on one after another, and a factor is what each does to the day's total.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days, days_between
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.city.kalman import FilterState
from distfuse.forecast.city.observation import DayDesign, ObservationModel
from distfuse.forecast.city.occasions import mean_effect
from distfuse.forecast.city.series import CitySeries
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.prediction import Forecast
from distfuse.history.local import LocalFactors

FACTORS = ("day_of_week", "holiday", "events", "trend", "season", "weather", "recent")
USUAL_WEATHER_DAYS = 14

# The parts of the filter's state that each factor stands for.
_LEVEL = ("level",)
_WEEKLY = ("days_off", "shape", "days_off_shape", "week")
_HOLIDAY = ("holiday", "holiday_mix", "bridge", "year_end")
_SEASON = ("daylight", "yearly")
_WEATHER = ("curves", "interactions")


def component_table(forecast: Forecast) -> pd.DataFrame:
    """Return a row for each day, with its level, its factors, their product and the day's occasions.

    `level` is the trips in the same hours of a mean day, at the origin's time of year and in its recent weather.
    """
    model = forecast.model
    now = model.city.state
    first = days_between(model.first_day, forecast.dates[0])
    series = model.series(first + len(forecast.dates) - len(model.totals), forecast.covariates)
    observation = series.observation
    days = series.days[first:]
    present = _PresentEffects.of(model, series)

    local = model.window.local
    stations = model.window.stations
    plain_week = _plain_week(model, observation, days.dates[0])
    without_events = replace(local, dated=()).applied(model.profiles[:, days.kinds], stations, days)
    with_events = local.applied(model.profiles[:, days.kinds], stations, days)
    included = forecast.included

    rows = []
    for at, (day, state) in enumerate(_days_and_states(model, series, first)):
        counted = included[:, at]
        base = np.exp(present.level + present.season + present.weather) * forecast.wanted[at]
        holidays = [occasion for occasion in day.occasions if not occasion.is_event]
        events = [occasion for occasion in day.occasions if occasion.is_event]
        calendar_effect = day.offset + _log_effect(observation, day, now, _WEEKLY + _HOLIDAY)
        calendar_effect = calendar_effect + mean_effect(state.occasions, holidays)
        event_effect = mean_effect(state.occasions, events)

        # The city's trips by hour on a mean day, and then with each of the FACTORS switched on in turn.
        stages = [
            base * plain_week[counted].sum(axis=0).mean(axis=0),
            base * plain_week[counted, at % DAYS_PER_WEEK].sum(axis=0),
            base * without_events[counted, at].sum(axis=0) * np.exp(calendar_effect),
            base * with_events[counted, at].sum(axis=0) * np.exp(calendar_effect + event_effect),
        ]
        for parts, at_origin in ((_LEVEL, present.level), (_SEASON, present.season), (_WEATHER, present.weather)):
            change = _log_effect(observation, day, state, parts) - at_origin
            stages.append(stages[-1] * np.exp(change))
        totals = np.r_[np.sum(stages, axis=1), forecast.expected[counted, at].sum()]
        factors = np.divide(totals[1:], totals[:-1], out=np.ones(len(FACTORS)), where=totals[:-1] > 0)
        occasions = ", ".join(_occasion_names(model, days, at, day))
        rows.append((totals[0], *factors, totals[-1], occasions))
    table = pd.DataFrame(rows, columns=["level", *FACTORS, "expected", "occasion"])
    table.insert(0, "day", forecast.dates.astype("datetime64[ms]"))
    return table


@dataclass(frozen=True)
class _PresentEffects:
    """The log effects by hour of the day as they are at the origin, against which the factors are measured."""

    level: np.ndarray
    season: np.ndarray
    weather: np.ndarray  # the mean of the last days

    @classmethod
    def of(cls, model: ForecastModel, series: CitySeries) -> "_PresentEffects":
        observation = series.observation
        now = model.city.state
        past_days = len(model.totals)
        lately = [series.day(at) for at in range(max(past_days - USUAL_WEATHER_DAYS, 0), past_days)]
        return cls(
            level=_log_effect(observation, lately[-1], now, _LEVEL),
            season=_log_effect(observation, lately[-1], now, _SEASON),
            weather=np.mean([_log_effect(observation, day, now, _WEATHER) for day in lately], axis=0),
        )


def _days_and_states(model: ForecastModel, series: CitySeries, first: int) -> list[tuple[DayDesign, FilterState]]:
    """Return each day of the series from `first` on, with the state that the filter expects on it."""
    city = model.city
    past_days = len(model.totals)
    states = []
    if first < past_days:  # its first hours have been observed
        states.append((series.day(first), city.state))
    coming_days = map(series.day, range(past_days, len(series.days)))
    states += city.filter.states_ahead(city.state, coming_days)
    return states


def _plain_week(model: ForecastModel, observation: ObservationModel, first_day: np.datetime64) -> np.ndarray:
    """Return the trips at level 1 in a week without holidays, events or weather, as stations x days x hours."""
    days = Days.of(first_day + np.arange(DAYS_PER_WEEK), CityCalendar(weekend=model.calendar.weekend))
    curves = observation.parts["curves"]
    no_weather = np.zeros((1, HOURS_PER_DAY, curves.stop - curves.start))
    designs = [observation.day(days, at, no_weather) for at in range(DAYS_PER_WEEK)]
    city_factors = np.exp([_log_effect(observation, day, model.city.state, _WEEKLY) for day in designs])
    patterns = LocalFactors(model.window.local.weekly)
    return patterns.applied(model.profiles[:, days.kinds], model.window.stations, days) * city_factors


def _log_effect(
    observation: ObservationModel, day: DayDesign, state: FilterState, names: tuple[str, ...]
) -> np.ndarray:
    """Return what these parts of the state add to the log level in each hour of the day."""
    parts = [observation.parts[name] for name in names]
    return np.sum([day.loading[:, part] @ state.mean[part] for part in parts], axis=0)


def _occasion_names(model: ForecastModel, days: Days, at: int, day: DayDesign) -> list[str]:
    """Name the day's holidays and events. A day near a holiday is named only if something was learnt of it."""
    learnt = model.city.state.occasions
    is_holiday = days.holiday[at]
    holidays = [occasion.name for occasion in day.occasions if not occasion.is_event]
    names = [name for name in holidays if is_holiday or name in learnt]
    if is_holiday and not names:
        names = ["a holiday"]
    events = [event.name for event in model.calendar.events if event.hours_on(days.dates[at : at + 1]).any()]
    return [*names, *dict.fromkeys(events)]
