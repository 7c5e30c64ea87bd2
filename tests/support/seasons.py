"""A simulated city whose true demand is known: planted kinds of station, seasons, weather and day-to-day shocks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.support.cities import City

FIRST_DAY = pd.Timestamp("2022-03-07")  # a Monday


def _peak(hour, at, width):
    return np.exp(-0.5 * ((hour - at) / width) ** 2)


def shapes(hours):
    """Homes, offices and parks, by hour."""
    hour, off = hours.hour.to_numpy(), hours.day_of_week >= 5
    base = 0.05 + 0.5 * _peak(hour, 14, 4)
    return np.array(
        [
            base + ~off * 3 * _peak(hour, 8, 1),
            base * np.where(off, 0.5, 1) + ~off * 3 * _peak(hour, 17.5, 1),
            base + off * 2.5 * _peak(hour, 14.5, 2.5),
        ]
    )


@dataclass
class SeasonalCity:
    rows: pd.DataFrame  # with the true `mean`
    stations: pd.DataFrame
    weather: pd.DataFrame | None
    kinds: np.ndarray

    def hour(self, day):
        return FIRST_DAY + pd.Timedelta(hours=round(24 * day))

    def until(self, day, since=0):
        counts = self.rows[(self.rows["time"] < self.hour(day)) & (self.rows["time"] >= self.hour(since))]
        return City(counts.drop(columns="mean").reset_index(drop=True), self.stations, self.weather)

    def close(self, station, first=0, last=10_000):
        """Its counts are written as zeros."""
        during = (self.rows["time"] >= self.hour(first)) & (self.rows["time"] < self.hour(last))
        self.rows.loc[during & ((self.rows["station_id"] == station) | (station is None)), "count"] = 0

    def scale(self, rows, factor):
        self.rows.loc[rows, "mean"] *= factor
        self.rows.loc[rows, "count"] = np.random.default_rng(1).poisson(self.rows.loc[rows, "mean"])

    def against_truth(self, forecast):
        return forecast.merge(self.rows, on=["station_id", "time"])

    def bias(self, forecast):
        rows = self.against_truth(forecast)
        return rows["expected"].sum() / rows["mean"].sum()


def make_seasonal_city(
    seed=0, stations=9, days=35, rate=4.0, level=None, shocks=0.0, weather=None, events=False, kinds=3
):
    """`level` is the log level as a function of the day, and `weather` the log effect of a frame of rain and warmth."""
    rng = np.random.default_rng(seed)
    hours = pd.date_range(FIRST_DAY, periods=24 * days, freq="h")
    kind = np.arange(stations) * kinds // stations
    places = pd.DataFrame(
        {
            "station_id": [f"s{number}" for number in range(stations)],
            "lat": 40.7 + 0.02 * kind + rng.uniform(0, 0.006, stations),
            "lon": -74.0 + rng.uniform(0, 0.006, stations),
            "capacity": 20,
        }
    )
    log_level = np.repeat(rng.normal(-(shocks**2) / 2, shocks, days), 24)
    if level:
        log_level += level(np.arange(len(hours)) / 24)
    table = None
    if weather:
        rain = np.repeat(rng.exponential(6, days) * (rng.random(days) < 0.35), 24)
        table = pd.DataFrame({"time": hours, "rain": rain, "warmth": np.repeat(rng.uniform(10, 38, days), 24)})
        log_level += weather(table).to_numpy()
    mean = rate * shapes(hours)[kind] * np.exp(rng.normal(0, 0.15, (stations, 1)) + log_level)
    rows = pd.DataFrame({"station_id": places["station_id"].repeat(len(hours)).array, "time": np.tile(hours, stations)})
    if events:
        rows["event"] = rng.random(len(rows)) < 0.1
        mean = mean * np.where(rows["event"], 2, 1).reshape(mean.shape)
    return SeasonalCity(rows.assign(count=rng.poisson(mean).ravel(), mean=mean.ravel()), places, table, kind)
