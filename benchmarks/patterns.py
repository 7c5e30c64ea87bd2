"""How well the types of station repeat, and how often a station's stock lasts."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import distfuse
from benchmarks.context import Context

MONTH = pd.Timedelta(days=28)
FEWEST_TRIPS = 30  # in each month


def _labels(counts: pd.DataFrame, stations: pd.DataFrame, holidays: str, ids: pd.Index) -> dict[str, Any]:
    """Our types, and k-means with as many on the mean counts by hour of the weekdays and of the weekend."""
    types = distfuse.DemandForecaster(holidays=holidays).fit(counts, stations).station_types_
    times, ours = counts["time"].dt, types.set_index("station_id")["type"][ids]
    means = counts.groupby(["station_id", times.day_of_week >= 5, times.hour], observed=True)["count"].mean()
    raw = means.unstack([1, 2]).loc[ids].fillna(0).to_numpy()
    clusters = KMeans(ours.nunique(), n_init=10, random_state=0)
    return {
        "distfuse": ours,
        "raw counts": clusters.fit_predict(raw),
        "raw shares": clusters.fit_predict(raw / raw.sum(axis=1, keepdims=True)),
    }


def run_types(context: Context) -> Iterator[dict[str, Any]]:
    """In the last two runs of four weeks. `by size` is the share of the variance of log trips that types explain."""
    for folder in (context.data / "cities" / city for city in context.scored_cities()):
        counts, stations = (pd.read_parquet(folder / name) for name in ("counts", "stations.parquet"))
        holidays = json.loads((folder / "SOURCE.json").read_text())["holidays"]
        age = (counts["time"].max() - counts["time"]) // MONTH
        months = [counts[age == month] for month in (0, 1)]
        trips = pd.concat([month.groupby("station_id", observed=True)["count"].sum() for month in months], axis=1)
        sizes = np.log(trips[trips.min(axis=1, skipna=False) >= FEWEST_TRIPS].sum(axis=1))
        first, second = (_labels(month, stations, holidays, sizes.index) for month in months)
        row = {"city": folder.name, "types": f"{first['distfuse'].nunique()}, {second['distfuse'].nunique()}"}
        for name in first:
            by_size = sizes.groupby(np.asarray(first[name])).transform("mean").var() / sizes.var()
            row |= {name: adjusted_rand_score(first[name], second[name]), f"{name} by size": by_size}
        yield row


def run_stock(context: Context) -> Iterator[dict[str, Any]]:
    """A day ahead, in Jersey City's last eight weeks."""
    from distfuse.distributed.cluster import connect

    departures, arrivals = context.real_cities()["Jersey City"], context.work / "jersey-city-arrivals"
    distfuse.prepare(context.data / "raw/jersey-city-2021", arrivals, arrivals=True)
    weeks = pd.date_range(end="2021-04-24", periods=8, freq="7D")
    with connect("local"):
        for confidence in (0.8, 0.9):
            backtest = distfuse.Backtest(
                horizon="day", weeks=weeks, holidays="US", confidence=confidence, competitors="none"
            )
            yield from backtest.fit(departures, arrivals=arrivals).tables_["stock"].to_dict("records")
