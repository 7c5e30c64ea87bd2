"""The section of a forecast's report on the stations that will drain or fill."""

from distfuse.report.forecast.content import ForecastReport
from distfuse.report.parts.explorer import named
from distfuse.report.parts.page import DataTable, Part, Section
from distfuse.report.parts.words import UNSEEN_DEMAND, counted

SHOWN = 10
_NEEDS = {"drains": ("bicycles", "bicycles_needed"), "fills": ("free docks", "free_docks_needed")}


def stock_sentence(report: ForecastReport) -> str:
    firsts = named(report.tables["stock_ranking"].query("rank == 1"), report.forecast.model.stations)
    said = [
        f"{first.station_id} {first.risk} most, and needs up to {first.needs:,} {_NEEDS[first.risk][0]}."
        for first in firsts.itertuples()
    ]
    stock = report.results["stock"].query("status != 'closed'")
    if small := stock.query("bikes + docks > capacity")["station_id"].nunique():
        said.append(f"At {counted(small, 'station')} the two do not both fit on some day, whatever the stock.")
    return " ".join(said) or "No station needs a stock of bicycles or free docks."


def stock_section(report: ForecastReport) -> Section:
    ranked = named(report.tables["stock_ranking"], report.forecast.model.stations).dropna(axis=1, how="all")
    order = "against its capacity" if "capacity" in ranked else "since no capacity is known"
    parts: list[Part] = [
        "What a station should start the day with, so that it does not run empty, or full, with a chance of "
        f"{report.confidence:.0%} each. No bicycle is moved by the operator meanwhile, and each hour's arrivals and "
        f"departures are netted. Stations are ranked by their worst day's need, {order}. "
        "The file tables/stock.csv has every station and day.",
        "The stock is for the demand, which includes the trips and returns that are now lost."
        if report.docks
        else UNSEEN_DEMAND,
    ]
    for risk, (_, column) in _NEEDS.items() if len(ranked) else ():
        own = ranked[ranked["risk"] == risk].drop(columns=["risk", "rank"]).rename(columns={"needs": column})
        parts += [f"The stations that will {risk[:-1]}:", DataTable(risk, own.head(SHOWN))]
    return Section("Which stations will drain or fill", parts)
