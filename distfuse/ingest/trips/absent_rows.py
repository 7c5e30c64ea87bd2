"""Deciding which of the rows that a file of totals lacks are zeros, and which were not observed."""

import numpy as np

from distfuse.errors import name_some, warn
from distfuse.ingest.trips.grid import BLANK, HourlyCounts, ObservedGrid

BUSY = 20  # trips that a counter usually has in a day or an hour, if it is never to have none
FEWEST_ROWS = 24  # that show a counter to write every one
EXPECTED_WHEN_LATE = 10  # trips expected since a counter's last row, above which it is late and not quiet


def unobserved_rows(
    grid: ObservedGrid, cells: HourlyCounts, told_from: int, whole: HourlyCounts | None = None
) -> HourlyCounts:
    """Return a blank for each absent row that is no zero.

    The user is warned of those from the hour `told_from` on. If the `cells` are a selection, the rows of the
    `whole` system show when each counter was working.
    """
    cells = cells.by_step(grid.step)
    found = _absent(grid, cells if whole is None else whole.by_step(grid.step))
    if whole is not None and _writes_zeros(grid, cells):
        # A counter may have stopped counting the selected kind alone.
        stopped = _absent(grid, cells)
        found = HourlyCounts.join([found, stopped.at(np.isin(stopped.station, cells.station))]).summed()
    by_station = np.bincount(found.station[found.hour >= told_from])
    if by_station.any():
        worst_first = np.argsort(-by_station, kind="stable")[: np.count_nonzero(by_station)]
        counters = name_some(grid.ids.iloc[worst_first])
        warn(f"{by_station.sum():,} absent {grid.step.noun}s are taken as unobserved and not as 0, at {counters}.")
    return found


def _is_dense(grid: ObservedGrid, cells: HourlyCounts) -> bool:
    """Tell whether the stations have rows for most of the hours."""
    return len(np.unique(cells.keys)) > 0.5 * len(np.unique(cells.station)) * len(grid.starts)


def _writes_zeros(grid: ObservedGrid, cells: HourlyCounts) -> bool:
    return bool((cells.count == 0).any()) and _is_dense(grid, cells)


def _absent(grid: ObservedGrid, cells: HourlyCounts) -> HourlyCounts:
    # Files that write their zeros, or that hardly have any, mean something else by an absent row.
    writes_zeros = _writes_zeros(grid, cells)
    dense = writes_zeros or _is_dense(grid, cells)
    parts = []
    for stations, totals, written, observed in grid.chunks(cells):
        lacking = ~written if writes_zeros else _no_zeros(grid, totals, written, dense)
        station, at = np.nonzero(lacking & observed)
        parts.append(HourlyCounts.at_minutes(stations.start + station, grid.starts[at], np.full(len(at), BLANK)))
    return HourlyCounts.join(parts)


def _no_zeros(grid: ObservedGrid, totals: np.ndarray, written: np.ndarray, dense: bool) -> np.ndarray:
    """Tell which absent rows can hardly be zeros: a busy counter's day or busy hour, or a long silence at the end."""
    steps = grid.step.per_day
    numbers = grid.starts // grid.step.minutes
    _, day = np.unique(numbers // steps, return_inverse=True)
    clock = numbers % steps
    by_clock = np.equal.outer(clock, np.arange(steps)).astype(float)  # a product with it sums by hour of day
    day_starts = np.flatnonzero(np.diff(day, prepend=-1))
    day_has_rows = np.logical_or.reduceat(written, day_starts, axis=1)

    is_busy = totals.sum(axis=1) >= BUSY * np.maximum(day_has_rows.sum(axis=1), 1)
    is_busy |= dense & ~day_has_rows.any(axis=1)
    is_lost_day = is_busy[:, None] & ~day_has_rows

    trips_by_clock = totals @ by_clock
    rows_by_clock = written @ by_clock
    days_by_clock = day_has_rows[:, day] @ by_clock
    is_busy_hour = (trips_by_clock >= BUSY * np.maximum(rows_by_clock, 1)) & (2 * rows_by_clock >= days_by_clock)

    since_last_row = ~np.logical_or.accumulate(written[:, ::-1], axis=1)[:, ::-1]
    usual = trips_by_clock / np.maximum(~since_last_row @ by_clock, 1)
    expected_since = (usual[:, clock] * since_last_row).sum(axis=1, keepdims=True)
    # A counter that has written every hour so far is late as soon as it misses one.
    never_missed = (written | since_last_row).all(axis=1, keepdims=True)
    wrote_a_day = written.sum(axis=1, keepdims=True) >= max(steps, FEWEST_ROWS)
    is_late = (expected_since > EXPECTED_WHEN_LATE) | (never_missed & wrote_a_day)

    return ~written & (is_lost_day[:, day] | is_busy_hour[:, clock] | (is_late & since_last_row))
