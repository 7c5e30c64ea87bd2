"""The sections of a forecast's report on empty and full stations, the bicycles to move, and the lost trips."""

from typing import Any

import numpy as np
import pandas as pd

from distfuse.data.status import UNKNOWN
from distfuse.docks.forecast import DockForecast
from distfuse.docks.moves import MOVE_HOURS
from distfuse.docks.risk.history import SIDES
from distfuse.docks.risk.prediction import can_run_out
from distfuse.docks.running_out import SOON_HOURS
from distfuse.forecaster.results import ForecastResults
from distfuse.report.parts import charts
from distfuse.report.parts.explorer import named
from distfuse.report.parts.formatting import moment
from distfuse.report.parts.page import DataTable, Part, Section, StationView
from distfuse.report.parts.words import counted, savings

SHOWN = 10
HOURS_SO_FAR = 48
_TAKEN_AND_LOST = ["trips_taken", "lost_trips", "lost_returns"]
_CHANCES = (*SIDES, "empty_by", "full_by")
_BIKES_AND_BOUNDS = ("bikes", "bikes_lower", "bikes_upper")


def outlook_in_words(results: ForecastResults, docks: DockForecast) -> str:
    """Say how many stations are empty or full, when that will peak, and what the first visits would save."""
    empty, full = docks.out_now.sum(axis=1).tolist()
    latest = moment(pd.Timestamp(docks.model.latest), with_hour=True)
    said = f"At {latest}, {counted(empty, 'station')} had no bicycle and {full:,} had no free dock."
    if docks.is_old:
        return f"{said} That was {docks.age_in_words} ago, so the chances start from then, and may be far off."
    empty_by_hour = results.outputs["risk"].groupby("time")["empty"].sum()
    if len(empty_by_hour):
        peak = empty_by_hour.idxmax()
        said += f" The most that are empty at once will be about {empty_by_hour.max():,.0f}, at {peak:%H:%M on %A}."
    first_moves = results.tables["moves"].head(SHOWN)
    if len(first_moves):
        stations = counted(len(first_moves), "station").removeprefix("1 ")
        said += (
            f" Visiting the first {stations} of the list now would save about "
            f"{savings(first_moves['saved'].sum())} in the next {MOVE_HOURS} hours."
        )
    return said


def losses_in_words(results: ForecastResults) -> str:
    taken, trips, returns = results.tables["lost_trips"][_TAKEN_AND_LOST].sum()
    proportion = trips / max(taken + trips, 1e-9)
    return (
        f"In the last weeks, empty stations lost up to {trips:,.0f} trips a day, or {proportion:.0%} of the demand, "
        f"and full ones turned away up to {returns:,.0f} returns."
    )


def risk_sections(results: ForecastResults, docks: DockForecast) -> list[Section]:
    risk: list[Part] = [
        outlook_in_words(results, docks),
        "The chance that each station runs out of bicycles, or of free docks, at any time from now until that hour. It "
        "allows for the vans' usual visits. Move the slider to step through the hours, and click a station to see its "
        "chart below.",
        StationView("risk"),
    ]
    stock_note = (
        "The last two days, and the next one. "
        f"The shade holds the stock with a chance of about {results.bounds.interval:.0%}."
    )
    return [
        Section("Which stations will be empty or full", risk),
        _moves_section(results),
        Section("A station's bicycles", [stock_note, StationView("bikes")]),
    ]


def _moves_section(results: ForecastResults) -> Section:
    moves = named(results.tables["moves"], results.forecast.model.stations)
    moves = moves.filter(["station_id", "bikes", "docks", "bring", "take", "saved", "runs_out", "runs_out_by"])
    moves = moves.assign(runs_out=moves["runs_out"].where(moves["runs_out_by"].notna()))
    moves = moves.rename(columns={"bikes": "bicycles_now", "docks": "free_docks"})
    if len(moves):
        note = (
            "The stations are ranked by the lost trips and returns that a visit now would save in the next "
            f"{MOVE_HOURS} hours, if no other van came. The time is the first hour at which the map's "
            "chance passes 50%. The file tables/moves.csv has them all. The command 'distfuse route' plans "
            "the vans' routes."
        )
    elif results.docks and results.docks.is_old:
        note = f"The status is {results.docks.age_in_words} old, which is too old to send a van by."
    else:
        note = f"No visit would save any trips or returns in the next {MOVE_HOURS} hours."
    first = DataTable("moves", moves.head(SHOWN))
    rest = DataTable("more_moves", moves[SHOWN:], "The rest of the list")
    return Section("Bicycles to move", [note, first, rest])


def lost_section(results: ForecastResults) -> Section:
    lost = results.tables["lost_trips"]
    by_hour = lost.groupby("hour")[_TAKEN_AND_LOST].sum()
    by_station = lost.groupby("station_id")[_TAKEN_AND_LOST].sum()
    losses = by_station["lost_trips"] + by_station["lost_returns"]
    worst = by_station.loc[losses.nlargest(SHOWN).index].reset_index()
    traces = [
        charts.bars(by_hour.index, by_hour["lost_trips"], "trips lost at empty stations", charts.ORANGE),
        charts.bars(by_hour.index, by_hour["lost_returns"], "returns turned away by full ones", charts.BLUE),
    ]
    parts: list[Part] = [
        losses_in_words(results),
        "On a mean day of the last four weeks. Riders are taken to come as often while a station is empty or full as "
        "they do otherwise. Some of them walk or ride on to the next station, so these are upper bounds. The file "
        "tables/lost_trips.csv has every station and hour of the day.",
        charts.chart("lost", traces, "Hour of the day", "Lost in that hour"),
        "The stations that lose most in a day:",
        DataTable("lost_trips", named(worst, results.forecast.model.stations)),
    ]
    return Section("Lost trips", parts)


def hours_out_sections(tables: dict[str, pd.DataFrame], stations: pd.DataFrame) -> list[Section]:
    if not len(hours := tables.get("hours_out", pd.DataFrame())):
        return []
    by_week = hours.drop(columns="station_id").groupby("week").mean().round(1).reset_index()
    fullest_week = by_week["week"][by_week["hours_in_service"].round(-1)[::-1].idxmax()]
    of_week = hours[hours["week"] == fullest_week].drop(columns="week").round(1)
    worst = of_week.loc[(of_week["hours_empty"] + of_week["hours_full"]).nlargest(SHOWN).index]
    parts: list[Part] = [
        "The hours of a mean station in each week. The file tables/hours_out.csv has every station.",
        DataTable("hours_out", by_week),
        f"The stations that were out for longest in the week from {moment(fullest_week, with_hour=False)}:",
        DataTable("longest_out", named(worst, stations)),
    ]
    return [Section("Hours empty and full", parts)]


def risk_views(
    results: ForecastResults, docks: DockForecast, shown: np.ndarray
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Give what the explorer needs for the stations `shown`: the times, and the arrays."""
    ids = results.forecast.model.stations["station_id"].take(shown)
    wide = results.outputs["risk"].pivot(index="station_id", columns="time", values=[*_CHANCES, *_BIKES_AND_BOUNDS])
    wide = wide.reindex(ids)
    past = np.minimum(docks.model.status.end - np.arange(HOURS_SO_FAR)[::-1], docks.model.latest)
    coming = wide["bikes"].columns
    first_to_visit = pd.Index(ids).get_indexer(results.tables["moves"]["station_id"][:1])
    times = {
        "past": charts.plain(past),
        "times": charts.plain([pd.Timestamp(past[-1]), *coming]),
        "hours": [moment(time, with_hour=True) for time in coming],
        "soon": SOON_HOURS - 1,
        "first": int(first_to_visit.max(initial=0)),
    }
    return times, _risk_arrays(wide, docks, shown)


def _risk_arrays(wide: pd.DataFrame, docks: DockForecast, shown: np.ndarray) -> dict[str, np.ndarray]:
    """Give the chances and the bicycles, by station and hour. `wide` is the risk, with a row for each station."""
    history = docks.history
    now = history.hour_ending(docks.model.status.end)
    last_hours = slice(now + 1 - HOURS_SO_FAR, now + 1)
    bikes = history.status.bikes[shown, last_hours]
    free_docks = history.status.docks[shown, last_hours]
    bikes_so_far = np.where(bikes == UNKNOWN, np.nan, bikes)

    at_risk = docks.starts.station[can_run_out(history, docks.starts)]
    is_at_risk = np.isin(shown, at_risk)[:, None]
    arrays = {side: np.where(is_at_risk, wide[side], np.nan) for side in _CHANCES}
    for name in _BIKES_AND_BOUNDS:
        arrays[name] = np.c_[bikes_so_far[:, -1], wide[name]]  # each line starts at the last report
    arrays["bikes_so_far"] = bikes_so_far
    arrays["docks_so_far"] = np.where(free_docks == UNKNOWN, np.nan, bikes_so_far + free_docks)
    return arrays
