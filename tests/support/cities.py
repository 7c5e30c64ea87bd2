"""Small seeded cities, as the frames that a user would bring."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.data.dataset import write_dataset


@dataclass
class City:
    counts: pd.DataFrame
    stations: pd.DataFrame
    covariates: pd.DataFrame | None

    @property
    def frames(self):
        return self.counts, self.stations, self.covariates

    def write(self, folder, files=2):
        cuts = np.linspace(0, len(self.counts), files + 1).astype(int)
        parts = [self.counts.iloc[cuts[n] : cuts[n + 1]] for n in range(files)]
        write_dataset(folder, self.stations, parts, self.covariates)
        return folder


def make_city(seed=0, stations=6, days=15, absent=0.0, own_covariates=False, weather=True, rate=1.0, minutes=60):
    """The last station is far from the others. The first day is Wednesday 2021-05-19."""
    rng = np.random.default_rng(seed)
    places = pd.DataFrame(
        {
            "station_id": [f"s{number}" for number in range(stations)],
            "lat": 40.7 + rng.uniform(0, 0.008, stations) + 0.5 * (np.arange(stations) == stations - 1),
            "lon": -74.0 + rng.uniform(0, 0.008, stations),
            "capacity": rng.integers(5, 20, stations),
        }
    )
    hours = pd.date_range("2021-05-19", periods=1440 // minutes * days, freq=f"{minutes}min")
    city = pd.DataFrame(
        {
            "time": hours,
            "rain": rng.random(len(hours)) < 0.15,
            "warmth": 15 + 5 * np.sin(hours.hour / 4) + rng.normal(0, 2, len(hours)),
            "air": rng.choice(["good", "fair", "bad"], len(hours), p=[0.6, 0.25, 0.15]),
        }
    )
    peaks = rng.uniform(7, 18, (stations, 1))
    log_mean = rng.normal(-0.5, 0.5, (stations, 1)) + 1.5 * np.exp(-(((hours.hour.to_numpy() - peaks) / 3) ** 2))
    log_mean += (-0.7 * city["rain"] + 0.03 * (city["warmth"] - 15) - 0.3 * (hours.day_of_week >= 5)).to_numpy()
    counts = pd.DataFrame({"station_id": np.repeat(places["station_id"], len(hours)), "time": np.tile(hours, stations)})
    if own_covariates:
        bikes = rng.uniform(0, 30, (stations, 1)) + rng.normal(0, 2, log_mean.shape)
        state = rng.choice(["open", "works"], log_mean.shape, p=[0.85, 0.15])
        log_mean += 0.03 * (bikes - 15) - 0.5 * (state == "works")
        counts = counts.assign(bikes=bikes.ravel(), state=state.ravel())
    counts["count"] = rng.poisson(rate * np.exp(log_mean)).ravel()
    return City(counts[rng.random(len(counts)) >= absent].reset_index(drop=True), places, city if weather else None)
