"""The answers that open a forecast's report: the trips to come, last week, the stations to watch, and the error."""

import numpy as np
import pandas as pd

from distfuse.calendars.days import Days
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.calendars.weekend import weekend_in_words
from distfuse.data.panel import HOURS_PER_DAY, hours_of
from distfuse.errors import name_some
from distfuse.forecaster.fitted import FittedForecaster
from distfuse.forecaster.results import ForecastResults
from distfuse.report.forecast.risk import risk_sentences
from distfuse.report.forecast.stock import shortage_in_words
from distfuse.report.parts.explorer import labels_of, named
from distfuse.report.parts.formatting import moment
from distfuse.report.parts.page import Headline
from distfuse.report.parts.words import counted, high_or_low
from distfuse.stats.scores import DailyMiss

RECENT_DAYS = 28
LEAST_COMPARED = 0.5  # of the forecast trips, whose hours must have been observed last week
SOON = pd.Timedelta(hours=6)


def headlines(results: ForecastResults) -> list[Headline]:
    return [_coming(results), _against_last_week(results), _attention(results), _trust(results.fitted)]


def finding(results: ForecastResults) -> list[str]:
    """The same for a terminal."""
    lines = [f"{own.question} {own.answer}. {own.detail}" for own in headlines(results)]
    return lines + (risk_sentences(results, results.docks) if results.docks else [])


def _coming(results: ForecastResults) -> Headline:
    summary, days = results.summary, results.city_days
    hours = summary["hours"]
    span = (
        counted(round(hours / HOURS_PER_DAY), "day")
        if hours > HOURS_PER_DAY and (hours + 1) % HOURS_PER_DAY < 3
        else counted(hours, "hour")
    )
    detail = f"In the {span} from {moment(pd.Timestamp(summary['origin']), True)}."
    if len(whole := days[days["hours"] == HOURS_PER_DAY]) > 1:
        most = whole.loc[whole["expected"].idxmax()]
        detail += (
            f" The busiest day is {most['day']:%A} {most['day'].day} {most['day']:%B}, with {most['expected']:,.0f}."
        )
    return Headline("How many trips are coming?", f"{summary['expected']:,.0f}", detail)


def last_week(results: ForecastResults) -> tuple[np.ndarray, np.ndarray]:
    """By station, over the forecast's first week: the trips expected, and those of the same hours a week before.

    Both leave out the hours that were not observed then.
    """
    forecast, model = results.forecast, results.forecast.model
    before = model.window.laid_on(Days.of(forecast.dates - DAYS_PER_WEEK, model.calendar))
    compared = (before.counts >= 0) & forecast.wanted & forecast.included[:, :, None]
    return (forecast.expected * compared).sum(axis=(1, 2)), (before.trips * compared).sum(axis=(1, 2))


def _against_last_week(results: ForecastResults) -> Headline:
    question, forecast = "How does that compare with last week?", results.forecast
    expected, before = (values.sum() for values in last_week(results))
    first_week = forecast.expected * (forecast.leads <= DAYS_PER_WEEK * HOURS_PER_DAY) * forecast.included[:, :, None]
    if not before or expected < LEAST_COMPARED * first_week.sum():
        return Headline(question, "Unknown", "Too few trips were counted in the same hours last week.")
    change, is_longer = expected / before - 1, forecast.leads.max() > DAYS_PER_WEEK * HOURS_PER_DAY
    answer = f"{abs(change):.0%} {'more' if change > 0 else 'fewer'}" if abs(change) >= 0.01 else "About the same"
    detail = f"The same hours{' as the first seven days' * bool(is_longer)} had {before:,} trips last week."
    skill = forecast.model.hyperparameters.skill
    if skill and skill.daily_miss and 0.01 <= abs(change) < skill.daily_miss.usual / 2:
        detail += " So small a change is within the forecast's error."
    past, coming = (
        Days.of(forecast.dates[:DAYS_PER_WEEK] - ago, forecast.model.calendar).holiday.sum()
        for ago in (DAYS_PER_WEEK, 0)
    )
    if past != coming:
        detail += f" There were {counted(past, 'holiday')} then, and there will be {coming}.".replace(
            "were 1 ", "was 1 "
        )
    return Headline(question, answer, detail)


def _attention(results: ForecastResults) -> Headline:
    question, model, outages = "Which stations need attention?", results.forecast.model, results.tables["outages"]
    origin = pd.Timestamp(model.origin)
    silent = named(outages[outages["kind"] == "ongoing"].dropna().sort_values("start", ascending=False), model.stations)
    since = [f"{row.station_id} since {row.start.day} {row.start:%B}" for row in silent.itertuples()]
    stopped = f"No trips at {name_some(since, 2)}." if since else ""
    if results.docks:
        moves = named(results.tables["moves"], model.stations)
        soon = moves[moves["runs_out_by"] <= origin + SOON]
        due = ("now" if by <= origin else f"by {by:%H:%M}" for by in soon["runs_out_by"])
        visits = [
            f"{row.station_id}, {row.runs_out} {when}"
            for row, when in zip(soon.head(2).itertuples(), due, strict=False)
        ]
        detail = "Now or within six hours." + f" First visit {'; '.join(visits)}." * bool(visits)
        return Headline(question, f"{len(soon):,} empty or full", f"{detail} {stopped}".strip())
    if results.flow and len(ranked := named(results.tables["stock_ranking"], model.stations)):
        stock = results.outputs["stock"].query("status != 'closed' and bikes + docks > capacity")
        vans = stock["station_id"].nunique()
        first = next(ranked.itertuples())
        answer, subject = (f"{vans:,} will need a van", first.station_id) if vans else (first.station_id, "It")
        others = [own for own in dict.fromkeys(ranked.sort_values("rank")["station_id"]) if own != first.station_id][:2]
        after = f"Next: {' and '.join(others)}. " * bool(others)
        return Headline(question, answer, f"{subject} {shortage_in_words(first)}. {after}{stopped}".strip())
    expected = results.forecast.expected * results.forecast.included[:, :, None]
    station, day, hour = np.unravel_index(expected.argmax(), expected.shape)
    peak = (
        f"The heaviest hour is at {labels_of(model.stations.iloc[[station]])[0]}, with {expected.max():,.0f} trips at "
        f"{pd.Timestamp(hours_of(results.forecast.dates)[day, hour]):%H:%M on %A}."
    )
    return Headline(
        question, f"{len(since):,} out of use" if since else "None is out of use", f"{stopped} {peak}".strip()
    )


def _trust(fitted: FittedForecaster) -> Headline:
    model = fitted.departures
    question, skill = "How far can it be trusted?", model.hyperparameters.skill
    days = fitted.daily_totals[DAYS_PER_WEEK:].tail(RECENT_DAYS)
    next_day = DailyMiss.of(days["observed"].to_numpy(), days["fitted"].to_numpy())
    weather = ", with the weather known" * bool(model.hyperparameters.curves)
    if skill and (miss := skill.daily_miss):
        when = f"In {counted(skill.weeks, 'past week')}, forecasts up to a week ahead"
    elif miss := next_day:
        when = f"In the last {counted(len(days), 'day')}, forecasts a day ahead"
    else:
        return Headline(question, "Unknown", "There are too few past days to tell.")
    detail = f"{when} missed a day's total by that much on average{weather}. Overall they {high_or_low(miss.bias)}."
    return Headline(question, f"About {miss.usual:.0%} off", detail)


def model_facts(fitted: FittedForecaster) -> dict[str, str]:
    """For an estimator's `repr`."""
    model = fitted.departures
    holidays, trust = model.calendar.holidays, _trust(fitted)
    return {
        "Stations": f"{len(model.stations):,}",
        "History": f"{counted(len(fitted.daily_totals), 'day')} from {model.first_day}",
        "Forecasts from": moment(pd.Timestamp(model.origin), True) + (f" ({model.timezone})" if model.timezone else ""),
        "Calendar": f"holidays {holidays.code or len(holidays.dates) or 'none'}; weekend "
        f"{weekend_in_words(model.calendar.weekend)}",
        "Covariates": name_some(curve.name for curve in model.hyperparameters.curves) or "none",
        "Error": f"{trust.answer}. {trust.detail}",
    }
