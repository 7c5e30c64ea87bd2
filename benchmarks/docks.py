"""The risk, the hidden demand and the moves, against rivals and known answers."""

import heapq
import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.context import Context
from distfuse import Backtest, DemandForecaster, prepare

REPLAY = pd.Timedelta(hours=6)
BUDGET = 30  # bicycles moved at each visit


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
    bands = tables["risk_calibration"].query("chance_from == 0.25")
    return means.assign(
        ratio=means["brier"] / means["lightgbm"], near_30=np.average(bands["happened"], weights=bands["rows"])
    )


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


def hidden_demand(city: Path, work: Path) -> tuple[float, float]:
    """The ratio of the demand to the trips served: in our forecast of the next week, and in truth."""
    _prepared(city, work / "starved", city / "trips.parquet")
    forecast = DemandForecaster(holidays="US").fit(work / "starved").predict()
    wanted, served = (len(pd.read_parquet(city / name)) for name in ("all-trips.parquet", "trips.parquet"))
    return forecast["demand"].sum() / forecast["expected"].sum(), wanted / served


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


def replayed_moves(city: Path, work: Path, visits: pd.DatetimeIndex) -> Counter[str]:
    """The trips that are lost in the hours after each visit, when each rule moves the same number of bicycles."""
    status, wanted = (pd.read_parquet(city / name) for name in ("status.parquet", "all-trips.parquet"))
    forecaster, totals = DemandForecaster(holidays="US"), Counter[str]()
    for visit in visits:
        _prepared(city, work / "visit", city / "trips.parquet", until=visit)
        listed = (
            (forecaster.update if totals else forecaster.fit)(work / "visit").predict_moves().set_index("station_id")
        )
        now = status[status["time"] == visit].astype({"station_id": str}).set_index("station_id")
        bikes, capacity = now["bikes"].astype(int), (now["bikes"] + now["docks"]).astype(int)
        ours = _within(listed["bring"] - listed["take"], BUDGET)
        budget, to_half = (
            ours.abs().sum(),
            (capacity // 2 - bikes).sort_values(key=lambda own: -own.abs(), kind="stable"),
        )
        # With so few bicycles, filling halfway reaches few stations. So it is also tried with the bicycles spread.
        spread = pd.Series(0, bikes.index)
        for _ in range(budget):
            gap = to_half - spread
            spread[gap.abs().idxmax()] += np.sign(gap[gap.abs().idxmax()])
        trips = wanted[wanted["started_at"].between(visit, visit + REPLAY)].sort_values("started_at")
        rules = {"none": ours[:0], "moves": ours, "halfway": _within(to_half, budget), "towards halfway": spread}
        for rule, moves in rules.items():
            totals[rule] += _lost(trips, bikes.add(moves, fill_value=0).astype(int), capacity)
        totals.update({"trips": len(trips), "bicycles moved": budget})
    return totals


def run_starved(context: Context) -> Iterator[dict[str, Any]]:
    city = context.data / "docks/jersey-city-starved"
    ours, true = hidden_demand(city, context.work)
    visits = pd.DatetimeIndex(
        [day + pd.Timedelta(hours=h) for day in pd.date_range("2021-04-17", "2021-04-30") for h in (7, 15)]
    )
    yield {"demand ratio": ours, "true ratio": true, **replayed_moves(city, context.work, visits)}
