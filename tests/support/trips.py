"""Simulated trip files, and reading back the counts that `prepare` made of them."""

import numpy as np
import pandas as pd

from tests.support.seasons import shapes


def make_trips(first="2022-03-28", days=6, stations=6, rate=8.0, seed=0):
    """In the order of their starts, with an id, an end and coordinates."""
    rng, hours = np.random.default_rng(seed), pd.date_range(first, periods=24 * days, freq="h")
    counts = rng.poisson(rate * shapes(hours)[np.arange(stations) % 3])
    station, hour = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(hours))
    starts = hours[hour] + pd.to_timedelta(rng.integers(0, 3600, len(hour)), "s")
    table = pd.DataFrame(
        {
            "ride_id": [f"R{number:X}" for number in rng.permutation(len(hour))],
            "started_at": starts,
            "ended_at": starts + pd.to_timedelta(rng.integers(120, 2400, len(hour)), "s"),
            "start_station_id": [f"s{number}" for number in station],
            "end_station_id": [f"s{number}" for number in rng.integers(0, stations, len(hour))],
            "start_lat": 40.7 + 0.004 * station,
            "start_lng": -74.0,
        }
    )
    return table.sort_values("started_at", ignore_index=True)


def between(trips, first, end, column="started_at"):
    return trips[(trips[column] >= first) & (trips[column] < end)]


def counts_in(dataset):
    counts = pd.read_parquet(f"{dataset}/counts").astype({"station_id": str})
    return counts.set_index(["station_id", "time"])["count"].sort_index()


def tallied(trips):
    """The non-zero counts, as pandas finds them."""
    return trips.groupby(["start_station_id", trips["started_at"].dt.floor("h")]).size().to_dict()
