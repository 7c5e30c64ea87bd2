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
MOST_AT_FIRST = 1_000_000  # of the latest rows, when a dataset is first prepared, which bounds its memory
MOST_COLUMNS = 2

# The schemes. Any other is a checksum of the identity columns' names.
TOTAL_ROWS = 0
NO_IDENTITY = 1
BY_ID = 2


def identity_columns(names: list[str]) -> tuple[list[str], int]:
    """Return the columns that tell two trips apart, and their scheme.

    Times are not used, since exports spell them differently.
    """
    if ids := find_columns(names, TRIP_ID, translate=False):
        return [names[ids[0]]], BY_ID
    found = find_columns(names, [*END_ROLES["station"][:1], *OF_ONE_TRIP], translate=False)[:MOST_COLUMNS]
    chosen = sorted(names[at] for at in found)
    if not chosen:
        return chosen, NO_IDENTITY
    checksum = zlib.crc32(" ".join(chosen).encode()) % 2**30
    return chosen, BY_ID + 1 + checksum


def fingerprints(**columns: np.ndarray | int) -> pd.DataFrame:
    """Return a frame of fingerprints, with zeros in the columns that are not given."""
    size = np.size(columns.get("station", ()))
    return pd.DataFrame({name: np.full(size, columns.get(name, 0), kind) for name, kind in COLUMNS.items()}, copy=False)


def taken_back(repeats: TripRows, hour_ending: bool) -> pd.DataFrame:
    """Return rows that cancel these repeated totals. One that is stamped at its end belongs to the second before."""
    return fingerprints(station=repeats.station, second=repeats.seconds - hour_ending, trips=-repeats.weight)


def joined(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([fingerprints(), *parts], ignore_index=True)


def renumbered(rows: pd.DataFrame, numbers: np.ndarray) -> pd.DataFrame:
    """Return the rows with each station s turned into `numbers[s]`."""
    return rows.assign(station=numbers[rows["station"]].astype(np.int32))


def hours_of_rows(rows: pd.DataFrame) -> np.ndarray:
    return rows["second"].to_numpy() // 3600


class LatestRows:
    """Collects frames of fingerprints, and keeps the latest whole hours that fit within `most` rows."""

    def __init__(self, most: int | None) -> None:
        self._most = most
        self.parts: list[pd.DataFrame] = []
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
    """Return the rows with one for each total's station and time, in which rows of negative trips are summed up."""
    is_total = rows["scheme"] == TOTAL_ROWS
    if not is_total.any():
        return rows
    sums = rows[is_total].groupby(["station", "second"], as_index=False)["trips"].sum()
    totals = fingerprints(**{str(name): column.to_numpy() for name, column in sums.items()})
    return joined([rows[~is_total], totals])


def unseen(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return what one table's rows add to the `old` ones. A total that was revised adds the difference."""
    old = old[np.isin(hours_of_rows(old), np.unique(hours_of_rows(new)))]
    if new.empty or old.empty:
        return netted(new)
    scheme = new["scheme"].iloc[0]
    if scheme == TOTAL_ROWS:
        return _changes_of_totals(netted(old[old["scheme"] == TOTAL_ROWS]), netted(new))

    seen = np.zeros(len(new), bool)
    for their_scheme, theirs in old[old["scheme"] != TOTAL_ROWS].groupby("scheme"):
        has_seconds = all((rows["second"] % 60).any() for rows in (theirs, new))
        shared_scheme = scheme if their_scheme == scheme else NO_IDENTITY
        same = _same_trips(theirs, new[~seen], shared_scheme, has_seconds)
        seen[np.flatnonzero(~seen)[same]] = True
    return new[~seen]


def _changes_of_totals(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return the `new` totals, less the old one of the same station and time."""
    slot = ["station", "second"]
    before = new[slot].merge(old, how="left", on=slot)["trips"].fillna(0)
    return new.assign(trips=new["trips"] - before.to_numpy(np.int32))


def _same_trips(old: pd.DataFrame, new: pd.DataFrame, scheme: int, has_seconds: bool) -> np.ndarray:
    """Tell which of the `new` trips are among the `old`. The `scheme` is NO_IDENTITY unless they have the same."""
    has_identity = scheme != NO_IDENTITY
    unit = 1 if has_seconds and scheme != BY_ID else 60

    def keys(rows: pd.DataFrame) -> np.ndarray:
        identity = rows["identity"].to_numpy() if has_identity else np.zeros(len(rows), np.int64)
        return row_keys(rows["station"].to_numpy(), rows["second"].to_numpy() // unit, identity)

    same = among(keys(old), keys(new))
    if has_seconds or has_identity or same.all():
        return same
    # Two trips often share a station and a minute. With no more to go by, a few matches are chance.
    overlapping = same[new["second"].to_numpy() < old["second"].max()]
    return same if 2 * overlapping.sum() > len(overlapping) else np.zeros(len(new), bool)
