"""Filling in the zeros: from the hours that have trips to a row for every station and observed hour."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from distfuse.data.steps import HOURLY, MINUTES_PER_HOUR, Step
from distfuse.data.times import HOURS_PER_DAY, hour_in_words
from distfuse.errors import InputError

ROWS_PER_FILE = 2**20
BLANK = -1  # in place of a count, for a total that was left empty


@dataclass
class HourlyCounts:
    """Stations and hours with a row in the files, and what was dropped from them. A pair may come more than once.

    If a dataset's steps begin within hours, a cell is a part of an hour, from its `minute` on.
    """

    station: np.ndarray
    hour: np.ndarray
    count: np.ndarray
    dropped: dict[str, int] = field(default_factory=dict)
    minute: np.ndarray = field(default_factory=lambda: np.empty(0, np.int8))  # of the hour; all 0 if left out

    def __post_init__(self) -> None:
        if len(self.minute) != len(self.hour):
            self.minute = np.zeros(len(self.hour), np.int8)

    @classmethod
    def at_minutes(cls, station: np.ndarray, minutes: np.ndarray, count: np.ndarray) -> "HourlyCounts":
        """Make cells that begin at these minutes since 1970."""
        hour, minute = np.divmod(minutes, MINUTES_PER_HOUR)
        return cls(station, hour, count, minute=minute.astype(np.int8))

    @classmethod
    def join(cls, parts: list["HourlyCounts"]) -> "HourlyCounts":
        none = np.empty(0, np.int32)
        return cls(
            station=np.concatenate([none, *(part.station for part in parts)]),
            hour=np.concatenate([none, *(part.hour for part in parts)]),
            count=np.concatenate([none, *(part.count for part in parts)]),
            minute=np.concatenate([none.astype(np.int8), *(part.minute for part in parts)]),
        )

    @property
    def day(self) -> np.ndarray:
        return self.hour // HOURS_PER_DAY

    @property
    def days_with_trips(self) -> np.ndarray:
        """The day of each cell that has trips."""
        return self.hour[self.count > 0] // HOURS_PER_DAY

    @property
    def trips(self) -> int:
        return int(self.count[self.count > 0].sum())

    @property
    def keys(self) -> np.ndarray:
        """One number for each station and time."""
        return (self.minutes << 24) + self.station

    @property
    def minutes(self) -> np.ndarray:
        """The start of each cell, since 1970."""
        return self.hour.astype(np.int64) * MINUTES_PER_HOUR + self.minute

    def by_step(self, step: Step) -> "HourlyCounts":
        """Return the cells moved to the starts of their steps."""
        if step.divides_an_hour and not (self.minute % step.minutes).any():
            return self
        return HourlyCounts.at_minutes(self.station, self.minutes // step.minutes * step.minutes, self.count)

    def by_hour(self) -> "HourlyCounts":
        """Return the cells with the parts of each hour added up."""
        return self.by_step(HOURLY).summed() if self.minute.any() else self

    def at(self, which: np.ndarray) -> "HourlyCounts":
        return HourlyCounts(self.station[which], self.hour[which], self.count[which], minute=self.minute[which])

    def drop(self, reason: str, which: np.ndarray) -> None:
        """Remove these cells, and put their trips down to the `reason`."""
        if not which.any():
            return
        if trips := self.at(which).trips:
            self.dropped[reason] = self.dropped.get(reason, 0) + trips
        kept = ~which
        self.station = self.station[kept]
        self.hour = self.hour[kept]
        self.count = self.count[kept]
        self.minute = self.minute[kept]

    def summed(self) -> "HourlyCounts":
        """Return the cells with one count and at most one blank for each station and time."""
        blank = self.count == BLANK
        keys, first, position = np.unique(2 * self.keys + blank, return_index=True, return_inverse=True)
        sums = np.bincount(position, self.count, len(keys))
        counts = np.where(keys % 2, BLANK, sums).astype(np.int64)
        return HourlyCounts(self.station[first], self.hour[first], counts, self.dropped, self.minute[first])


def as_times(hours: np.ndarray) -> np.ndarray:
    return hours.astype("datetime64[h]").astype("datetime64[ms]")


@dataclass(frozen=True)
class ObservedGrid:
    """The stations and hours for which a count of 0 is written if the files have no trip."""

    ids: pd.Series
    hours: np.ndarray
    opened: np.ndarray  # by station, the first hour that may be a zero
    closed: np.ndarray  # and the hour after the last
    step: Step = HOURLY

    @cached_property
    def starts(self) -> np.ndarray:
        """The minute since 1970 at which each step begins. The hours must make up whole steps."""
        parts = np.arange(0, MINUTES_PER_HOUR, self.step.part_of_hour)
        minutes = self.hours.astype(np.int64)[:, None] * MINUTES_PER_HOUR + parts
        return np.unique(minutes // self.step.minutes) * self.step.minutes

    def flat(self, cells: HourlyCounts) -> np.ndarray:
        """Return the cells' positions in a stations x steps array. Every cell must be in one of the hours."""
        positions = np.searchsorted(self.starts, cells.minutes, "right") - 1
        return cells.station.astype(np.int64) * len(self.starts) + positions

    def chunks(self, cells: HourlyCounts) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield a few stations at a time: their slice, their totals, which were written, and which may be zeros.

        The arrays are stations x steps.
        """
        hours = self.starts // MINUTES_PER_HOUR
        width = len(hours)
        if not width:
            return
        flat = self.flat(cells)
        order = np.argsort(flat, kind="stable")
        flat = flat[order]
        count = cells.count[order]
        stations_per_chunk = max(1, ROWS_PER_FILE // width)
        for first in range(0, len(self.ids), stations_per_chunk):
            stations = slice(first, min(first + stations_per_chunk, len(self.ids)))
            start = first * width
            length = (stations.stop - first) * width
            inside = slice(*np.searchsorted(flat, [start, start + length]))
            at = flat[inside] - start
            counts = count[inside]
            totals = np.bincount(at, np.maximum(counts, 0), length).reshape(-1, width)
            self._check_totals(totals, first)
            written = np.bincount(at, minlength=length).reshape(-1, width) > 0
            observed = (hours >= self.opened[stations, None]) & (hours < self.closed[stations, None])
            observed.ravel()[at[counts == BLANK]] = False
            yield stations, totals.astype(np.int32), written, observed

    def _check_totals(self, totals: np.ndarray, first_station: int) -> None:
        if totals.max() >= 2**31:
            station, hour = np.unravel_index(totals.argmax(), totals.shape)
            raise InputError(
                f"Station {self.ids.iloc[first_station + station]} has {totals.max():,.0f} trips at "
                f"{hour_in_words(self.starts[hour] // MINUTES_PER_HOUR)}, which no counter can count. "
                "Name the value that it wrote, as in --missing-values counts=2147483647."
            )

    def tables(self, cells: HourlyCounts) -> Iterator[pd.DataFrame]:
        """Yield the rows of the dataset's counts, zeros included, in tables that each make one file."""
        times = self.starts.astype("datetime64[m]").astype("datetime64[ms]")
        for stations, totals, _, observed in self.chunks(cells):
            station, hour = np.nonzero(observed | (totals > 0))
            if len(station):
                ids = pd.Index(self.ids[stations]).take(station)
                yield pd.DataFrame({"station_id": ids, "time": times[hour], "count": totals[station, hour]})
