"""The sections of a forecast's report on empty and full stations, the bicycles to move, and the lost trips."""

from typing import Any

import numpy as np
import pandas as pd

from distfuse.data.status import UNKNOWN
from distfuse.docks.forecast import DockForecast
from distfuse.docks.moves import MOVE_HOURS
from distfuse.docks.risk.history import SIDES
from distfuse.docks.risk.prediction import can_run_out
from distfuse.forecaster.results import ForecastResults
from distfuse.report.parts import charts
from distfuse.report.parts.explorer import named
from distfuse.report.parts.formatting import moment
from distfuse.report.parts.page import DataTable, Part, Section, StationView
from distfuse.report.parts.words import counted

SHOWN = 10
HOURS_SO_FAR = 48


def risk_sentences(results: ForecastResults, docks: DockForecast) -> list[str]:
    empty, full = docks.history.out[:, docks.starts.station, docks.starts.now].sum(axis=1).tolist()
    said = (
        f"At {moment(pd.Timestamp(docks.model.latest), True)}, "
        f"{counted(empty, 'station')} had no bicycle and {full:,} had no free dock."
    )
    if len(totals := results.outputs["risk"].groupby("time")["empty"].sum()):
        said += (
            f" The number of empty stations will peak at {totals.idxmax():%H:%M on %A}, at about {totals.max():,.0f}."
        )
    if len(first := results.tables["moves"].head(SHOWN)):
        said += (
            f" Visiting the first {counted(len(first), 'station')} of the list would save about "
            f"{first['saved'].sum():,.0f} trips and returns in the next {MOVE_HOURS} hours."
        )
    taken, trips, returns = results.tables["lost_trips"][["trips_taken", "lost_trips", "lost_returns"]].sum()
    lost = (
        f"In the last weeks, empty stations lost up to {trips:,.0f} trips a day, "
        f"or {trips / max(taken + trips, 1e-9):.0%} "
        f"of the demand, and full ones turned away up to {returns:,.0f} returns."
    )
    return [said, lost]


def risk_sections(results: ForecastResults) -> list[Section]:
    moves = named(results.tables["moves"], results.forecast.model.stations)
    moves = moves.filter(["station_id", "bikes", "docks", "bring", "take", "saved", "runs_out", "runs_out_by"])
    moves = moves.assign(runs_out=moves["runs_out"].where(moves["runs_out_by"].notna()))
    moves = moves.rename(columns={"bikes": "bicycles_now", "docks": "free_docks"})
    risk: list[Part] = [
        *(risk_sentences(results, results.docks)[:1] if results.docks else []),
        "The chance that each station has no bicycle, or no free dock, at a whole hour. It allows for the vans' usual "
        "visits. Move the slider to step through the hours, and click a station to see its chart below.",
        StationView("risk"),
    ]
    listed: list[Part] = [
        f"The stations are ranked by the lost trips and returns that a visit now would save in the next {MOVE_HOURS} "
        "hours, if no other van came. The file tables/moves.csv has them all."
        if len(moves)
        else f"No visit would save any trips or returns in the next {MOVE_HOURS} hours.",
        DataTable("moves", moves.head(SHOWN)),
        DataTable("more_moves", moves[SHOWN:], "The rest of the list"),
    ]
    chart = (
        "The last two days, and the next one. The shade holds the stock with a chance of about "
        f"{results.bounds.interval:.0%}."
    )
    return [
        Section("Which stations will be empty or full", risk),
        Section("Bicycles to move", listed),
        Section("A station's bicycles", [chart, StationView("bikes")]),
    ]


def lost_section(results: ForecastResults) -> Section:
    lost = results.tables["lost_trips"]
    hours, stations = (
        lost.groupby(key)[["trips_taken", "lost_trips", "lost_returns"]].sum() for key in ("hour", "station_id")
    )
    worst = stations.loc[(stations["lost_trips"] + stations["lost_returns"]).nlargest(SHOWN).index].reset_index()
    traces = [
        charts.bars(hours.index, hours["lost_trips"], "trips lost at empty stations", charts.ORANGE),
        charts.bars(hours.index, hours["lost_returns"], "returns turned away by full ones", charts.BLUE),
    ]
    parts: list[Part] = [
        *(risk_sentences(results, results.docks)[1:] if results.docks else []),
        "On a mean day of the last four weeks. Riders are taken to come as often while a station is empty or full as "
        "they do otherwise. Some of them walk or ride on to the next station, so these are upper bounds. The file "
        "tables/lost_trips.csv has every station and hour of the day.",
        charts.chart("lost", traces, "Hour of the day", "Lost in that hour"),
        "The stations that lose most in a day:",
        DataTable("lost_trips", named(worst, results.forecast.model.stations)),
    ]
    return Section("Lost trips", parts)


def risk_views(
    results: ForecastResults, docks: DockForecast, shown: np.ndarray
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """What the explorer needs for the stations `shown`: the times, and the arrays."""
    risk, history, ids = (
        results.outputs["risk"],
        docks.history,
        results.forecast.model.stations["station_id"].take(shown),
    )
    wide = risk.pivot(
        index="station_id", columns="time", values=[*SIDES, "bikes", "bikes_lower", "bikes_upper"]
    ).reindex(ids)
    live = np.isin(shown, docks.starts.station[can_run_out(history, docks.starts)])[:, None]
    now = history.hour_ending(docks.model.status.end)
    last_hours = shown, slice(now + 1 - HOURS_SO_FAR, now + 1)
    bikes, free = history.status.bikes[last_hours], history.status.docks[last_hours]
    so_far = np.where(bikes == UNKNOWN, np.nan, bikes)
    arrays = {side: np.where(live, wide[side], np.nan) for side in SIDES}
    arrays |= {name: np.c_[so_far[:, -1], wide[name]] for name in ("bikes", "bikes_lower", "bikes_upper")}
    arrays |= {"bikes_so_far": so_far, "docks_so_far": np.where(free == UNKNOWN, np.nan, so_far + free)}
    past = np.minimum(docks.model.status.end - np.arange(HOURS_SO_FAR)[::-1], docks.model.latest)
    coming, first = wide["bikes"].columns, pd.Index(ids).get_indexer(results.tables["moves"]["station_id"][:1])
    times = {
        "past": charts.plain(past),
        "times": charts.plain([pd.Timestamp(past[-1]), *coming]),
        "hours": [moment(time, True) for time in coming],
        "first": int(first.max(initial=0)),
    }
    return times, arrays
