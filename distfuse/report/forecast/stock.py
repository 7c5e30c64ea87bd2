"""The section of a forecast's report on the stations that will drain or fill."""

from typing import Any

from distfuse.forecaster.results import ForecastResults
from distfuse.report.parts.explorer import named
from distfuse.report.parts.page import DataTable, Part, Section
from distfuse.report.parts.words import UNSEEN_DEMAND, counted

SHOWN = 10
_NEEDS = {"drains": ("bicycles", "bicycles_needed"), "fills": ("free docks", "free_docks_needed")}


def shortage_in_words(row: Any) -> str:
    """Of a row of the ranking, without its subject."""
    what = _NEEDS[row.risk][0]
    return (
        f"is shortest of {what} at {row.tightest_at:%H:%M on %A}: a usual day has used "
        f"{row.used_by_then:,.0f} by then, and it needs {row.needs:,} to be safe"
    )


def stock_sentence(results: ForecastResults) -> str:
    firsts = named(results.tables["stock_ranking"].query("rank == 1"), results.forecast.model.stations)
    said = [f"{first.station_id} {shortage_in_words(first)}." for first in firsts.itertuples()]
    stock = results.outputs["stock"].query("status != 'closed'")
    if small := stock.query("bikes + docks > capacity")["station_id"].nunique():
        said.append(
            f"At {counted(small, 'station')} the bicycles and free docks that some day needs do not both fit, "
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
        "The stock is for the demand, which includes the trips and returns that are now lost."
        if results.docks
        else UNSEEN_DEMAND,
    ]
    for risk, (_, column) in _NEEDS.items() if len(ranked) else ():
        own = ranked[ranked["risk"] == risk].filter(["station_id", "tightest_at", "used_by_then", "needs", "capacity"])
        own = own.rename(
            columns={"needs": column, "tightest_at": "runs_shortest_at", "used_by_then": "usually_used_by_then"}
        )
        parts += [
            f"The stations that are most likely to run out of {_NEEDS[risk][0]}:",
            DataTable(risk, own.head(SHOWN)),
        ]
    return Section("Which stations will drain or fill", parts)
