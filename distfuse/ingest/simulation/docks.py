"""Simulating the docks' status to go with simulated departures."""

import numpy as np
import pandas as pd

from distfuse.data.status import UNKNOWN
from distfuse.data.times import HOURS_PER_DAY
from distfuse.ingest.status.polling import HOUR
from distfuse.ingest.status.reports import Reports

REPORTS_PER_HOUR = 3
VAN_HOUR = 4
VAN_CHANCE = 0.6  # that it comes to a station which is far from half full


def simulate_reports(
    departures: np.ndarray, returns: np.ndarray, stations: pd.DataFrame, start: np.datetime64, rng: np.random.Generator
) -> Reports:
    """Draw the stations' reports. `departures` are counts and `returns` are means, as stations x hours from `start`.

    The departures are given, so at an empty station each one takes a bicycle that has just come back.
    """
    capacity = stations["capacity"].to_numpy()
    bikes = _stocks(_changes(departures, returns, rng), capacity, rng)
    first_second = start.astype("datetime64[s]").astype(int)
    seconds = first_second + np.arange(1, len(bikes) + 1) * (HOUR // REPORTS_PER_HOUR)
    return Reports(
        station=np.tile(stations.index, len(bikes)),
        second=seconds.repeat(len(stations)),
        bikes=bikes.ravel(),
        docks=(capacity - bikes).ravel(),
        renting=np.ones(bikes.size, bool),
        returning=np.ones(bikes.size, bool),
        bikes_disabled=np.full(bikes.size, UNKNOWN, np.int16),
        other_vehicles=np.zeros(bikes.size, np.int16),
    )


def _changes(departures: np.ndarray, returns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the returns less the departures between one report and the next, as reports x stations."""
    evenly = np.full(REPORTS_PER_HOUR, 1 / REPORTS_PER_HOUR)
    leaving = rng.multinomial(departures.T, evenly).swapaxes(1, 2)
    coming = rng.poisson(returns.T[:, None] / REPORTS_PER_HOUR, leaving.shape)
    return (coming - leaving).reshape(-1, len(departures))


def _stocks(changes: np.ndarray, capacity: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the bicycles after each change, at stations that start half full and that a van may visit each night."""
    half_full = capacity // 2
    stock = half_full
    stocks = []
    for step, change in enumerate(changes):
        stock = np.minimum(np.maximum(stock + change, 0), capacity)
        if step % (HOURS_PER_DAY * REPORTS_PER_HOUR) == VAN_HOUR * REPORTS_PER_HOUR:
            is_far_from_half = np.abs(stock / capacity - 0.5) > 0.3
            visited = is_far_from_half & (rng.random(len(stock)) < VAN_CHANCE)
            stock = np.where(visited, half_full, stock)
        stocks.append(stock)
    return np.array(stocks)
