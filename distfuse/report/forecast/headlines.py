"""The answers that open a forecast's report: the trips to come, last week, the stations to watch, and the error."""

import numpy as np
import pandas as pd

from distfuse.calendars.days import Days
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.calendars.weekend import weekend_in_words
from distfuse.data.labels import labels_of
from distfuse.data.panel import hours_of
from distfuse.data.times import HOURS_PER_DAY
from distfuse.docks.forecast import DockForecast
from distfuse.docks.running_out import SOON_HOURS
from distfuse.errors import name_some
from distfuse.forecaster.fitted import FittedForecaster
from distfuse.forecaster.results import ForecastResults
from distfuse.report.forecast.risk import losses_in_words, outlook_in_words
from distfuse.report.forecast.stock import shortage_in_words
from distfuse.report.parts.explorer import named
from distfuse.report.parts.formatting import moment
from distfuse.report.parts.page import Headline
from distfuse.report.parts.words import counted, high_or_low
from distfuse.stats.scores import DailyMiss

RECENT_DAYS = 28
LEAST_COMPARED = 0.5  # of the forecast trips, whose hours must have been observed last week
LEAST_CHANGE = 0.01  # from last week, below which the trips are about the same


def headlines(results: ForecastResults) -> list[Headline]:
    return [_coming(results), _against_last_week(results), _attention(results), _trust(results.fitted)]


def finding(results: ForecastResults) -> list[str]:
    """Give the headlines as lines for a terminal."""
    lines = [f"{headline.question} {headline.answer}. {headline.detail}" for headline in headlines(results)]
    if results.docks:
        lines += [outlook_in_words(results, results.docks), losses_in_words(results)]
    return lines


def _coming(results: ForecastResults) -> Headline:
    summary = results.summary
    origin = moment(pd.Timestamp(summary["origin"]), with_hour=True)
    detail = f"In the {_span_in_words(summary['hours'])} from {origin}."
    whole_days = results.city_days[results.city_days["hours"] == HOURS_PER_DAY]
    if len(whole_days) > 1:
        busiest = whole_days.loc[whole_days["expected"].idxmax()]
        day = busiest["day"]
        detail += f" The busiest day is {day:%A} {day.day} {day:%B}, with {busiest['expected']:,.0f}."
    return Headline("How many trips are coming?", f"{summary['expected']:,.0f}", detail)


def _span_in_words(hours: int) -> str:
    is_whole_days = (hours + 1) % HOURS_PER_DAY < 3  # give or take the hour by which the clocks change
    if hours > HOURS_PER_DAY and is_whole_days:
        return counted(round(hours / HOURS_PER_DAY), "day")
    return counted(hours, "hour")


def last_week(results: ForecastResults) -> tuple[np.ndarray, np.ndarray]:
    """By station, over the forecast's first week: the trips expected, and those of the same hours a week before.

    Both leave out the hours that were not observed then.
    """
    forecast = results.forecast
    model = forecast.model
    before = model.window.laid_on(Days.of(forecast.dates - DAYS_PER_WEEK, model.calendar))
    compared = (before.counts >= 0) & forecast.wanted & forecast.included[:, :, None]
    return (forecast.expected * compared).sum(axis=(1, 2)), (before.trips * compared).sum(axis=(1, 2))


def _against_last_week(results: ForecastResults) -> Headline:
    question = "How does that compare with last week?"
    forecast = results.forecast
    expected, before = (by_station.sum() for by_station in last_week(results))
    hours_per_week = DAYS_PER_WEEK * HOURS_PER_DAY
    first_week = forecast.expected * (forecast.leads <= hours_per_week) * forecast.included[:, :, None]
    if not before or expected < LEAST_COMPARED * first_week.sum():
        return Headline(question, "Unknown", "Too few trips were counted in the same hours last week.")

    change = expected / before - 1
    answer = "About the same"
    if abs(change) >= LEAST_CHANGE:
        answer = f"{abs(change):.0%} {'more' if change > 0 else 'fewer'}"
    hours = "The same hours"
    if forecast.leads.max() > hours_per_week:
        hours += " as the first seven days"
    detail = f"{hours} had {before:,} trips last week."
    skill = forecast.model.hyperparameters.skill
    if skill and skill.daily_miss and LEAST_CHANGE <= abs(change) < skill.daily_miss.usual / 2:
        detail += " So small a change is within the forecast's error."
    return Headline(question, answer, detail + _holidays_note(results))


def _holidays_note(results: ForecastResults) -> str:
    """Say how many holidays last week and the coming one have, if they differ."""
    dates = results.forecast.dates[:DAYS_PER_WEEK]
    calendar = results.forecast.model.calendar
    past = Days.of(dates - DAYS_PER_WEEK, calendar).holiday.sum()
    coming = Days.of(dates, calendar).holiday.sum()
    if past == coming:
        return ""
    verb = "was" if past == 1 else "were"
    return f" There {verb} {counted(past, 'holiday')} then, and there will be {coming}."


def _attention(results: ForecastResults) -> Headline:
    """Name the stations to watch, by the best evidence that there is: the status, the net flow, or the trips alone."""
    silent = _silent_stations(results)
    stopped = f"No trips at {name_some(silent, 2)}." if silent else ""
    if results.docks and results.docks.is_old:
        answer = "Unknown"
        detail = f"The docks' status is {results.docks.age_in_words} old. {stopped}"
    elif results.docks:
        answer, visits = _running_out_soon(results, results.docks)
        detail = f"{visits} {stopped}"
    elif results.flow and len(results.tables["stock_ranking"]):
        answer, shortage = _shortest_of_stock(results)
        detail = f"{shortage} {stopped}"
    else:
        answer = f"{len(silent):,} out of use" if silent else "None is out of use"
        detail = f"{stopped} {_heaviest_hour(results)}"
    return Headline("Which stations need attention?", answer, detail.strip())


def _silent_stations(results: ForecastResults) -> list[str]:
    """Name each station whose outage goes on, with the day on which it began. The latest comes first."""
    outages = results.tables["outages"]
    ongoing = outages[outages["kind"] == "ongoing"].dropna().sort_values("start", ascending=False)
    ongoing = named(ongoing, results.forecast.model.stations)
    return [f"{row.station_id} since {row.start.day} {row.start:%B}" for row in ongoing.itertuples()]


def _running_out_soon(results: ForecastResults, docks: DockForecast) -> tuple[str, str]:
    """Give an answer and its detail, on the stations that will soon be empty or full and are not yet."""
    now = pd.Timestamp(docks.model.latest)
    soon = pd.Timestamp(docks.origin + SOON_HOURS)
    first_out = docks.running_out.min(axis=1)
    coming = ((first_out > now) & (first_out <= soon)).sum()
    moves = named(results.tables["moves"], results.forecast.model.stations)
    visits = []
    for move in moves[moves["runs_out_by"] <= soon].head(2).itertuples():
        when = "now" if move.runs_out_by <= now else f"by {move.runs_out_by:%H:%M}"
        visits.append(f"{move.station_id}, {move.runs_out} {when}")
    out_now = (first_out <= now).sum()
    detail = f"That is, more likely than not to become empty or full by {soon:%H:%M}. Out already: {out_now:,}."
    if visits:
        detail += f" First visit {'; '.join(visits)}."
    return f"{coming:,} about to run out", detail


def _shortest_of_stock(results: ForecastResults) -> tuple[str, str]:
    """Give an answer and its detail, on the stations that need most stock to last a day."""
    ranked = named(results.tables["stock_ranking"], results.forecast.model.stations)
    first = next(ranked.itertuples())
    too_small = results.outputs["stock"].query("status != 'closed' and bikes + docks > capacity")
    needing_a_van = too_small["station_id"].nunique()
    if needing_a_van:
        answer = f"{needing_a_van:,} will need a van"
        detail = f"{first.station_id} {shortage_in_words(first)}."
    else:
        answer = first.station_id
        detail = f"It {shortage_in_words(first)}."
    in_order = dict.fromkeys(ranked.sort_values("rank")["station_id"])
    others = [station for station in in_order if station != first.station_id]
    if others:
        detail += f" Next: {' and '.join(others[:2])}."
    return answer, detail


def _heaviest_hour(results: ForecastResults) -> str:
    forecast = results.forecast
    expected = forecast.expected * forecast.included[:, :, None]
    station, day, hour = np.unravel_index(expected.argmax(), expected.shape)
    label = labels_of(forecast.model.stations.iloc[[station]])[0]
    time = pd.Timestamp(hours_of(forecast.dates)[day, hour])
    return f"The heaviest hour is at {label}, with {expected.max():,.0f} trips at {time:%H:%M on %A}."


def _trust(fitted: FittedForecaster) -> Headline:
    question = "How far can it be trusted?"
    hyperparameters = fitted.departures.hyperparameters
    skill = hyperparameters.skill
    days = fitted.daily_totals[DAYS_PER_WEEK:].tail(RECENT_DAYS)
    next_day = DailyMiss.of(days["observed"].to_numpy(), days["fitted"].to_numpy())
    if skill and skill.daily_miss:
        miss = skill.daily_miss
        when = f"In {counted(skill.weeks, 'past week')}, forecasts up to a week ahead"
    elif next_day:
        miss = next_day
        when = f"In the last {counted(len(days), 'day')}, forecasts a day ahead"
    else:
        return Headline(question, "Unknown", "There are too few past days to tell.")
    weather = ", with the weather known" if hyperparameters.curves else ""
    detail = f"{when} missed a day's total by that much on average{weather}. Overall they {high_or_low(miss.bias)}."
    return Headline(question, f"About {miss.usual:.0%} off", detail)


def model_facts(fitted: FittedForecaster) -> dict[str, str]:
    """Describe a fitted forecaster in a few labelled lines, for an estimator's `repr`."""
    model = fitted.departures
    origin = moment(pd.Timestamp(model.origin), with_hour=True)
    if model.timezone:
        origin += f" ({model.timezone})"
    holidays = model.calendar.holidays.code or len(model.calendar.holidays.dates) or "none"
    trust = _trust(fitted)
    return {
        "Stations": f"{len(model.stations):,}",
        "History": f"{counted(len(fitted.daily_totals), 'day')} from {model.first_day}",
        "Forecasts from": origin,
        "Calendar": f"holidays {holidays}; weekend {weekend_in_words(model.calendar.weekend)}",
        "Covariates": name_some(curve.name for curve in model.hyperparameters.curves) or "none",
        "Error": f"{trust.answer}. {trust.detail}",
    }
