"""Simulating the docks' status to go with simulated departures."""

import numpy as np
import pandas as pd

from distfuse.data.panel import HOURS_PER_DAY
from distfuse.data.status import UNKNOWN
from distfuse.ingest.status.polling import HOUR
from distfuse.ingest.status.reports import Reports

REPORTS_PER_HOUR = 3
VAN_HOUR = 4
VAN_CHANCE = 0.6  # that it comes to a station which is far from half full


def simulate_reports(
    departures: np.ndarray, returns: np.ndarray, stations: pd.DataFrame, start: np.datetime64, rng: np.random.Generator
) -> Reports:
    """The `departures` are counts and the `returns` are means, as stations x hours from `start`.

    The departures are given, so at an empty station each one takes a bicycle that has just come back.
    """
    capacity = stations["capacity"].to_numpy()
    leaving = rng.multinomial(departures.T, np.full(REPORTS_PER_HOUR, 1 / REPORTS_PER_HOUR)).swapaxes(1, 2)
    changes = (rng.poisson(returns.T[:, None] / REPORTS_PER_HOUR, leaving.shape) - leaving).reshape(-1, len(capacity))
    stocks = [capacity // 2]
    for step, change in enumerate(changes):
        stock = np.minimum(np.maximum(stocks[-1] + change, 0), capacity)
        if step % (HOURS_PER_DAY * REPORTS_PER_HOUR) == VAN_HOUR * REPORTS_PER_HOUR:
            visited = (np.abs(stock / capacity - 0.5) > 0.3) & (rng.random(len(stock)) < VAN_CHANCE)
            stock = np.where(visited, capacity // 2, stock)
        stocks.append(stock)
    bikes, seconds = np.array(stocks[1:]), np.arange(1, len(stocks)) * (HOUR // REPORTS_PER_HOUR)
    station, seconds = (
        np.tile(stations.index, len(bikes)),
        seconds.repeat(len(stations)) + start.astype("datetime64[s]").astype(int),
    )
    return Reports(
        station=station,
        second=seconds,
        bikes=bikes.ravel(),
        docks=(capacity - bikes).ravel(),
        renting=np.ones(bikes.size, bool),
        returning=np.ones(bikes.size, bool),
        bikes_disabled=np.full(bikes.size, UNKNOWN, np.int16),
        other_vehicles=np.zeros(bikes.size, np.int16),
    )
