"""Writing a backtest's tables and its report."""

import pandas as pd

from distfuse.backtest.run import BacktestResult
from distfuse.backtest.scores import METHODS
from distfuse.backtest.wet_days import WET_SHARE
from distfuse.data.export import write_table
from distfuse.data.storage import Location
from distfuse.report.forecast.risk_scores import risk_finding, risk_score_sections
from distfuse.report.forecast.scores import last_week_explorer, lead_section, score_sections, station_section
from distfuse.report.parts import charts
from distfuse.report.parts.history import history_section, outage_parts
from distfuse.report.parts.page import DataTable, Page, Part, Section, report_files, title_of
from distfuse.report.parts.source import source_sections
from distfuse.report.parts.words import UNSEEN_DEMAND, against, against_simple_mean, counted, daily_error

AHEAD = {"week": "up to a week ahead", "day": "up to a day ahead", "hour": "one hour ahead"}


def write_backtest(result: BacktestResult, tables: dict[str, pd.DataFrame], folder: Location) -> None:
    files = report_files(_page(result, tables), tables, result.plan.inputs.dataset.stations)
    large_tables = {
        "forecasts": result.hours,
        "station_days": result.station_days,
        "city_days": result.city_days,
        "stock": result.stock,
        "risk": result.issued_risk,
    }
    for name, table in large_tables.items():
        if table is not None:
            write_table(folder / f"{name}.parquet", [table])
    for name, content in files.items():
        (folder / name).write(content)


def finding(result: BacktestResult, tables: dict[str, pd.DataFrame]) -> list[str]:
    """Say how good the forecasts were, in the sentences that open the report and that the command prints."""
    days = tables["city_days"]
    weeks = counted(len(tables["by_week"]), "replayed week")
    ahead = AHEAD[_period_of_totals(result)]
    held_by_hour, _, held_by_city_day = tables["coverage_of_totals"]["coverage"]
    sentences = [
        daily_error(f"Over {weeks}, forecasting {ahead}", days["count"], days["expected"]),
        _against_other_methods(result, tables),
        f"The {result.plan.bounds.interval:.0%} ranges held {held_by_hour:.0%} of the stations' hourly counts, "
        f"and {held_by_city_day:.0%} of the city's daily totals.",
    ]
    if "wet_days" in tables:
        sentences.append(_wet_finding(tables["wet_days"]))
    if "stock" in tables:
        sentences.append(_stock_finding(tables["stock"], result.plan.confidence))
    return sentences + risk_finding(tables)


def _period_of_totals(result: BacktestResult) -> str:
    """Name the period at whose start the daily totals were forecast. It is a day even if the horizon is an hour."""
    return "week" if result.plan.horizon == "week" else "day"


def _against_other_methods(result: BacktestResult, tables: dict[str, pd.DataFrame]) -> str:
    deviances = tables["methods"].set_index("method")["deviance"]
    ours = deviances[METHODS["expected"]]
    compared = against_simple_mean(ours, deviances[METHODS["four_week_mean"]])
    if result.plan.horizon == "hour":
        compared = compared.replace("hours,", f"hours, {AHEAD['hour']},", 1)
    if "boosted" in result.hours:
        weeks = tables["by_week"]
        wins = (weeks["deviance"] < weeks["boosted_deviance"]).sum()
        compared += (
            f" It was {against(ours, deviances[METHODS['boosted']])} than that of boosted trees, a common method of "
            f"machine learning, and the lower in {wins} of the {counted(len(weeks), 'week')}."
        )
    return compared


def _wet_finding(scores: pd.DataFrame) -> str:
    wet = scores[scores["weather"] == "wet"]
    if wet.empty:
        return "None of the days was wet."
    days, ratio, coverage = wet.iloc[0][["days", "forecast_over_count", "coverage"]]
    return (
        f"On the {counted(days, 'wet day')}, the forecast was {ratio:.2f} times the true total, "
        f"and the range held {round(coverage * days)} of them."
    )


def _stock_finding(scores: pd.DataFrame, confidence: float) -> str:
    by_method = scores.groupby("method", sort=False)
    ours, simple = (rows[["lasted", "mean_stock"]].mean() for _, rows in by_method)
    return (
        f"A stock chosen for {confidence:.0%} lasted on {ours['lasted']:.1%} of the station-days, "
        f"with {ours['mean_stock']:.1f} bicycles or free docks on average. The same rule on the four-week mean "
        f"lasted on {simple['lasted']:.1%}, with {simple['mean_stock']:.1f}."
    )


def _page(result: BacktestResult, tables: dict[str, pd.DataFrame]) -> Page:
    dataset = result.plan.inputs.dataset
    explorer = last_week_explorer(result.plan.inputs.network, result.hours)
    about = (
        f"{counted(len(dataset.stations), 'station')}. "
        "Each week has a model and settings of its own, from the counts before it. "
    )
    if len(dataset.covariates.columns):
        about += "The covariates of the forecast hours are taken as known."
    return Page(
        title=title_of("Backtest", dataset.name, dataset.simulated),
        about=about,
        finding=finding(result, tables),
        warnings=result.warnings,
        sections=_sections(result, tables, len(explorer["labels"])),
        simulated=dataset.simulated,
        explorer=explorer,
        estimated=dataset.estimated,
    )


def _sections(result: BacktestResult, tables: dict[str, pd.DataFrame], stations_shown: int) -> list[Section]:
    dataset = result.plan.inputs.dataset
    interval = result.plan.bounds.interval
    sections = [_history(result, tables), _intervals(result, tables)]
    if "wet_days" in tables:
        note = (
            f"The city's daily totals. A day is wet if it rained in at least {WET_SHARE:.0%} of the hours from 07:00 "
            "to 21:00. The absolute error is a share of the trips."
        )
        sections.append(Section("Wet and dry days", [note, DataTable("wet_days", tables["wet_days"])]))
    if "stock" in tables:
        sections.append(_stock(tables["stock"]))
    sections.append(station_section("The last week replayed.", tables, dataset.stations, interval, stations_shown))
    sections += risk_score_sections(tables)
    outages = outage_parts(tables["outages"], dataset.stations, "Their hours are scored like any other.")
    sections += [Section("Outages", outages), *source_sections(dataset), *score_sections(tables)]
    if result.plan.horizon != "hour":
        sections.append(lead_section(tables["by_lead"]))
    return sections


def _history(result: BacktestResult, tables: dict[str, pd.DataFrame]) -> Section:
    forecasts = tables["city_days"].groupby("day")["expected"].last().rename("fitted")
    note = (
        f"The replayed days were forecast at the {_period_of_totals(result)}'s first midnight, "
        "over the stations that were not closed then."
    )
    totals = result.past.daily_totals().join(forecasts, "day")
    return history_section(note, totals, "forecast", tables["unusual_days"])


def _intervals(result: BacktestResult, tables: dict[str, pd.DataFrame]) -> Section:
    days = tables["city_days"]
    label = f"forecast, with its {result.plan.bounds.interval:.0%} interval"
    names = days["day"].dt.strftime("%a %d %b %y")
    traces = [
        charts.bars(names, days["count"], "observed"),
        charts.line(names, days["expected"], label, mode="markers", error_y=charts.whiskers(days, width=2)),
    ]
    parts: list[Part] = [
        "How often the bounds held the count. Counts are whole numbers, "
        "so at low demand they hold more than was asked.",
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
    table = DataTable("stock", scores, marked=METHODS["expected"])
    return Section("Would the stock have lasted?", [note, table, UNSEEN_DEMAND])
