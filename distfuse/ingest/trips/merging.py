"""Adding up the counts of all the files, so that a trip which is in two of them counts once."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distfuse.errors import InputError, warn
from distfuse.ingest.stations.matching import match
from distfuse.ingest.stations.table import StationTable, joined_tables
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.ingest.trips.duplicates import Overlap
from distfuse.ingest.trips.fingerprints import MOST_AT_FIRST, LatestRows, renumbered, taken_back
from distfuse.ingest.trips.records import Trips, TripTable
from distfuse.options import PrepareOptions, as_list
from distfuse.progress import log

UNLISTED = "?"  # before the id of a station that no table lists; the others go by their row


class MergedTrips:
    """The trips of all the files, matched to the station table if there is one, and what the files were like."""

    def __init__(self, table: StationTable | None, latest: LatestRows) -> None:
        self.trips = Trips()
        self.table = table
        self.packed = False  # whether the table came among the files, and was not asked for
        self.columns: list[dict[str, str]] = []  # for each layout, the name used for each role
        self.matched = Counter[tuple[str, bool]]()  # trips, by how they used the table
        self.only_totals = True
        self.latest = latest  # a part for each table
        self.date_orders = set[str]()
        self.headers: list[str] = []  # every column of every layout
        self.previews: list[dict[str, Any]] = []  # one for each layout

    def add(self, trips: Trips) -> np.ndarray:
        """Add some trips, and return our number for each of their stations."""
        ids = list(trips.ids)
        rows = np.full(len(ids), -1)
        if self.table:
            stations, _, counts = trips.counts.items()
            totals = np.bincount(stations, counts, len(ids)).astype(int)
            reading, rows = match(self.table, ids, totals)
            self.matched[reading] += int(totals[rows >= 0].sum())
        keys = [UNLISTED + key if row < 0 else str(row) for key, row in zip(ids, rows, strict=True)]
        return self.trips.absorb(trips, keys)

    def add_table(self, found: TripTable) -> np.ndarray:
        """Add a table's trips and fingerprints, and return our number for each of its stations."""
        numbers = self.add(found.trips)
        if found.fingerprints is not None:
            self.latest.add(renumbered(found.fingerprints, numbers), found.fingerprints_from)
        if found.date_order:
            self.date_orders.add(found.date_order)
        if not found.is_totals and len(found.trips.hours):
            self.only_totals = False
        return numbers

    def note_layout(self, found: TripTable) -> None:
        """Remember the table's columns and tell the user of them, unless an earlier table had the same."""
        if found.columns in self.columns:
            return
        self.columns.append(found.columns)
        self.headers += found.header
        if found.preview:
            self.previews.append(found.preview)
        roles = ", ".join(f"{role} from '{name}'" for role, name in found.columns.items())
        log.info(f"{found.source}{found.remark}: {roles}")

    def under(self, packed: StationTable) -> "MergedTrips":
        """Return the same trips, matched to a table that came among them."""
        trips = Trips()
        numbers = trips.absorb(self.trips, [key.removeprefix(UNLISTED) for key in self.trips.ids])
        rematched = MergedTrips(packed, LatestRows(None))
        numbers = rematched.add(trips)[numbers]
        rematched.latest.add(renumbered(self.latest.rows(), numbers), self.latest.first_hour)
        rematched.packed = True
        rematched.columns = self.columns
        rematched.only_totals = self.only_totals
        rematched.date_orders = self.date_orders
        rematched.headers = self.headers
        rematched.previews = self.previews
        return rematched


@dataclass(frozen=True)
class _AddedTable:
    """What is needed of a table to find the rows that others have too."""

    hours: np.ndarray  # those with trips
    details: tuple[str, ...]
    numbers: np.ndarray  # of its stations, among the merged trips
    is_totals: bool


# The tables of every file, or on a second reading those of an overlap.
Read = Callable[[Overlap | None], Iterable[TripTable | StationTable]]


def merge_trips(read: Read, table: StationTable | None, options: PrepareOptions, again: bool = False) -> MergedTrips:
    """Return the trips of all the tables, without those that a larger table has too.

    For an append the tables are not compared, since each is then held against the dataset's fingerprints.
    Files that are read `again`, for their trips' ends or for a selection, have had their dates checked.
    """
    merged = MergedTrips(table, LatestRows(None if options.append else MOST_AT_FIRST))
    period = RequestedPeriod(options)
    packed: list[StationTable] = []
    source_by_checksum: dict[str, str] = {}
    added: dict[str, _AddedTable] = {}
    for found in read(None):
        if isinstance(found, StationTable):
            packed.append(found)
            continue
        if found.checksum in source_by_checksum and found.trips.read:
            warn(f"{found.source} is the same as {source_by_checksum[found.checksum]}, and is counted once.")
            continue
        source_by_checksum[found.checksum] = found.source
        merged.note_layout(found)
        _, hours, counts = found.trips.counts.items()
        if not again and not options.append:
            period.check_span(hours, counts, found.source)
        numbers = merged.add_table(found)
        added[found.source] = _AddedTable(
            hours=np.unique(hours[counts > 0]), details=found.details, numbers=numbers, is_totals=found.is_totals
        )
    if options.append:
        return merged
    if not merged.trips.read:
        raise InputError("The files hold no trips. Check that they are the trip files, and whole.")
    _take_back_shared_rows(merged, added, read, options)
    if packed and table is None:
        return merged.under(joined_tables(packed))
    return merged


def _take_back_shared_rows(
    merged: MergedTrips, added: dict[str, _AddedTable], read: Read, options: PrepareOptions
) -> None:
    """Read again the hours in which several tables have trips, and subtract the rows that are in two of them."""
    overlap = Overlap.of(
        hours={source: table.hours for source, table in added.items()},
        details={source: table.details for source, table in added.items()},
    )
    if not overlap.hours:
        return
    log.info(f"Comparing {len(overlap.hours):,} tables that have trips in the same hours.")
    rows = {
        found.source: replace(found.rows, station=added[found.source].numbers[found.rows.station])
        for found in read(overlap)
        if isinstance(found, TripTable) and found.rows
    }
    totals = {source for source, table in added.items() if table.is_totals}
    hour_ending = "counts" in as_list(options.hour_ending)
    for source, repeats in zip(rows, overlap.repeats(rows, totals), strict=True):
        merged.trips.take_back(repeats)
        if source in totals:
            merged.latest.add(taken_back(repeats, hour_ending))
