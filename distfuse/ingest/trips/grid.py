"""Filling in the zeros: from the hours that have trips to a row for every station and observed hour."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.data.panel import HOURS
from distfuse.errors import InputError, name_some, warn

ROWS_PER_FILE = 2**20
BUSY = 20  # trips that a counter usually has in a day or an hour, if it is never to have none


@dataclass
class HourlyCounts:
    """Stations and hours with a row in the files, and what was dropped from them."""

    station: np.ndarray
    hour: np.ndarray
    count: np.ndarray
    dropped: dict[str, int]

    def drop(self, reason: str, which: np.ndarray) -> None:
        if trips := int(self.count[which].sum()):
            self.dropped[reason] = self.dropped.get(reason, 0) + trips
        if which.any():
            self.station, self.hour, self.count = self.station[~which], self.hour[~which], self.count[~which]
        if not self.count.any():
            reasons = ", ".join(f"{trips:,} for {reason}" for reason, trips in self.dropped.items())
            raise InputError(f"Every trip is dropped: {reasons}. Check --from, --to and the other options.")


def as_times(hours: np.ndarray) -> np.ndarray:
    return hours.astype("datetime64[h]").astype("datetime64[ms]")


@dataclass(frozen=True)
class ObservedGrid:
    ids: pd.Series
    hours: np.ndarray
    opened: np.ndarray  # by station
    blank: tuple[np.ndarray, np.ndarray]  # the stations and hours whose total was left blank
    of_totals: bool

    def _flat(self, station: np.ndarray, hour: np.ndarray) -> np.ndarray:
        kept = (station >= 0) & np.isin(hour, self.hours)
        return station[kept] * len(self.hours) + np.searchsorted(self.hours, hour[kept])

    def drop_partly_blank(self, cells: HourlyCounts) -> None:
        """An hour with one dead quarter or direction would pass for a quiet one."""
        if len(self.blank[0]):
            partly = np.isin(self._flat(cells.station, cells.hour), self._flat(*self.blank)) & (cells.count > 0)
            if partly.any():
                warn(f"{partly.sum():,} station-hours lack a part of their count, and are left out as unobserved.")
            cells.drop("incomplete_hour", partly)

    def tables(self, cells: HourlyCounts) -> Iterator[pd.DataFrame]:
        """A few stations at a time."""
        flat, width = self._flat(cells.station, cells.hour), len(self.hours)
        order, blank, times = np.argsort(flat, kind="stable"), self._flat(*self.blank), as_times(self.hours)
        flat, count, size, gaps = flat[order], cells.count[order], max(1, ROWS_PER_FILE // width), []
        # Files that write their zeros, or that hardly have any, mean something else by an absent row.
        dense = len(np.unique(flat)) > 0.5 * len(np.unique(cells.station)) * width if self.of_totals else False
        writes_zeros = dense and (count == 0).sum() > len(blank)
        for first in range(0, len(self.ids), size):
            ids = pd.Index(self.ids[first : first + size])
            start, stop = first * width, (first + len(ids)) * width
            inside = slice(*np.searchsorted(flat, [start, stop]))
            totals = np.bincount(flat[inside] - start, count[inside], stop - start).astype(np.int32)
            observed = (self.hours >= self.opened[first : first + size, None]).ravel()
            observed[blank[(blank >= start) & (blank < stop)] - start] = False
            if self.of_totals:
                written = np.bincount(flat[inside] - start, minlength=stop - start).reshape(-1, width) > 0
                lacking = ~written if writes_zeros else self._no_zeros(totals.reshape(-1, width), written, dense)
                gaps += list(zip(ids, (lacking & observed.reshape(-1, width)).sum(axis=1), strict=True))
                observed &= ~lacking.ravel()
            station, hour = np.divmod(rows := np.flatnonzero(observed | (totals > 0)), width)
            if len(rows):
                yield pd.DataFrame({"station_id": ids.take(station), "time": times[hour], "count": totals[rows]})
        if absent := sum(hours for _, hours in gaps):
            counters = name_some(key for key, hours in sorted(gaps, key=lambda gap: -gap[1]) if hours)
            warn(f"{absent:,} absent hours are taken as unobserved and not as 0, at {counters}.")

    def _no_zeros(self, totals: np.ndarray, written: np.ndarray, dense: bool) -> np.ndarray:
        """The absent rows that can hardly be zeros: a busy counter's whole day, or an hour in which it is busy."""
        day, clock = np.unique(self.hours // HOURS, return_inverse=True)[1], self.hours % HOURS
        firsts, by_clock = np.flatnonzero(np.diff(day, prepend=-1)), np.equal.outer(clock, np.arange(HOURS)) * 1.0
        has_rows = np.logical_or.reduceat(written, firsts, axis=1)
        busy = totals.sum(axis=1) >= BUSY * np.maximum(has_rows.sum(axis=1), 1)
        busy |= dense & ~has_rows.any(axis=1)
        rows, days = written @ by_clock, has_rows[:, day] @ by_clock
        busy_hours = (totals @ by_clock >= BUSY * np.maximum(rows, 1)) & (2 * rows >= days)
        return ~written & ((busy[:, None] & ~has_rows)[:, day] | busy_hours[:, clock])
