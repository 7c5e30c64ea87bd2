"""A simulated city that goes on living, and that answers as a GBFS feed would."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.times import HOURS_PER_DAY
from distfuse.ingest.collecting.client import Answer
from distfuse.ingest.simulation.city import FIRST_DAY, usual_week
from distfuse.ingest.simulation.docks import VAN_HOUR

ZONE = "Asia/Seoul"
FIRST_SECOND = int(pd.Timestamp(FIRST_DAY, tz=ZONE).timestamp())
ADDRESS = "http://simulated.invalid/"
MOST_SECONDS = 600  # in one draw of the trips
EBIKE_SHARE = 0.3
_FEEDS = ("system_information", "station_information", "station_status")


class SimulatedFeed:
    """A collector's client, whose stations move on to the time that the `clock` gives whenever it is asked."""

    url = f"{ADDRESS}gbfs.json"

    def __init__(self, stations: int, clock: Callable[[], float], seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self.stations, self._departures, self._returns = usual_week(stations, self._random)
        self._capacity = self.stations["capacity"].to_numpy()
        self._bikes = self._capacity // 2
        self._second = FIRST_SECOND
        self._clock = clock

    def reports(self, until: int, every: int) -> pd.DataFrame:
        """Live on until this second, and return the status on the way as a table."""
        seconds = np.arange(self._second + every, until + 1, every)
        bikes = np.array([self._stock_at(second) for second in seconds.tolist()], np.int16)
        times = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(ZONE)
        ids = pd.Categorical.from_codes(np.tile(self.stations.index, len(seconds)), self.stations["station_id"])
        docks = (self._capacity - bikes).astype(np.int16)
        columns = {"time": times.repeat(len(self.stations)), "bikes": bikes.ravel(), "docks": docks.ravel()}
        return pd.DataFrame({"station_id": ids, **columns})

    def _stock_at(self, second: int) -> np.ndarray:
        while self._second < second:
            seconds = min(second - self._second, MOST_SECONDS)
            hour = (self._second - FIRST_SECOND) // 3600 % (DAYS_PER_WEEK * HOURS_PER_DAY)
            leaving = self._random.poisson(self._departures[:, hour] * seconds / 3600)
            coming = self._random.poisson(self._returns[:, hour] * seconds / 3600)
            self._bikes = np.clip(self._bikes + coming - leaving, 0, self._capacity)
            if hour % HOURS_PER_DAY == VAN_HOUR:
                is_lopsided = np.abs(self._bikes / self._capacity - 0.5) > 0.3
                is_visited = is_lopsided & (self._random.random(len(self._bikes)) < seconds / 3600)
                self._bikes = np.where(is_visited, self._capacity // 2, self._bikes)
            self._second += seconds
        return self._bikes

    def get(self, url: str, etag: str | None = None) -> Answer:
        second = int(self._clock())
        document = {"last_updated": second, "ttl": 0, "data": self._data(url.rpartition("/")[2], second)}
        return Answer(json.dumps(document).encode(), None)

    def _data(self, name: str, second: int) -> dict[str, Any]:
        if name == "system_information":
            return {"system_id": "simulated", "timezone": ZONE}
        if name == "station_information":
            return {"stations": self.stations.to_dict("records")}
        if name == "station_status":
            bikes = self._stock_at(second)
            status = self.stations[["station_id"]].assign(
                num_bikes_available=bikes,
                num_ebikes_available=(EBIKE_SHARE * bikes).astype(int),
                num_docks_available=self._capacity - bikes,
            )
            return {"stations": status.to_dict("records")}
        return {"en": {"feeds": [{"name": feed, "url": ADDRESS + feed} for feed in _FEEDS]}}

    def linked(self, link: str) -> str:
        return link

    def close(self) -> None:
        """It holds no connection."""
