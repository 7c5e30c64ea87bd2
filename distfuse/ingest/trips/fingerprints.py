"""Fingerprints of single rows, by which a later append knows the trips that a dataset has counted already.

They are a frame with the `station`, the `second` since 1970, the `trips` that the row stands for, a hash of its
`identity` columns, and the `scheme`, which says what those columns were.
"""

import zlib
from collections.abc import Iterable

import numpy as np
import pandas as pd

from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.names import END_ROLES, OF_ONE_TRIP, TRIP_ID
from distfuse.ingest.trips.hashing import among, row_keys
from distfuse.ingest.trips.records import TripRows

COLUMNS = {"station": np.int32, "second": np.int64, "trips": np.int32, "identity": np.int64, "scheme": np.int32}
TOTAL_ROWS, NO_IDENTITY, BY_ID = 0, 1, 2  # schemes; any other is a checksum of the columns' names
MOST_AT_FIRST = 1_000_000  # of the latest rows, when a dataset is first prepared, which bounds its memory
MOST_COLUMNS = 2


def identity_columns(names: list[str]) -> tuple[list[str], int]:
    """Those that tell two trips apart, and their scheme. Times are not used, since exports spell them differently."""
    if ids := find_columns(names, TRIP_ID, translate=False):
        return [names[ids[0]]], BY_ID
    found = find_columns(names, [*END_ROLES["station"][:1], *OF_ONE_TRIP], translate=False)[:MOST_COLUMNS]
    chosen = sorted(names[at] for at in found)
    return chosen, zlib.crc32(" ".join(chosen).encode()) % 2**30 + BY_ID + 1 if chosen else NO_IDENTITY


def fingerprints(**columns: np.ndarray | int) -> pd.DataFrame:
    size = np.size(columns.get("station", ()))
    return pd.DataFrame({name: np.full(size, columns.get(name, 0), kind) for name, kind in COLUMNS.items()}, copy=False)


def taken_back(repeats: TripRows, hour_ending: bool) -> pd.DataFrame:
    """Rows that cancel these repeated totals. One that is stamped at its end belongs to the second before."""
    return fingerprints(station=repeats.station, second=repeats.seconds - hour_ending, trips=-repeats.weight)


def joined(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([fingerprints(), *parts], ignore_index=True)


def hours_of_rows(rows: pd.DataFrame) -> np.ndarray:
    return rows["second"].to_numpy() // 3600


class LatestRows:
    """Collects frames of fingerprints, and keeps the latest whole hours that fit within `most` rows."""

    def __init__(self, most: int | None) -> None:
        self._most, self.parts = most, list[pd.DataFrame]()
        self.first_hour: int | None = None  # from which none has been left out

    def add(self, rows: pd.DataFrame, first_hour: int | None = None) -> None:
        self.parts.append(rows)
        if first_hour is not None:
            self.first_hour = max(first_hour, self.first_hour or first_hour)
        if self._most and sum(map(len, self.parts)) > 1.5 * self._most:
            hours = np.concatenate([hours_of_rows(part) for part in self.parts])
            cut = int(np.partition(hours, -self._most)[-self._most]) + 1
            self.first_hour = max(cut, self.first_hour or cut)
            self.parts = [self._recent(part) for part in self.parts]

    def _recent(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows if self.first_hour is None else rows[hours_of_rows(rows) >= self.first_hour]

    def rows(self) -> pd.DataFrame:
        return joined(map(self._recent, self.parts))


def netted(rows: pd.DataFrame) -> pd.DataFrame:
    """With one row for each total's station and time. Repeated totals were taken back by rows of negative trips."""
    if not (is_total := rows["scheme"] == TOTAL_ROWS).any():
        return rows
    sums = rows[is_total].groupby(["station", "second"], as_index=False)["trips"].sum()
    return joined([rows[~is_total], fingerprints(**{str(name): column.to_numpy() for name, column in sums.items()})])


def unseen(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """What one table's rows add to the `old` ones. A total that was revised adds the difference."""
    old = old[np.isin(hours_of_rows(old), np.unique(hours_of_rows(new)))]
    if new.empty or old.empty:
        return netted(new)
    if (scheme := new["scheme"].iloc[0]) == TOTAL_ROWS:
        new, slot = netted(new), ["station", "second"]
        before = new[slot].merge(netted(old[old["scheme"] == TOTAL_ROWS]), "left", slot)["trips"].fillna(0)
        return new.assign(trips=new["trips"] - before.to_numpy(np.int32))

    seen = np.zeros(len(new), bool)
    for their_scheme, theirs in old[old["scheme"] != TOTAL_ROWS].groupby("scheme"):
        alike = their_scheme == scheme
        has_seconds = all((rows["second"] % 60).any() for rows in (theirs, new))
        unit = 1 if has_seconds and not (alike and scheme == BY_ID) else 60
        ours = new[~seen]
        keys = (
            row_keys(rows["station"].to_numpy(), rows["second"].to_numpy() // unit, rows["identity"].to_numpy() * alike)
            for rows in (theirs, ours)
        )
        same = among(*keys)
        # Two trips often share a station and a minute. With no more to go by, a few matches are chance.
        overlapping = same[ours["second"].to_numpy() < theirs["second"].max()]
        if has_seconds or (alike and scheme != NO_IDENTITY) or same.all() or 2 * overlapping.sum() > len(overlapping):
            seen[np.flatnonzero(~seen)[same]] = True
    return new[~seen]
