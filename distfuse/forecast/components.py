"""Explaining each day's forecast for the city as a level times a few factors, whose product is the forecast.

The parts of the model are switched on one after another, and a factor is what each does to the day's total.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.forecast.city.kalman import FilterState
from distfuse.forecast.city.observation import DayDesign, ObservationModel
from distfuse.forecast.city.occasions import mean_effect
from distfuse.forecast.prediction import Forecast
from distfuse.history.local import LocalFactors

FACTORS = ("day_of_week", "holiday", "events", "trend", "season", "weather", "recent")
USUAL_WEATHER_DAYS = 14

_WEEKLY = ("days_off", "shape", "days_off_shape", "week")
_HOLIDAY = ("holiday", "holiday_mix", "bridge", "year_end")
_SEASON = ("daylight", "yearly")
_WEATHER = ("curves", "interactions")


def component_table(forecast: Forecast) -> pd.DataFrame:
    """`level` is the trips in the same hours of a mean day, at the origin's time of year and in its recent weather."""
    model, past = forecast.model, len(forecast.model.totals)
    first = int((forecast.dates[0] - model.first_day).astype(int))
    series, now = model.series(first + len(forecast.dates) - past, forecast.covariates), model.city.state
    observation, days = series.observation, series.days[first:]
    states = [(series.day(first), now)] * (first < past)
    states += model.city.filter.states_ahead(now, map(series.day, range(past, len(series.days))))

    def logs(day: DayDesign, state: FilterState, *names: str) -> np.ndarray:
        return _logs(observation, day, state, names)

    lately = [series.day(at) for at in range(max(past - USUAL_WEATHER_DAYS, 0), past)]
    level, season = logs(lately[-1], now, "level"), logs(lately[-1], now, *_SEASON)
    weather = np.mean([logs(day, now, *_WEATHER) for day in lately], axis=0)
    plain = Days.of(days.dates[0] + np.arange(DAYS_PER_WEEK), CityCalendar(weekend=model.calendar.weekend))
    no_weather = np.zeros((1, 24, observation.parts["curves"].stop - observation.parts["curves"].start))
    plain_days = [observation.day(plain, at, no_weather) for at in range(DAYS_PER_WEEK)]
    weekly = np.exp([logs(day, now, *_WEEKLY) for day in plain_days])

    local, stations, included = model.window.local, model.window.stations, forecast.included
    ordinary = LocalFactors(local.weekly).applied(model.profiles[:, plain.kinds], stations, plain) * weekly
    on_the_day = replace(local, dated=()).applied(model.profiles[:, days.kinds], stations, days)
    with_events = local.applied(model.profiles[:, days.kinds], stations, days)
    rows = []
    for at, (day, state) in enumerate(states):
        counted, base = included[:, at], np.exp(level + season + weather) * forecast.wanted[at]
        holidays, events = ([own for own in day.occasions if own.is_event == kind] for kind in (False, True))
        calendar = day.offset + logs(day, now, *_WEEKLY, *_HOLIDAY) + mean_effect(state.occasions, holidays)
        hours = [
            base * ordinary[counted].sum(axis=0).mean(axis=0),
            base * ordinary[counted, at % DAYS_PER_WEEK].sum(axis=0),
            base * on_the_day[counted, at].sum(axis=0) * np.exp(calendar),
            base * with_events[counted, at].sum(axis=0) * np.exp(calendar + mean_effect(state.occasions, events)),
        ]
        for names, before in ((("level",), level), (_SEASON, season), (_WEATHER, weather)):
            hours.append(hours[-1] * np.exp(logs(day, state, *names) - before))
        totals = np.r_[np.sum(hours, axis=1), forecast.expected[counted, at].sum()]
        factors = np.divide(totals[1:], totals[:-1], out=np.ones(len(FACTORS)), where=totals[:-1] > 0)
        rows.append((totals[0], *factors, totals[-1], ", ".join(_names(forecast, days, at, day))))
    table = pd.DataFrame(rows, columns=["level", *FACTORS, "expected", "occasion"])
    table.insert(0, "day", forecast.dates.astype("datetime64[ms]"))
    return table


def _logs(observation: ObservationModel, day: DayDesign, state: FilterState, names: tuple[str, ...]) -> np.ndarray:
    parts = [observation.parts[name] for name in names]
    return np.sum([day.loading[:, part] @ state.mean[part] for part in parts], axis=0)


def _names(forecast: Forecast, days: Days, at: int, day: DayDesign) -> list[str]:
    known = forecast.model.city.state.occasions
    names = [own.name for own in day.occasions if not own.is_event and (days.holiday[at] or own.name in known)]
    names = names or ["a holiday"] * bool(days.holiday[at])
    events = (event.name for event in forecast.model.calendar.events if event.hours_on(days.dates[at : at + 1]).any())
    return [*names, *dict.fromkeys(events)]
