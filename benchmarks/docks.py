"""The risk, the hidden demand and the moves, against rivals and known answers."""

import heapq
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.context import Context
from distfuse import Backtest, DemandForecaster, prepare

REPLAY = pd.Timedelta(hours=6)


def _prepared(city: Path, out: Path, trips: Path | None = None, **options: Any) -> dict[str, Any]:
    zone = json.loads((city / "SOURCE.json").read_text())["timezone"]
    options = {"status": city / "status.parquet", "stations": next(city.glob("stations.*")), "timezone": zone} | options
    return prepare(trips, out, **options)


def brier_ratios(docks: Path, city: str, work: Path) -> pd.DataFrame:
    """By side and lead time, over the weeks that have a reference score. From status alone."""
    theirs = pd.read_csv(docks / "scores.csv").query("city == @city").rename(columns={"lead": "lead_hour"})
    _prepared(docks / city, work / city)
    holidays = json.loads((docks / city / "SOURCE.json").read_text())["holidays"]
    tables = (
        Backtest(weeks=list(theirs["week"].unique()), holidays=holidays, competitors="none").fit(work / city).tables_
    )
    both = (
        theirs.rename(columns={"persistence": "their_persistence"})
        .astype({"week": "datetime64[ms]"})
        .merge(tables["risk_by_week"])
    )
    means = both.groupby(["side", "lead_hour"])[["brier", "lightgbm", "persistence", "their_persistence"]].mean()
    soon = tables["running_out"].query("side == 'empty' and lead_hour == 2").iloc[0]
    return means.assign(
        ratio=means["brier"] / means["lightgbm"],
        near_30=_came_true_near_30(tables["risk_calibration"]),
        ever_near_30=_came_true_near_30(tables["running_out_calibration"]),
        soon_over_rule=soon["brier"] / soon["rule_of_thumb"],
        caught=soon["caught"],
        caught_by_rule=soon["caught_by_rule"],
    )


def _came_true_near_30(calibration: pd.DataFrame) -> float:
    bands = calibration.query("chance_from == 0.25")
    return np.average(bands["happened"], weights=bands["rows"])


def run_risk(context: Context) -> Iterator[dict[str, Any]]:
    for city in pd.read_csv(context.data / "docks/scores.csv")["city"].unique():
        scores = brier_ratios(context.data / "docks", city, context.work)
        yield {"city": city, **scores.drop(columns="their_persistence").mean(), "worst ratio": scores["ratio"].max()}


def run_estimates(context: Context) -> Iterator[dict[str, Any]]:
    city, file = context.data / "docks/boston-2021", context.work / "thinned.parquet"
    log, true = pd.read_parquet(city / "status.parquet"), pd.read_parquet(city / "departures.parquet")["count"].sum()
    context.work.mkdir(parents=True, exist_ok=True)
    for every in ("1s", "5min", "10min", "20min", "60min"):
        log.assign(time=log["time"].dt.ceil(every)).drop_duplicates(["station_id", "time"], keep="last").to_parquet(
            file
        )
        yield {
            "every": every,
            "share of true": _prepared(city, context.work / "thinned", status=file)["trips_counted"] / true,
        }


def hidden_demand(city: Path, work: Path) -> dict[str, float]:
    """The ratio of the demand to the trips served: in our forecast of the next week, and in truth."""
    _prepared(city, work / "starved", city / "trips.parquet")
    forecaster = DemandForecaster(holidays="US").fit(work / "starved")
    forecast, since = forecaster.predict(), forecaster.origin_ - pd.Timedelta(weeks=4)
    wanted, served = (pd.read_parquet(city / name)["started_at"] for name in ("all-trips.parquet", "trips.parquet"))
    return {
        "ours": forecast["demand"].sum() / forecast["expected"].sum(),
        "true": len(wanted) / len(served),
        "true in the last four weeks": (wanted >= since).sum() / (served >= since).sum(),
    }


def _lost(trips: pd.DataFrame, bikes: pd.Series, capacity: pd.Series) -> int:
    """A trip from an empty station is lost and never arrives. A return to a full one is lost too."""
    stock, under_way, lost = bikes.to_dict(), [], 0
    for trip in trips.itertuples():
        while under_way and under_way[0][0] <= trip.started_at:
            if (end := heapq.heappop(under_way)[1]) in stock:
                lost += stock[end] == capacity[end]
                stock[end] = min(stock[end] + 1, capacity[end])
        if stock.get(trip.start_station_id, 0):
            stock[trip.start_station_id] -= 1
            heapq.heappush(under_way, (trip.ended_at, str(trip.end_station_id)))
        else:
            lost += 1
    return lost


def _within(moves: pd.Series, budget: int) -> pd.Series:
    """In their order, until so many bicycles have been moved."""
    sizes = moves.abs()
    return np.sign(moves) * np.clip(budget - sizes.cumsum() + sizes, 0, sizes)


def _spread(to_half: pd.Series, budget: int) -> pd.Series:
    """One bicycle at a time, at whichever station is then furthest from half full."""
    moves = pd.Series(0, to_half.index)
    for _ in range(budget):
        gap = to_half - moves
        moves[gap.abs().idxmax()] += np.sign(gap[gap.abs().idxmax()])
    return moves


def replayed_moves(city: Path, work: Path, visits: pd.DatetimeIndex) -> pd.DataFrame:
    """The trips that are lost in the hours after each visit, when each rule moves the same number of bicycles."""
    status, wanted = (pd.read_parquet(city / name) for name in ("status.parquet", "all-trips.parquet"))
    forecaster, rows = DemandForecaster(holidays="US"), []
    for visit in visits:
        _prepared(city, work / "visit", city / "trips.parquet", until=visit)
        listed = (forecaster.update if rows else forecaster.fit)(work / "visit").predict_moves().set_index("station_id")
        now = status[status["time"] == visit].astype({"station_id": str}).set_index("station_id")
        bikes, capacity = now["bikes"].astype(int), (now["bikes"] + now["docks"]).astype(int)
        to_half = (capacity // 2 - bikes).sort_values(key=lambda own: -own.abs(), kind="stable")
        trips = wanted[wanted["started_at"].between(visit, visit + REPLAY)].sort_values("started_at")
        for followed, first in {"whole list": listed, "first ten": listed[:10]}.items():
            ours = first["bring"] - first["take"]
            budget = ours.abs().sum()
            rules = {
                "none": ours[:0],
                "moves": ours,
                "halfway": _within(to_half, budget),
                "spread": _spread(to_half, budget),
            }
            lost = {
                rule: _lost(trips, bikes.add(own, fill_value=0).astype(int), capacity) for rule, own in rules.items()
            }
            rows.append({"followed": followed, "trips": len(trips), "bicycles": budget, **lost})
    return pd.DataFrame(rows).groupby("followed").sum()


def run_moves(context: Context) -> Iterator[dict[str, Any]]:
    days = pd.date_range("2021-04-17", "2021-04-30")
    visits = pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in days for hour in (7, 15)])
    yield from (
        replayed_moves(context.data / "docks/jersey-city-starved", context.work, visits)
        .reset_index()
        .to_dict("records")
    )


def run_demand(context: Context) -> Iterator[dict[str, Any]]:
    yield hidden_demand(context.data / "docks/jersey-city-starved", context.work)
