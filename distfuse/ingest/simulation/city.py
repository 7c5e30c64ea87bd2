"""Simulating a city with districts of homes and offices, commuter peaks, weekends, rain and air quality."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.dataset import write_dataset
from distfuse.data.folders import Change
from distfuse.data.panel import hours_of
from distfuse.data.storage import Location, PathLike
from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import InputError
from distfuse.ingest.datasets.status_ledger import StatusLedger
from distfuse.ingest.simulation.docks import simulate_reports
from distfuse.ingest.status.days import StatusDays
from distfuse.ingest.status.spool import DaySpool
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.options import PrepareOptions, SimulateOptions

FIRST_DAY = np.datetime64("2019-04-01")  # a Monday
CENTRE = (37.55, 126.99)
STATIONS_PER_SQUARE_KM = 3.3  # about Seoul's: 23 neighbours within 1500 m
STATIONS_PER_DISTRICT = 12
ROWS_PER_FILE = 2**18
EFFECTS = {"trend": 0.03, "rain": -1.2, "air=bad": -0.15, "event": 0.4}


@dataclass(frozen=True)
class _City:
    stations: pd.DataFrame
    level: np.ndarray
    offices: np.ndarray  # from 0 for homes to 1 for offices


def simulate_city(where: PathLike | Location, options: SimulateOptions) -> None:
    if options.stations < 1 or options.days < 1 or options.seed < 0:
        raise InputError("A simulated city needs 1 or more stations and days, and a seed from 0. Correct them.")
    rng = np.random.default_rng(options.seed)
    city = _city(options.stations, rng)
    covariates = _weather(FIRST_DAY + np.arange(options.days), rng)
    docks_rng = np.random.default_rng([options.seed, 1])  # of its own, so that the counts are the same without status

    def counts() -> Iterator[pd.DataFrame]:
        for stations, rows, returns in _counts(city, covariates, options.station_covariate, rng):
            if options.status:
                departures = rows["count"].to_numpy().reshape(returns.shape)
                spool.add(simulate_reports(departures, returns, stations, FIRST_DAY, docks_rng))
            yield rows

    def put_status(change: Change) -> dict[str, Any]:
        ledger = StatusLedger()
        if options.status:
            days = StatusDays(
                change=change,
                folder=Location.of(where),
                stored=set(),
                ids=city.stations["station_id"],
                spool=spool,
                rows=np.arange(options.stations),
            )
            days.set_strays_aside()
            ledger.extend(days, None, RequestedPeriod(PrepareOptions()))
            ledger.put(change)
        return ledger.manifest

    with contextlib.closing(DaySpool()) as spool:
        about = {"simulated": True, "seed": options.seed}
        write_dataset(where, city.stations, counts(), covariates, about, put_more=put_status)


def _city(size: int, rng: np.random.Generator) -> _City:
    side = 1000 * np.sqrt(size / STATIONS_PER_SQUARE_KM)
    metres = rng.uniform(-side / 2, side / 2, (size, 2))
    metres = metres[np.lexsort((metres[:, 1], metres[:, 0] // 2000))]  # operators number stations by area
    centres = rng.uniform(-side / 2, side / 2, (3 + size // STATIONS_PER_DISTRICT, 2))
    distance, district = KDTree(centres).query(metres, 3)
    weights = 1 / (distance + 200) ** 2

    def smooth(values: np.ndarray) -> np.ndarray:
        return np.average(values[district], axis=1, weights=weights)

    ids = [f"{number:0{len(str(size))}d}" for number in range(1, size + 1)]
    stations = {
        "station_id": ids,
        "name": [f"Simulated station {name}" for name in ids],
        "lat": CENTRE[0] + metres[:, 0] / 111_000,
        "lon": CENTRE[1] + metres[:, 1] / (111_000 * np.cos(np.radians(CENTRE[0]))),
        "capacity": rng.choice([10, 10, 10, 15, 15, 20], size),
    }
    level = -2.6 + smooth(rng.normal(0, 0.7, len(centres))) + rng.normal(0, 0.3, size)
    is_office_district = rng.integers(0, 2, len(centres)).astype(float)
    return _City(stations=pd.DataFrame(stations), level=level, offices=smooth(is_office_district))


def _weather(days: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    # Every stretch of four days has one shower and one day of bad air, so that both effects can be estimated.
    def one_in_four() -> np.ndarray:
        stretches = [rng.permutation(4) == 0 for _ in range(len(days) // 4 + 1)]
        return np.concatenate(stretches)[: len(days), None]

    since_shower = np.arange(HOURS_PER_DAY) - rng.integers(0, 18, (len(days), 1))
    rain = one_in_four() & (since_shower >= 0) & (since_shower < 6)
    air = np.where(np.repeat(one_in_four(), HOURS_PER_DAY), "bad", "good")
    return pd.DataFrame({"time": hours_of(days).ravel().astype("datetime64[ms]"), "rain": rain.ravel(), "air": air})


def _profiles(hours: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the relative departures in each hour from FIRST_DAY, among homes and among offices."""
    day, hour = np.divmod(np.arange(hours), HOURS_PER_DAY)

    def peak(at: float, width: float) -> np.ndarray:
        hours_away = (hour - at + 12) % HOURS_PER_DAY - 12
        return np.exp(-0.5 * (hours_away / width) ** 2)

    working = day % DAYS_PER_WEEK < 5
    base = 0.12 + np.where(working, 0.9, 1.5) * peak(16, 4.5)
    homes = base + working * (2.0 * peak(8, 1) + 0.6 * peak(18.5, 1.5))
    offices = base * np.where(working, 1, 0.6) + working * (0.4 * peak(8, 1) + 2.2 * peak(18, 1.2))
    return homes, offices


def _flows(offices_share: np.ndarray, hours: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the relative departures and returns of stations x hours. Each station gets back what it sends out."""
    homes, offices = _profiles(hours)
    departures = np.outer(1 - offices_share, homes) + np.outer(offices_share, offices)
    returns = np.outer(offices_share, homes) + np.outer(1 - offices_share, offices)  # the way back
    return departures, returns * (departures.sum(axis=1) / returns.sum(axis=1))[:, None]


def usual_week(size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Return a city's stations, and their mean departures and returns in each hour of a dry week."""
    city = _city(size, rng)
    scale = (np.exp(city.level) * city.stations["capacity"].to_numpy())[:, None]
    departures, returns = _flows(city.offices, DAYS_PER_WEEK * HOURS_PER_DAY)
    return city.stations, scale * departures, scale * returns


def _city_effect(weather: pd.DataFrame) -> np.ndarray:
    """Return what the trend and the weather add to the logarithm of every station's mean, in each hour."""
    day = np.arange(len(weather)) // HOURS_PER_DAY
    # Growth levels off, so that long series stay alike.
    trend = EFFECTS["trend"] * np.minimum(day, 60) / DAYS_PER_WEEK
    rain = EFFECTS["rain"] * weather["rain"].to_numpy()
    bad_air = EFFECTS["air=bad"] * (weather["air"] == "bad").to_numpy()
    return trend + (rain + bad_air)


def _counts(
    city: _City, weather: pd.DataFrame, with_events: bool, rng: np.random.Generator
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame, np.ndarray]]:
    """Yield some stations at a time, with their rows of counts and their mean returns as stations x hours."""
    effect = _city_effect(weather)
    size = max(1, ROWS_PER_FILE // len(weather))
    for first in range(0, len(city.stations), size):
        part = slice(first, first + size)
        stations = city.stations[part]
        mean, returns = _flows(city.offices[part], len(weather))
        scale = np.exp(city.level[part, None] + effect) * stations["capacity"].to_numpy()[:, None]
        returns *= scale
        mean *= scale
        mean *= rng.gamma(8, 1 / 8, mean.shape)  # real counts are over-dispersed
        yield stations, _drawn_rows(stations, weather["time"], mean, with_events, rng), returns


def _drawn_rows(
    stations: pd.DataFrame, times: pd.Series, mean: np.ndarray, with_events: bool, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw a count for each station and hour. Events, if they are wanted, fall at random and raise the mean."""
    ids = pd.Categorical.from_codes(np.repeat(np.arange(len(stations)), len(times)), stations["station_id"])
    rows = pd.DataFrame({"station_id": ids, "time": np.tile(times, len(stations))})
    events = rng.random(mean.shape) < 0.1 if with_events else False
    rows["count"] = rng.poisson(mean * np.exp(EFFECTS["event"] * events)).ravel().astype(np.int32)
    if with_events:
        rows["event"] = np.ravel(events)
    return rows
