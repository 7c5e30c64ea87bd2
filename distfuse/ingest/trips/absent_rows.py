"""Deciding which of the rows that a file of totals lacks are zeros, and which were not observed."""

import numpy as np

from distfuse.data.panel import HOURS_PER_DAY
from distfuse.errors import name_some, warn
from distfuse.ingest.trips.grid import BLANK, HourlyCounts, ObservedGrid

BUSY = 20  # trips that a counter usually has in a day or an hour, if it is never to have none
DUE_WHEN_LATE = 10  # trips that were due since a counter's last row, above which it is late and not quiet


def unobserved_rows(
    grid: ObservedGrid, cells: HourlyCounts, told_from: int, whole: HourlyCounts | None = None
) -> HourlyCounts:
    """As blanks. The user is warned of those from the hour `told_from` on.

    If the `cells` are a selection, the rows of the `whole` system show when each counter was working.
    """
    found = _absent(grid, cells if whole is None else whole)
    if whole is not None and _writes_zeros(grid, cells):
        # A counter may have stopped counting the selected kind alone.
        stopped = _absent(grid, cells)
        found = HourlyCounts.join([found, stopped.at(np.isin(stopped.station, cells.station))]).summed()
    if (by_station := np.bincount(found.station[found.hour >= told_from])).any():
        counters = name_some(grid.ids.iloc[np.argsort(-by_station, kind="stable")[: np.count_nonzero(by_station)]])
        warn(f"{by_station.sum():,} absent hours are taken as unobserved and not as 0, at {counters}.")
    return found


def _is_dense(grid: ObservedGrid, cells: HourlyCounts) -> bool:
    return len(np.unique(cells.keys)) > 0.5 * len(np.unique(cells.station)) * len(grid.hours)


def _writes_zeros(grid: ObservedGrid, cells: HourlyCounts) -> bool:
    return bool((cells.count == 0).any()) and _is_dense(grid, cells)


def _absent(grid: ObservedGrid, cells: HourlyCounts) -> HourlyCounts:
    # Files that write their zeros, or that hardly have any, mean something else by an absent row.
    writes_zeros = _writes_zeros(grid, cells)
    dense = writes_zeros or _is_dense(grid, cells)
    parts = []
    for stations, totals, written, observed in grid.chunks(cells):
        lacking = ~written if writes_zeros else _no_zeros(grid.hours, totals, written, dense)
        station, at = np.nonzero(lacking & observed)
        parts.append(HourlyCounts(stations.start + station, grid.hours[at], np.full(len(at), BLANK)))
    return HourlyCounts.join(parts)


def _no_zeros(hours: np.ndarray, totals: np.ndarray, written: np.ndarray, dense: bool) -> np.ndarray:
    """The absent rows that can hardly be zeros: a busy counter's day or busy hour, or a long silence at the end."""
    day, clock = np.unique(hours // HOURS_PER_DAY, return_inverse=True)[1], hours % HOURS_PER_DAY
    firsts, by_clock = np.flatnonzero(np.diff(day, prepend=-1)), np.equal.outer(clock, np.arange(HOURS_PER_DAY)) * 1.0
    has_rows = np.logical_or.reduceat(written, firsts, axis=1)
    busy = totals.sum(axis=1) >= BUSY * np.maximum(has_rows.sum(axis=1), 1)
    busy |= dense & ~has_rows.any(axis=1)
    rows, days = written @ by_clock, has_rows[:, day] @ by_clock
    busy_hours = (totals @ by_clock >= BUSY * np.maximum(rows, 1)) & (2 * rows >= days)

    since_last_row = ~np.logical_or.accumulate(written[:, ::-1], axis=1)[:, ::-1]
    usual = (totals @ by_clock / np.maximum(~since_last_row @ by_clock, 1))[:, clock]
    is_late = (usual * since_last_row).sum(axis=1, keepdims=True) > DUE_WHEN_LATE
    # A counter that has written every hour so far is late as soon as it misses one.
    is_late |= (written | since_last_row).all(axis=1, keepdims=True) & (
        written.sum(axis=1, keepdims=True) >= HOURS_PER_DAY
    )
    return ~written & ((busy[:, None] & ~has_rows)[:, day] | busy_hours[:, clock] | (is_late & since_last_row))
