"""A backtest's files and its page."""

from typing import Any

import numpy as np
import pandas as pd

from distfuse.backtesting.run import Outcome
from distfuse.backtesting.scores import METHODS
from distfuse.data.export import write_table
from distfuse.data.panel import HOURS, hours_of
from distfuse.data.storage import Location
from distfuse.forecasting.days import THREE_KINDS, WEEK
from distfuse.report.parts import charts
from distfuse.report.parts.explorer import busiest, explorer_data, labels_of, shown_note
from distfuse.report.parts.page import Chart, Page, Section, Table, View, report_files, title_of
from distfuse.report.parts.words import DEVIANCE, against, against_simple_mean, counted

AHEAD = {"week": "up to a week ahead", "day": "up to a day ahead", "hour": "one hour ahead"}
MOST_STATIONS_SHOWN = 2000


def write_backtest(outcome: Outcome, tables: dict[str, pd.DataFrame], folder: Location) -> None:
    files = report_files(_page(outcome, tables), tables)
    for name, table in {
        "forecasts": outcome.hours,
        "station_days": outcome.station_days,
        "city_days": outcome.city_days,
    }.items():
        write_table(folder / f"{name}.parquet", [table])
    for name, content in files.items():
        (folder / name).write(content)


def finding(outcome: Outcome, tables: dict[str, pd.DataFrame]) -> list[str]:
    scores = tables["methods"].set_index("method").rename(columns={"absolute_error": "mape"})
    ours, weeks = scores.loc[METHODS["expected"]], tables["by_week"]
    where = f"Over {counted(len(weeks), 'replayed week')}, forecasting {AHEAD[outcome.plan.horizon]}"
    sentences = [against_simple_mean(where, ours, scores.loc[METHODS["four_week_mean"]])]
    if "boosted" in outcome.hours:
        boosted, wins = (
            scores.loc[METHODS["boosted"], "deviance"],
            (weeks["deviance"] < weeks["boosted_deviance"]).sum(),
        )
        sentences.append(
            f"Its deviance, {ours['deviance']:.3f}, was {against(ours['deviance'], boosted)} than that "
            "of boosted trees "
            f"with lags. It was the lower in {wins} of the {counted(len(weeks), 'week')}."
        )
    hours, _, city = tables["coverage_of_totals"]["coverage"]
    sentences.append(
        f"The {outcome.plan.bounds.interval:.0%} intervals held {hours:.0%} of the station-hours, "
        f"and {city:.0%} of the "
        "city's daily totals."
    )
    return sentences


def _deviances(name: str, table: pd.DataFrame, x: str) -> Chart:
    columns = {"deviance": "expected", "four_week_mean_deviance": "four_week_mean", "boosted_deviance": "boosted"}
    traces = [
        charts.line(table.iloc[:, 0], table[column], METHODS[method], colour, mode="lines+markers")
        for (column, method), colour in zip(columns.items(), (charts.BLUE, charts.GREY, charts.ORANGE), strict=True)
        if column in table
    ]
    return charts.chart(name, traces, x, "Deviance", yaxis={"rangemode": "tozero"})


def _page(outcome: Outcome, tables: dict[str, pd.DataFrame]) -> Page:
    dataset, horizon, explorer = outcome.plan.givens.dataset, outcome.plan.horizon, _explorer(outcome)
    weeks, days, share = tables["by_week"], tables["city_days"], f"{outcome.plan.bounds.interval:.0%}"
    labels = pd.Series(labels_of(dataset.stations), dataset.ids)
    stations = tables["by_station"].sort_values("deviance", ascending=False)
    whiskers = {
        "array": charts.plain(days["upper"] - days["expected"]),
        "arrayminus": charts.plain(days["expected"] - days["lower"]),
    }
    names = days["day"].dt.strftime("%a %d %b %y")
    totals = [
        charts.bars(names, days["count"], "observed"),
        charts.line(
            names,
            days["expected"],
            f"forecast, with its {share} interval",
            mode="markers",
            error_y=whiskers | {"thickness": 1, "width": 2},
        ),
    ]
    lead = [_deviances("leads", tables["by_lead"], "Days ahead" if horizon == "week" else "Hours ahead")]
    sections = [
        Section(
            "Scores",
            [
                DEVIANCE + " Each score is the mean over the weeks.",
                Table("methods", tables["methods"], marked=METHODS["expected"]),
            ],
        ),
        Section("By week", [_deviances("weeks", weeks, "Week from"), Table("by_week", weeks)]),
        Section(
            "The city's daily totals",
            [
                f"Forecast at the {'week' if horizon == 'week' else 'day'}'s first midnight, "
                "over the stations that were not closed then.",
                charts.chart(
                    "totals", totals, y="Trips a day", barmode="overlay", xaxis={"type": "category", "nticks": 10}
                ),
            ],
        ),
        *[Section("By lead time", [*lead, Table("by_lead", tables["by_lead"], "The scores by lead time")])]
        * (horizon != "hour"),
        Section(
            "Intervals",
            [
                "How often the bounds held the count. Counts are whole numbers, "
                "so at low demand they hold more than was asked.",
                Table("coverage_of_totals", tables["coverage_of_totals"]),
                "For a station's hour, by the trips expected:",
                Table("coverage", tables["coverage"]),
            ],
        ),
        Section(
            "By station",
            [
                "The last week replayed. Dots are observed trips, the line is the forecast, "
                f"and the shade its {share} interval." + shown_note(len(explorer["labels"]), len(labels)),
                View("week"),
                Table(
                    "by_station",
                    stations.assign(station_id=stations["station_id"].map(labels)),
                    "The scores by station, the worst first",
                ),
            ],
        ),
    ]
    about = (
        f"{counted(len(labels), 'station')}. Each week has a model and settings of its own, from the counts before it. "
        + "The covariates of the forecast hours are taken as known." * bool(len(dataset.covariates.columns))
    )
    title = title_of("Backtest", dataset.name, dataset.simulated)
    return Page(title, about, finding(outcome, tables), outcome.warnings, sections, dataset.simulated, explorer)


def _explorer(outcome: Outcome) -> dict[str, Any]:
    network, rows = outcome.plan.givens.network, outcome.hours
    rows = rows[rows["week"] == rows["week"].max()]
    dates = rows["week"].to_numpy()[0].astype("datetime64[D]") + np.arange(WEEK)
    station = pd.Index(network.stations["station_id"]).get_indexer(rows["station_id"])
    hour = np.searchsorted(hours_of(dates).ravel(), rows["time"].to_numpy())
    shown, arrays = busiest(np.bincount(station, rows["expected"], len(network.stations)), MOST_STATIONS_SHOWN), {}
    for name, column in {"observed": "count", "expected": "expected", "lower": "lower", "upper": "upper"}.items():
        values = np.full((len(network.stations), WEEK * HOURS), np.nan)
        values[station, hour] = rows[column]
        arrays[name] = values[shown]
    return explorer_data(network.stations, shown, network.graph, THREE_KINDS, dates, **arrays)
