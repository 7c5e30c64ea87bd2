"""Writing the scores of archived forecasts, and their report."""

import pandas as pd

from distfuse.backtest.scores import METHODS
from distfuse.backtest.track_record import TrackRecord
from distfuse.data import formats
from distfuse.data.export import table_bytes
from distfuse.data.folders import FolderKind, changing
from distfuse.data.storage import Location
from distfuse.forecast.stations.network import Network
from distfuse.report.forecast.risk import hours_out_sections
from distfuse.report.forecast.risk_scores import risk_finding, risk_score_sections
from distfuse.report.forecast.scores import last_week_explorer, lead_section, score_sections, station_section
from distfuse.report.parts import charts
from distfuse.report.parts.formatting import moment
from distfuse.report.parts.page import DataTable, Page, Section, report_files, title_of
from distfuse.report.parts.source import source_sections
from distfuse.report.parts.words import against_simple_mean, counted, daily_error
from distfuse.stats.radii import recommended_radius

SCORES = FolderKind("scores", lambda _: [])


def finding(record: TrackRecord) -> list[str]:
    """Say how good the forecasts were, in the sentences that open the report and that the command prints."""
    summary = record.summary
    tables = record.tables
    scores = tables["methods"].set_index("method")["deviance"]
    where = f"Over {counted(record.hours['origin'].nunique(), 'issued forecast')}"
    return [
        daily_error(where, tables["city_days"]["count"], tables["city_days"]["expected"]),
        against_simple_mean(scores[METHODS["expected"]], scores[METHODS["four_week_mean"]]),
        f"The latest forecast of each hour expected {summary['expected']:,.0f} trips in all, and {summary['count']:,} "
        f"came. The {record.interval:.0%} intervals held {summary['coverage']:.0%} of the station-hours.",
        *risk_finding(tables),
    ]


def write_scores(record: TrackRecord, warnings: list[str], folder: Location) -> None:
    files = report_files(_page(record, warnings), record.tables, record.dataset.stations)
    files["forecasts.parquet"] = table_bytes(".parquet", [record.hours])[0]
    with changing(folder, SCORES) as change:
        formats.put_files(change, SCORES.name, record.summary, files)


def _page(record: TrackRecord, warnings: list[str]) -> Page:
    tables = record.tables
    dataset = record.dataset
    days = tables["city_days"]
    network = Network(dataset.stations, recommended_radius(dataset.stations), None)
    explorer = last_week_explorer(network, record.hours)
    traces = [
        charts.bars(days["day"], days["count"], "observed"),
        charts.line(days["day"], days["expected"], "forecast", mode="markers"),
    ]
    totals = "Each day's trips in the hours that were forecast, beside the latest forecast of each of those hours."
    held = "How often the bounds held a station's count in an hour, by the trips expected."
    week = "The last week, with the latest forecast of each hour."
    sections = [
        Section("The city's daily totals", [totals, charts.chart("totals", traces, y="Trips a day")]),
        Section("Intervals", [held, DataTable("coverage", tables["coverage"])]),
        station_section(week, tables, dataset.stations, record.interval, len(explorer["labels"])),
        *risk_score_sections(tables),
        *hours_out_sections(tables, dataset.stations),
        *source_sections(dataset),
        *score_sections(tables),
        lead_section(tables["by_lead"]),
    ]
    first = moment(pd.Timestamp(record.hours["origin"].min()), with_hour=True)
    last = moment(pd.Timestamp(record.hours["origin"].max()), with_hour=True)
    return Page(
        title=title_of("Forecast scores", dataset.name, dataset.simulated),
        about=f"The forecasts that were issued from {first} to {last}, against the counts that came.",
        finding=finding(record),
        warnings=warnings,
        sections=sections,
        simulated=dataset.simulated,
        explorer=explorer,
        estimated=dataset.estimated,
    )
