"""The sections and charts of a forecast's report."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from distfuse.calendars.days import Days
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.panel import ABSENT, hours_of
from distfuse.forecaster.results import ForecastResults
from distfuse.report.forecast.account import account_section
from distfuse.report.forecast.figures import hourly_chart
from distfuse.report.forecast.headlines import headlines, last_week
from distfuse.report.forecast.risk import lost_section, risk_sections, risk_views
from distfuse.report.forecast.stock import stock_section
from distfuse.report.parts import charts
from distfuse.report.parts.effects import effects_section
from distfuse.report.parts.explorer import busiest, explorer_data, named, shown_note
from distfuse.report.parts.formatting import moment
from distfuse.report.parts.history import history_section, outage_parts
from distfuse.report.parts.page import DataTable, Page, Part, Section, StationView, folded_if_long, title_of
from distfuse.report.parts.source import source_sections
from distfuse.report.parts.types import types_section
from distfuse.report.parts.words import DEVIANCE, against_simple_mean, counted

MOST_STATIONS_SHOWN = 2000
DAYS_SHOWN_BEFORE = 3
MOST_DAYS_SHOWN = 15
BUSIEST = 10


def page_of(results: ForecastResults) -> Page:
    model, tables, explorer = results.forecast.model, results.tables, _explorer(results)
    week = (
        "Dots are the last observed hours. The line is the forecast if the station is open, "
        f"and the shade its {results.bounds.interval:.0%} interval."
    )
    usual = "Trips per hour at the city's level of the last weeks. Click a station to see its forecast above."
    history = "Each day's total, beside what the model of the city expected at that day's first midnight."
    effects = "Some values of each covariate against its usual one, over the hours of a week."
    trips = results.forecast.expected.sum(axis=(1, 2))
    sections = [
        *(risk_sections(results) if results.docks else []),
        _coming(results),
        account_section(results),
        _busiest(results),
        *([lost_section(results)] if results.docks else []),
        *([stock_section(results)] if results.flow else []),
        Section("A station's days, beside its neighbours'", [week, StationView("week")]),
        Section("Usual demand", [usual + shown_note(len(explorer["labels"]), len(model.stations)), StationView("map")]),
        types_section(model.hyperparameters.typology, tables["station_types"], model.stations, trips),
        *[effects_section("What the covariates do", effects, tables["effects"])] * bool(len(tables["effects"])),
        history_section(history, tables["daily_totals"], "expected the night before", tables["unusual_days"]),
        _outages(results),
        *source_sections(results.fitted.source),
        _settings(results),
    ]
    days = counted(len(tables["daily_totals"]), "day")
    about = f"{counted(len(model.stations), 'station')}; {days} of history, from {model.first_day}."
    if results.fitted.source and results.fitted.source.selection:
        about += f" {results.fitted.source.selection}"
    title = title_of("Forecast", results.fitted.source.name if results.fitted.source else None, model.simulated)
    return Page(
        title, about, [], results.warnings, sections, model.simulated, explorer, model.estimated, headlines(results)
    )


def _coming(results: ForecastResults) -> Section:
    days, past = results.city_days, results.tables["daily_totals"].tail(2 * DAYS_PER_WEEK)
    label, whiskers = (
        f"forecast, with its {results.bounds.interval:.0%} range",
        charts.whiskers(days, color="#1d2733"),
    )
    traces = [
        charts.bars(past["day"], past["observed"], "observed"),
        charts.bars(days["day"], days["expected"], label, charts.BLUE, error_y=whiskers),
    ]
    note = (
        f"The city's trips by day. The true total should lie within its range on {results.bounds.interval:.0%} of days."
    )
    if (days["hours"] < 24).any():
        note += " A day that is partly past, or partly beyond the horizon, has only its forecast hours."
    chart = charts.chart("coming", traces, y="Trips a day", barmode="stack", xaxis={"tickformat": "%a %d %b"})
    return Section(
        "What is coming",
        [
            "The whole city's trips in each hour, in the last week and in the forecast.",
            hourly_chart(results),
            note,
            chart,
            DataTable("city_days", days.drop(columns=["stations", *["hours"] * bool((days["hours"] == 24).all())])),
        ],
    )


def _busiest(results: ForecastResults) -> Section:
    forecast, (expected, before) = results.forecast, last_week(results)
    trips = (forecast.expected * forecast.included[:, :, None]).reshape(len(expected), -1)
    table = forecast.model.stations[["station_id"]].assign(
        expected=trips.sum(axis=1),
        change=100 * (expected / np.where(before > 0, before, np.nan) - 1),
        busiest_hour=hours_of(forecast.dates).ravel()[trips.argmax(axis=1)].astype("datetime64[ms]"),
        trips_then=trips.max(axis=1).round().astype(int),
    )
    note = "The trips expected over the whole forecast, and the change from the same hours last week."
    if not (results.docks or results.flow):
        note += (
            " To see which stations will run empty, give the forecast the trips' ends with --arrivals, "
            "or prepare the dataset with the docks' status."
        )
    return Section(
        "The busiest stations",
        [note, DataTable("busiest", named(table.nlargest(BUSIEST, "expected"), forecast.model.stations))],
    )


def _outages(results: ForecastResults) -> Section:
    stations = results.tables["stations"]
    changed = named(stations[["station_id", "status"]].query("status != 'open'"), stations)
    parts = outage_parts(results.tables["outages"], stations, "The profiles do not learn from them.")
    if len(suspect := named(results.tables["suspect_counts"], stations)):
        note = "These single counts were far above their station's usual ones. The model leaves them out."
        parts += [note, folded_if_long("suspect_counts", suspect, "Suspect counts, the latest first")]
    return Section(
        "Outages, and new and closed stations", [*parts, folded_if_long("stations", changed, "New and closed stations")]
    )


def _settings(results: ForecastResults) -> Section:
    model = results.forecast.model
    hyperparameters, radius = model.hyperparameters, model.network.radius
    parts: list[Part] = [
        "A forecast is the station's profile, times the city's level, times ratios of what the station has lately "
        "counted to what was expected. The settings were chosen on the counts before "
        f"{moment(pd.Timestamp(hyperparameters.chosen_at), True)}.",
        *(
            [
                f"{against_simple_mean(skill.scores['deviance'], skill.simple_mean['deviance'])} That is from "
                f"replaying the last {counted(skill.weeks, 'week')} before then. {DEVIANCE}"
            ]
            if (skill := hyperparameters.skill)
            else []
        ),
        DataTable(
            "penalties",
            pd.DataFrame([{"radius": radius, **hyperparameters.penalties.named()}]),
            "The profiles' penalties",
        ),
        DataTable(
            "pace",
            pd.DataFrame([asdict(hyperparameters.noise_scales)]),
            "The standard deviations of the city's log level",
        ),
        DataTable("recent_ratios", results.tables["recent_ratios"], "The power to which each recent ratio is raised"),
    ]
    return Section("The method", parts)


def _explorer(results: ForecastResults) -> dict[str, Any]:
    forecast, model = results.forecast, results.forecast.model
    shown = busiest(forecast.expected.sum(axis=(1, 2)), MOST_STATIONS_SHOWN)
    dates = np.arange(forecast.dates[0] - DAYS_SHOWN_BEFORE, forecast.dates[-1] + 1)[:MOST_DAYS_SHOWN]
    past = model.window.laid_on(Days.of(dates, model.calendar), shown)
    arrays = {"observed": np.where(past.counts == ABSENT, np.nan, past.trips)}
    for name in ("expected", "lower", "upper"):
        values = np.full((len(shown), DAYS_SHOWN_BEFORE + len(forecast.dates), 24), np.nan)
        values[:, DAYS_SHOWN_BEFORE:][:, forecast.wanted] = (
            results.station_hours[name].to_numpy().reshape(len(model.stations), -1)[shown]
        )
        arrays[name] = values[:, :MOST_DAYS_SHOWN]
    lately = model.totals.slow_level()[-1]
    times, stocks = risk_views(results, results.docks, shown) if results.docks else ({}, {})
    return {"risk": times} | explorer_data(
        model.stations,
        shown,
        model.network.graph,
        model.calendar.layout,
        dates,
        demand=lately * model.profiles[shown],
        **arrays,
        **stocks,
    )
