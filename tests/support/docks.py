"""A simulated town in which each rider is followed, so that the lost trips are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse import prepare

CAPACITY = 12


@dataclass
class Town:
    stations: pd.DataFrame
    status: pd.DataFrame
    events: pd.DataFrame  # station_id, time, step (-1 for a departure and 1 for a return), and whether it was served

    @property
    def trips(self):
        return self.events.query("step == -1 and served")[["station_id", "time"]].rename(columns={"time": "started_at"})

    def prepare(self, out, end="2100", first="2000", trips=True, **options):
        """From the reports after `first` up to `end`, and the trips between them."""
        files = out.with_name(f"{out.name}-files")
        files.mkdir(exist_ok=True)
        self.stations.to_csv(files / "stations.csv", index=False)
        self.status.query("@first < time <= @end").to_parquet(files / "status.parquet")
        self.trips.query("@first <= started_at < @end").to_parquet(files / "trips.parquet")
        options |= {"status": files / "status.parquet", "stations": files / "stations.csv"}
        return prepare(files / "trips.parquet" if trips else None, out, **options)


def make_town(days=24, stations=8, minutes=5, first="2022-03-21", seed=0):
    """Even stations drain in the morning and fill in the evening, and odd ones the other way. A van comes at 03:00."""
    rng, start, hours = np.random.default_rng(seed), pd.Timestamp(first), np.arange(24 * days)
    morning, evening = (0.5 + 4 * np.exp(-(((hours % 24 - peak) / 2) ** 2)) for peak in (8, 17))
    stamps, status, events = np.arange(0, 24 * days * 3600 + 1, 60 * minutes), [], []
    for number in range(stations):
        counts = rng.poisson([morning, evening] if number % 2 == 0 else [evening, morning])
        seconds = np.r_[
            np.tile(hours, 2).repeat(counts.ravel()) * 3600 + rng.uniform(0, 3600, counts.sum()),
            (hours[3::24] + 0.01) * 3600,
        ]
        steps = np.repeat([-1, 1, 0], [*counts.sum(axis=1), days])[order := np.argsort(seconds)]
        stocks = [CAPACITY // 2]
        for step in steps:
            is_lopsided = abs(stocks[-1] - CAPACITY // 2) >= 5
            stocks.append(
                min(max(stocks[-1] + step, 0), CAPACITY) if step else CAPACITY // 2 if is_lopsided else stocks[-1]
            )
        times, bikes = (
            start + pd.to_timedelta(seconds[order].round(), "s"),
            np.array(stocks)[np.searchsorted(seconds[order], stamps, "right")],
        )
        events.append(
            pd.DataFrame({"station_id": f"s{number}", "time": times, "step": steps, "served": np.diff(stocks) != 0})
        )
        rows = {"station_id": f"s{number}", "time": start + pd.to_timedelta(stamps, "s"), "bikes": bikes}
        status.append(pd.DataFrame(rows).assign(docks=CAPACITY - bikes, renting=True))
    places = {"station_id": [f"s{n}" for n in range(stations)], "lat": 40.7 + 0.004 * np.arange(stations), "lon": -74.0}
    table = pd.DataFrame(places).assign(name=[f"Corner {n}" for n in range(stations)], capacity=CAPACITY)
    return Town(table, *(pd.concat(parts, ignore_index=True) for parts in (status, events)))


def hours_in(dataset):
    hours = pd.read_parquet(f"{dataset}/status/hours").astype({"station_id": str})
    return hours.set_index(["station_id", "time"]).sort_index()
