"""The parts of a report that score past forecasts, whether they were replayed or really issued."""

from typing import Any

import numpy as np
import pandas as pd

from distfuse.backtest.scores import METHODS
from distfuse.calendars.days import THREE_KINDS
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.panel import hours_of
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.stations.network import Network
from distfuse.report.parts import charts
from distfuse.report.parts.explorer import busiest, explorer_data, named, shown_note
from distfuse.report.parts.page import Chart, DataTable, Section, StationView
from distfuse.report.parts.words import DEVIANCE

MOST_STATIONS_SHOWN = 2000
Tables = dict[str, pd.DataFrame]


def score_sections(tables: Tables) -> list[Section]:
    scores = DataTable("methods", tables["methods"], marked=METHODS["expected"])
    weekly_chart = _deviances("weeks", tables["by_week"], "Week from")
    return [
        Section("The method: scores", [DEVIANCE + " Each score is the mean over the weeks.", scores]),
        Section("The method: scores by week", [weekly_chart, DataTable("by_week", tables["by_week"])]),
    ]


def lead_section(by_lead: pd.DataFrame) -> Section:
    leads = _deviances("leads", by_lead, "Days ahead" if "lead_day" in by_lead else "Hours ahead")
    return Section("The method: scores by lead time", [leads, DataTable("by_lead", by_lead, "The scores by lead time")])


def station_section(what: str, tables: Tables, stations: pd.DataFrame, interval: float, shown: int) -> Section:
    ranked = named(tables["by_station"].sort_values("deviance", ascending=False), stations)
    note = f"{what} Dots are observed trips, the line is the forecast, and the shade its {interval:.0%} interval."
    table = DataTable("by_station", ranked, "The scores by station, the worst first")
    return Section("By station", [note + shown_note(shown, len(stations)), StationView("week"), table])


def _deviances(name: str, table: pd.DataFrame, x_title: str) -> Chart:
    """Draw each method's deviance against the table's first column."""
    lines = [
        ("deviance", METHODS["expected"], charts.BLUE),
        ("four_week_mean_deviance", METHODS["four_week_mean"], charts.GREY),
        ("boosted_deviance", METHODS["boosted"], charts.ORANGE),
    ]
    traces = [
        charts.line(table.iloc[:, 0], table[column], method, colour, mode="lines+markers")
        for column, method, colour in lines
        if column in table
    ]
    return charts.chart(name, traces, x_title, "Deviance", yaxis={"rangemode": "tozero"})


def last_week_explorer(network: Network, rows: pd.DataFrame) -> dict[str, Any]:
    """Gather the data behind the view of a station's last week.

    Where an hour was forecast more than once, the last row is shown.
    """
    dates = np.datetime64(rows["week"].max(), "D") + np.arange(DAYS_PER_WEEK)
    rows = rows[(rows["week"] == rows["week"].max()) & (rows["time"] < dates[-1] + 1)]
    station = pd.Index(network.stations["station_id"]).get_indexer(rows["station_id"])
    hour = np.searchsorted(hours_of(dates).ravel(), rows["time"].to_numpy())
    expected_by_station = np.bincount(station, rows["expected"], len(network.stations))
    shown = busiest(expected_by_station, MOST_STATIONS_SHOWN)
    arrays = {}
    for name, column in {"observed": "count", "expected": "expected", "lower": "lower", "upper": "upper"}.items():
        values = np.full((len(network.stations), DAYS_PER_WEEK * HOURS_PER_DAY), np.nan)
        values[station, hour] = rows[column]
        arrays[name] = values[shown]
    return explorer_data(network.stations, shown, network.graph, THREE_KINDS, dates, **arrays)
