"""Writing a backtest's tables and its report."""

import pandas as pd

from distfuse.backtest.run import BacktestResult
from distfuse.backtest.scores import METHODS
from distfuse.data.export import write_table
from distfuse.data.storage import Location
from distfuse.report.forecast.risk_scores import risk_finding, risk_score_section
from distfuse.report.forecast.scores import last_week_explorer, lead_section, score_sections, station_section
from distfuse.report.parts import charts
from distfuse.report.parts.history import history_section, outage_parts
from distfuse.report.parts.page import DataTable, Page, Part, Section, report_files, title_of
from distfuse.report.parts.source import source_sections
from distfuse.report.parts.words import UNSEEN_DEMAND, against, against_simple_mean, counted, daily_error

AHEAD = {"week": "up to a week ahead", "day": "up to a day ahead", "hour": "one hour ahead"}


def write_backtest(result: BacktestResult, tables: dict[str, pd.DataFrame], folder: Location) -> None:
    files = report_files(_page(result, tables), tables, result.plan.inputs.dataset.stations)
    results = {"forecasts": result.hours, "station_days": result.station_days, "city_days": result.city_days}
    for name, table in (results | {"stock": result.stock, "risk": result.issued_risk}).items():
        if table is not None:
            write_table(folder / f"{name}.parquet", [table])
    for name, content in files.items():
        (folder / name).write(content)


def finding(result: BacktestResult, tables: dict[str, pd.DataFrame]) -> list[str]:
    scores, weeks, days = tables["methods"].set_index("method")["deviance"], tables["by_week"], tables["city_days"]
    where = (
        f"Over {counted(len(weeks), 'replayed week')}, "
        f"forecasting {AHEAD['week' if result.plan.horizon == 'week' else 'day']}"
    )
    ours = scores[METHODS["expected"]]
    compared = against_simple_mean(ours, scores[METHODS["four_week_mean"]])
    if result.plan.horizon == "hour":
        compared = compared.replace("hours,", f"hours, {AHEAD['hour']},", 1)
    if "boosted" in result.hours:
        wins = (weeks["deviance"] < weeks["boosted_deviance"]).sum()
        compared += (
            f" It was {against(ours, scores[METHODS['boosted']])} than that of boosted trees, a common method of "
            f"machine learning, and the lower in {wins} of the {counted(len(weeks), 'week')}."
        )
    sentences = [daily_error(where, days["count"], days["expected"]), compared]
    hours, _, city = tables["coverage_of_totals"]["coverage"]
    sentences.append(
        f"The {result.plan.bounds.interval:.0%} ranges held {hours:.0%} of the stations' hourly counts, "
        f"and {city:.0%} of the "
        "city's daily totals."
    )
    if "stock" in tables:
        ours, simple = (
            own[["lasted", "mean_stock"]].mean() for _, own in tables["stock"].groupby("method", sort=False)
        )
        sentences.append(
            f"A stock chosen for {result.plan.confidence:.0%} lasted on {ours['lasted']:.1%} of the station-days, "
            f"with {ours['mean_stock']:.1f} bicycles or free docks on average. The same rule on the four-week mean "
            f"lasted on {simple['lasted']:.1%}, with {simple['mean_stock']:.1f}."
        )
    return sentences + ([risk_finding(tables["risk"])] if "risk" in tables else [])


def _page(result: BacktestResult, tables: dict[str, pd.DataFrame]) -> Page:
    dataset, explorer = result.plan.inputs.dataset, last_week_explorer(result.plan.inputs.network, result.hours)
    interval, shown = result.plan.bounds.interval, len(explorer["labels"])
    outages = outage_parts(tables["outages"], dataset.stations, "Their hours are scored like any other.")
    sections = [
        _history(result, tables),
        _intervals(result, tables),
        *([_stock(tables["stock"])] if "stock" in tables else []),
        station_section("The last week replayed.", tables, dataset.stations, interval, shown),
        *([risk_score_section(tables)] if "risk" in tables else []),
        Section("Outages", outages),
        *source_sections(dataset),
        *score_sections(tables),
        *[lead_section(tables["by_lead"])] * (result.plan.horizon != "hour"),
    ]
    about = (
        f"{counted(len(dataset.stations), 'station')}. "
        "Each week has a model and settings of its own, from the counts before it. "
        + "The covariates of the forecast hours are taken as known."
        * bool(len(dataset.covariates.columns))
    )
    title = title_of("Backtest", dataset.name, dataset.simulated)
    return Page(
        title, about, finding(result, tables), result.warnings, sections, dataset.simulated, explorer, dataset.estimated
    )


def _history(result: BacktestResult, tables: dict[str, pd.DataFrame]) -> Section:
    forecasts = tables["city_days"].groupby("day")["expected"].last().rename("fitted")
    note = (
        f"The replayed days were forecast at the {'week' if result.plan.horizon == 'week' else 'day'}'s first "
        "midnight, over the stations that were not closed then."
    )
    return history_section(note, result.past.daily_totals().join(forecasts, "day"), "forecast", tables["unusual_days"])


def _intervals(result: BacktestResult, tables: dict[str, pd.DataFrame]) -> Section:
    days, label = tables["city_days"], f"forecast, with its {result.plan.bounds.interval:.0%} interval"
    names = days["day"].dt.strftime("%a %d %b %y")
    traces = [
        charts.bars(names, days["count"], "observed"),
        charts.line(names, days["expected"], label, mode="markers", error_y=charts.whiskers(days, width=2)),
    ]
    parts: list[Part] = [
        "How often the bounds held the count. Counts are whole numbers, so at low demand they hold more than was "
        "asked.",
        DataTable("coverage_of_totals", tables["coverage_of_totals"]),
        charts.chart("totals", traces, y="Trips a day", barmode="overlay", xaxis={"type": "category", "nticks": 10}),
        "For a station's hour, by the trips expected:",
        DataTable("coverage", tables["coverage"]),
    ]
    return Section("Intervals", parts)


def _stock(scores: pd.DataFrame) -> Section:
    note = (
        "How often the bicycles and the free docks chosen for a station's day were enough, with each hour's arrivals "
        "and departures netted. The loss prices one too few against one too many, and lower is better."
    )
    return Section(
        "Would the stock have lasted?", [note, DataTable("stock", scores, marked=METHODS["expected"]), UNSEEN_DEMAND]
    )
