"""Checking the rows of status as they are read, and keeping the usable ones by day."""

from collections import Counter

import numpy as np
import pandas as pd

from distfuse.data.status import UNKNOWN
from distfuse.data.times import occurrences
from distfuse.errors import InputError, warn
from distfuse.ingest.reading.values import station_key
from distfuse.ingest.stations.coordinates import on_earth
from distfuse.ingest.status.polling import HOUR
from distfuse.ingest.status.reports import MOST_BIKES, Reports
from distfuse.ingest.status.spool import DaySpool
from distfuse.ingest.status.tables import StatusRows
from distfuse.ingest.times.grammar import DAY, UNREADABLE
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.options import PrepareOptions

MOST_FAULTY = 0.05  # of the reports, beyond which the files are refused
_FAULTS = {
    "negative_bikes": "a negative number of bicycles",
    "unreadable_bikes": "no usable number of bicycles",
    "unreadable_time": "no readable time",
    "no_station": "no station",
}


def faulty_bikes(bikes: np.ndarray) -> dict[str, np.ndarray]:
    return {"negative_bikes": bikes < 0, "unreadable_bikes": ~(bikes <= MOST_BIKES) | (bikes != np.floor(bikes))}


def whole_docks(docks: np.ndarray) -> np.ndarray:
    """An overfilled station may report fewer than no free docks."""
    return np.where(docks <= MOST_BIKES, np.maximum(docks, 0), UNKNOWN).astype(np.int16)


class StatusTally:
    """Stations are numbered in the order in which their ids appear."""

    def __init__(self, options: PrepareOptions, until: float) -> None:
        self.spool, self.ids, self.read, self.dropped = DaySpool(), dict[str, int](), 0, Counter[str]()
        self.places: dict[int, tuple[float, float]] = {}
        self.docks = np.zeros(0)  # by station, the most bicycles and free docks that it had together
        self.later = 0  # the reports past the end that was asked for
        self._period, self._zone, self._until = RequestedPeriod(options), options.timezone, until
        self._examples: dict[str, str] = {}

    def add(self, rows: StatusRows) -> None:
        numbers = [self.ids.setdefault(key, len(self.ids)) if key else -1 for key in map(station_key, rows.ids)]
        station, kept = np.array(numbers, np.int32)[rows.station], np.ones(len(rows.station), bool)
        position, hours = pd.factorize(np.maximum(rows.second, 0) // HOUR)
        days = hours // (DAY // HOUR)
        later = self._period.after(days)[position] & (rows.second % DAY > 0) | (rows.second > self._until)
        reasons = {
            "no_station": station < 0,
            "unreadable_time": rows.second == UNREADABLE,
            **faulty_bikes(rows.bikes),
            "outside_period": self._period.before(days)[position] | self._period.after(days - 1)[position] | later,
            "excluded_day": self._period.excludes(days)[position],
            # The two passes through an hour that the clocks repeat would read as one of wild changes.
            "clock_change": (occurrences(hours, self._zone) != 1)[position],
        }
        for reason, which in reasons.items():
            if (which := which & kept).any():
                self.dropped[reason] += int(which.sum())
                self._examples.setdefault(
                    reason, f"station '{rows.ids[rows.station[which.argmax()]]}' in {rows.source}"
                )
                kept &= ~which
        self.read += len(kept) + rows.malformed
        self.dropped += Counter(malformed_row=rows.malformed)
        self.later += int(later.sum())

        at = slice(None) if kept.all() else kept
        bikes, docks = rows.bikes[at].astype(np.int16), whole_docks(rows.docks[at])
        self.spool.add(Reports(station[at], rows.second[at], bikes, docks, rows.renting[at]))
        self.docks = np.pad(self.docks, (0, len(self.ids) - len(self.docks)))
        np.maximum.at(self.docks, station[at], ((bikes + docks) * (docks != UNKNOWN)).astype(float))
        if rows.places is not None:
            placed = np.flatnonzero(kept & on_earth(*rows.places))
            last = placed[~pd.Index(station[placed]).duplicated(keep="last")]
            self.places |= dict(zip(station[last].tolist(), zip(*rows.places[:, last], strict=True), strict=True))

    def check(self) -> None:
        for reason, fault in _FAULTS.items():
            if number := self.dropped[reason]:
                said = (
                    f"{number:,} of the {self.read:,} reports of status have {fault}, as at {self._examples[reason]}."
                )
                if number > MOST_FAULTY * self.read:
                    raise InputError(f"{said} Correct or remove them, or name the right column with --status-column.")
                warn(f"{said} They are left out.")
        if number := self.dropped["malformed_row"]:
            warn(f"{number:,} rows of status are cut off or have more fields than the header, and are left out.")
