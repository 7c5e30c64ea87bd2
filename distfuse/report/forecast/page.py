"""The sections and charts of a forecast's report."""

from typing import Any

import numpy as np

from distfuse.calendars.days import Days
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.panel import ABSENT, hours_of
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecaster.results import ForecastResults
from distfuse.report.forecast.account import account_section
from distfuse.report.forecast.figures import hourly_chart
from distfuse.report.forecast.headlines import headlines, last_week
from distfuse.report.forecast.method import method_section
from distfuse.report.forecast.risk import hours_out_sections, lost_section, risk_sections, risk_views
from distfuse.report.forecast.stock import stock_section
from distfuse.report.parts import charts
from distfuse.report.parts.effects import effects_section
from distfuse.report.parts.explorer import busiest, explorer_data, named, shown_note
from distfuse.report.parts.history import history_section, outage_parts
from distfuse.report.parts.page import DataTable, Page, Section, StationView, folded_if_long, title_of
from distfuse.report.parts.source import source_sections
from distfuse.report.parts.types import types_section
from distfuse.report.parts.words import counted

MOST_STATIONS_SHOWN = 2000
DAYS_SHOWN_BEFORE = 3
MOST_DAYS_SHOWN = 15
BUSIEST = 10


def page_of(results: ForecastResults) -> Page:
    model = results.forecast.model
    source = results.fitted.source
    explorer = _explorer(results)
    return Page(
        title=title_of("Forecast", source.name if source else None, model.simulated),
        about=_about(results),
        finding=[],
        warnings=results.warnings,
        sections=[*_sections_on_the_future(results), *_sections_on_the_model(results, len(explorer["labels"]))],
        simulated=model.simulated,
        explorer=explorer,
        estimated=model.estimated,
        headlines=headlines(results),
    )


def _about(results: ForecastResults) -> str:
    model = results.forecast.model
    source = results.fitted.source
    days = counted(len(results.tables["daily_totals"]), "day")
    about = f"{counted(len(model.stations), 'station')}; {days} of history, from {model.first_day}."
    if source and source.selection:
        about += f" {source.selection}"
    return about


def _sections_on_the_future(results: ForecastResults) -> list[Section]:
    sections = risk_sections(results, results.docks) if results.docks else []
    sections += [_coming(results), account_section(results), _busiest(results)]
    if results.docks:
        sections += [lost_section(results), *hours_out_sections(results.tables, results.forecast.model.stations)]
    if results.flow:
        sections.append(stock_section(results))
    week = (
        "Dots are the last observed hours. The line is the forecast if the station is open, "
        f"and the shade its {results.bounds.interval:.0%} interval."
    )
    sections.append(Section("A station's days, beside its neighbours'", [week, StationView("week")]))
    return sections


def _sections_on_the_model(results: ForecastResults, stations_shown: int) -> list[Section]:
    model = results.forecast.model
    tables = results.tables
    usual = "Trips per hour at the city's level of the last weeks. Click a station to see its forecast above."
    usual += shown_note(stations_shown, len(model.stations))
    trips = results.forecast.expected.sum(axis=(1, 2))
    sections = [
        Section("Usual demand", [usual, StationView("map")]),
        types_section(model.hyperparameters.typology, tables["station_types"], model.stations, trips),
    ]
    if len(tables["effects"]):
        effects = "Some values of each covariate against its usual one, over the hours of a week."
        sections.append(effects_section("What the covariates do", effects, tables["effects"]))
    history = "Each day's total, beside what the model of the city expected at that day's first midnight."
    return [
        *sections,
        history_section(history, tables["daily_totals"], "expected the night before", tables["unusual_days"]),
        _outages(results),
        *source_sections(results.fitted.source),
        method_section(results),
    ]


def _coming(results: ForecastResults) -> Section:
    days = results.city_days
    past = results.tables["daily_totals"].tail(2 * DAYS_PER_WEEK)
    interval = results.bounds.interval
    label = f"forecast, with its {interval:.0%} range"
    whiskers = charts.whiskers(days, color="#1d2733")
    traces = [
        charts.bars(past["day"], past["observed"], "observed"),
        charts.bars(days["day"], days["expected"], label, charts.BLUE, error_y=whiskers),
    ]
    daily_chart = charts.chart("coming", traces, y="Trips a day", barmode="stack", xaxis={"tickformat": "%a %d %b"})

    note = f"The city's trips by day. The true total should lie within its range on {interval:.0%} of days."
    if (days["hours"] < HOURS_PER_DAY).any():
        note += " A day that is partly past, or partly beyond the horizon, has only its forecast hours."
    table = days.drop(columns="stations")
    if (days["hours"] == HOURS_PER_DAY).all():
        table = table.drop(columns="hours")
    return Section(
        "What is coming",
        [
            "The whole city's trips in each hour, in the last week and in the forecast.",
            hourly_chart(results),
            note,
            daily_chart,
            DataTable("city_days", table),
        ],
    )


def _busiest(results: ForecastResults) -> Section:
    forecast = results.forecast
    stations = forecast.model.stations
    expected, before = last_week(results)
    trips = (forecast.expected * forecast.included[:, :, None]).reshape(len(expected), -1)
    table = stations[["station_id"]].assign(
        expected=trips.sum(axis=1),
        change=100 * (expected / np.where(before > 0, before, np.nan) - 1),
        busiest_hour=hours_of(forecast.dates).ravel()[trips.argmax(axis=1)].astype("datetime64[ms]"),
        trips_then=trips.max(axis=1).round().astype(int),
    )
    table = named(table.nlargest(BUSIEST, "expected"), stations)
    note = "The trips expected over the whole forecast, and the change from the same hours last week."
    if not (results.docks or results.flow):
        note += (
            " To see which stations will run empty, give the forecast the trips' ends with --arrivals, "
            "or prepare the dataset with the docks' status."
        )
    return Section("The busiest stations", [note, DataTable("busiest", table)])


def _outages(results: ForecastResults) -> Section:
    stations = results.tables["stations"]
    parts = outage_parts(results.tables["outages"], stations, "The profiles do not learn from them.")
    suspect = named(results.tables["suspect_counts"], stations)
    if len(suspect):
        note = "These single counts were far above their station's usual ones. The model leaves them out."
        parts += [note, folded_if_long("suspect_counts", suspect, "Suspect counts, the latest first")]
    new_or_closed = named(stations[["station_id", "status"]].query("status != 'open'"), stations)
    parts.append(folded_if_long("stations", new_or_closed, "New and closed stations"))
    return Section("Outages, and new and closed stations", parts)


def _explorer(results: ForecastResults) -> dict[str, Any]:
    """Gather the data behind the interactive views, for the busiest stations."""
    forecast = results.forecast
    model = forecast.model
    shown = busiest(forecast.expected.sum(axis=(1, 2)), MOST_STATIONS_SHOWN)
    dates = np.arange(forecast.dates[0] - DAYS_SHOWN_BEFORE, forecast.dates[-1] + 1)[:MOST_DAYS_SHOWN]
    past = model.window.laid_on(Days.of(dates, model.calendar), shown)
    arrays = {"observed": np.where(past.counts == ABSENT, np.nan, past.trips)}
    for name in ("expected", "lower", "upper"):
        by_station = results.station_hours[name].to_numpy().reshape(len(model.stations), -1)
        values = np.full((len(shown), DAYS_SHOWN_BEFORE + len(forecast.dates), HOURS_PER_DAY), np.nan)
        values[:, DAYS_SHOWN_BEFORE:][:, forecast.wanted] = by_station[shown]
        arrays[name] = values[:, :MOST_DAYS_SHOWN]
    risk_times: dict[str, Any] = {}
    if results.docks:
        risk_times, risk_arrays = risk_views(results, results.docks, shown)
        arrays |= risk_arrays
    demand = model.totals.slow_level()[-1] * model.profiles[shown]
    layout = model.calendar.layout
    views = explorer_data(model.stations, shown, model.network.graph, layout, dates, demand=demand, **arrays)
    return {"risk": risk_times} | views
