"""The section of a forecast's report on the stations that will drain or fill."""

from typing import Any

import pandas as pd

from distfuse.forecaster.results import ForecastResults
from distfuse.report.parts.explorer import named
from distfuse.report.parts.page import DataTable, Part, Section
from distfuse.report.parts.words import UNSEEN_DEMAND, counted

SHOWN = 10
# By the ranking's `risk`: what the station runs out of, and the heading of its need.
_SHORT_OF = {"drains": "bicycles", "fills": "free docks"}
_NEED_COLUMNS = {"drains": "bicycles_needed", "fills": "free_docks_needed"}


def shortage_in_words(row: Any) -> str:
    """Put a row of the ranking into a sentence that lacks only its subject."""
    what = _SHORT_OF[row.risk]
    return (
        f"is shortest of {what} at {row.tightest_at:%H:%M on %A}: a usual day has used "
        f"{row.used_by_then:,.0f} by then, and it needs {row.needs:,} to be safe"
    )


def stock_sentence(results: ForecastResults) -> str:
    firsts = named(results.tables["stock_ranking"].query("rank == 1"), results.forecast.model.stations)
    said = [f"{first.station_id} {shortage_in_words(first)}." for first in firsts.itertuples()]
    stock = results.outputs["stock"].query("status != 'closed'")
    too_small = stock.query("bikes + docks > capacity")["station_id"].nunique()
    if too_small:
        said.append(
            f"At {counted(too_small, 'station')} the bicycles and free docks that some day needs do not both fit, "
            "so a van must come."
        )
    return " ".join(said) or "No station needs a stock of bicycles or free docks."


def stock_section(results: ForecastResults) -> Section:
    ranked = named(results.tables["stock_ranking"], results.forecast.model.stations).dropna(axis=1, how="all")
    order = "against its capacity" if "capacity" in ranked else "since no capacity is known"
    parts: list[Part] = [
        "What a station should start the day with, so that it does not run empty, or full, with a chance of "
        f"{results.request.confidence:.0%} each. No bicycle is moved by the operator meanwhile, and each hour's "
        f"arrivals and departures are netted. Stations are ranked by their worst day's need, {order}. "
        "The file tables/stock.csv has every station and day.",
        stock_sentence(results),
    ]
    if results.docks:
        parts.append("The stock is for the demand, which includes the trips and returns that are now lost.")
    else:
        parts.append(UNSEEN_DEMAND)
    if len(ranked):
        for risk, what in _SHORT_OF.items():
            parts += [f"The stations that are most likely to run out of {what}:", _ranking_table(ranked, risk)]
    return Section("Which stations will drain or fill", parts)


def _ranking_table(ranked: pd.DataFrame, risk: str) -> DataTable:
    rows = ranked[ranked["risk"] == risk].filter(["station_id", "tightest_at", "used_by_then", "needs", "capacity"])
    headings = {"needs": _NEED_COLUMNS[risk], "tightest_at": "runs_shortest_at", "used_by_then": "usually_used_by_then"}
    return DataTable(risk, rows.rename(columns=headings).head(SHOWN))
