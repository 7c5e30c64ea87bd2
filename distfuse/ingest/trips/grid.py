"""Filling in the zeros: from the hours that have trips to a row for every station and observed hour."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from distfuse.data.times import hour_in_words
from distfuse.errors import InputError

ROWS_PER_FILE = 2**20
BLANK = -1  # in place of a count, for a total that was left empty


@dataclass
class HourlyCounts:
    """Stations and hours with a row in the files, and what was dropped from them. A pair may come more than once."""

    station: np.ndarray
    hour: np.ndarray
    count: np.ndarray
    dropped: dict[str, int] = field(default_factory=dict)

    @classmethod
    def join(cls, parts: list["HourlyCounts"]) -> "HourlyCounts":
        none = np.empty(0, np.int32)
        station, hour, count = (
            np.concatenate([none, *(getattr(p, name) for p in parts)]) for name in ("station", "hour", "count")
        )
        return cls(station, hour, count)

    @property
    def trips(self) -> int:
        return int(self.count[self.count > 0].sum())

    @property
    def keys(self) -> np.ndarray:
        """One number for each station and hour."""
        return (self.hour.astype(np.int64) << 24) + self.station

    def at(self, which: np.ndarray) -> "HourlyCounts":
        return HourlyCounts(self.station[which], self.hour[which], self.count[which])

    def drop(self, reason: str, which: np.ndarray) -> None:
        if not which.any():
            return
        if trips := self.at(which).trips:
            self.dropped[reason] = self.dropped.get(reason, 0) + trips
        self.station, self.hour, self.count = self.station[~which], self.hour[~which], self.count[~which]

    def summed(self) -> "HourlyCounts":
        """With one count and at most one blank for each station and hour."""
        blank = self.count == BLANK
        keys, first, position = np.unique(2 * self.keys + blank, return_index=True, return_inverse=True)
        counts = np.where(keys % 2, BLANK, np.bincount(position, self.count, len(keys))).astype(np.int64)
        return HourlyCounts(self.station[first], self.hour[first], counts, self.dropped)


def as_times(hours: np.ndarray) -> np.ndarray:
    return hours.astype("datetime64[h]").astype("datetime64[ms]")


@dataclass(frozen=True)
class ObservedGrid:
    ids: pd.Series
    hours: np.ndarray
    opened: np.ndarray  # by station, the first hour that may be a zero
    closed: np.ndarray  # and the hour after the last

    def flat(self, cells: HourlyCounts) -> np.ndarray:
        """The positions in a stations x hours array. Every cell must be in one of the hours."""
        return cells.station.astype(np.int64) * len(self.hours) + np.searchsorted(self.hours, cells.hour)

    def chunks(self, cells: HourlyCounts) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        """A few stations at a time, as stations x hours: their totals, which were written, and which may be zeros."""
        flat, width = self.flat(cells), len(self.hours)
        order, size = np.argsort(flat, kind="stable"), max(1, ROWS_PER_FILE // max(width, 1))
        flat, count = flat[order], cells.count[order]
        for first in range(0, len(self.ids) if width else 0, size):
            own = slice(first, min(first + size, len(self.ids)))
            start, length = first * width, (own.stop - first) * width
            inside = slice(*np.searchsorted(flat, [start, start + length]))
            at, counts = flat[inside] - start, count[inside]
            totals = np.bincount(at, np.maximum(counts, 0), length).reshape(-1, width)
            if totals.max() >= 2**31:
                station, hour = np.unravel_index(totals.argmax(), totals.shape)
                raise InputError(
                    f"Station {self.ids.iloc[first + station]} has {totals.max():,.0f} trips at "
                    f"{hour_in_words(self.hours[hour])}, "
                    "which no counter can count. Name the value that it wrote, "
                    "as in --missing-values counts=2147483647."
                )
            written = np.bincount(at, minlength=length).reshape(-1, width) > 0
            observed = (self.hours >= self.opened[own, None]) & (self.hours < self.closed[own, None])
            observed.ravel()[at[counts == BLANK]] = False
            yield own, totals.astype(np.int32), written, observed

    def tables(self, cells: HourlyCounts) -> Iterator[pd.DataFrame]:
        for own, totals, _, observed in self.chunks(cells):
            station, hour = np.nonzero(observed | (totals > 0))
            if len(station):
                ids = pd.Index(self.ids[own]).take(station)
                yield pd.DataFrame(
                    {"station_id": ids, "time": as_times(self.hours)[hour], "count": totals[station, hour]}
                )
