"""Adding up the counts of all the files, so that a trip which is in two of them counts once."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from distfuse.errors import InputError, warn
from distfuse.ingest.stations.matching import match
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.ingest.trips.duplicates import Overlap
from distfuse.ingest.trips.records import Trips, TripTable
from distfuse.progress import log

UNLISTED = "?"  # before the id of a station that no table lists; the others go by their row


class MergedTrips:
    def __init__(self, table: StationTable | None) -> None:
        self.trips, self.table, self.packed = Trips(), table, False
        self.columns: list[dict[str, str]] = []
        self.matched = Counter[tuple[str, bool]]()  # trips, by how they used the table
        self.only_totals = True

    def add(self, trips: Trips) -> np.ndarray:
        """Returns our number for each of their stations."""
        ids, rows = list(trips.ids), np.full(len(trips.ids), -1)
        if self.table:
            stations, _, counts = trips.counts.items()
            totals = np.bincount(stations, counts, len(ids)).astype(int)
            reading, rows = match(self.table, ids, totals)
            self.matched[reading] += int(totals[rows >= 0].sum())
        return self.trips.absorb(
            trips, [UNLISTED + key if row < 0 else str(row) for key, row in zip(ids, rows, strict=True)]
        )

    def under(self, packed: StationTable) -> "MergedTrips":
        """The same trips, matched to a table that came among them."""
        own, trips = MergedTrips(packed), Trips()
        trips.absorb(self.trips, [key.removeprefix(UNLISTED) for key in self.trips.ids])
        own.add(trips)
        own.columns, own.only_totals, own.packed = self.columns, self.only_totals, True
        return own


# The tables of every file, or on a second reading those of an overlap.
Read = Callable[[Overlap | None], Iterable[TripTable | StationTable]]


def merge_trips(read: Read, table: StationTable | None, period: RequestedPeriod | None) -> MergedTrips:
    merged, packed, seen = MergedTrips(table), None, dict[str, str]()
    hours, details, numbers, totals = {}, {}, {}, set()
    for found in read(None):
        if isinstance(found, StationTable):
            packed = found  # the last is taken to be the newest
            continue
        if found.checksum in seen and found.trips.read:
            warn(f"{found.source} is the same as {seen[found.checksum]}, and is counted once.")
            continue
        seen[found.checksum] = source = found.source
        if found.columns not in merged.columns:
            merged.columns.append(found.columns)
            log.info(f"{source}{found.remark}: " + ", ".join(f"{k} from '{name}'" for k, name in found.columns.items()))
        _, own, counts = found.trips.counts.items()
        if period:
            period.check_span(own // 24, counts, source)
        hours[source], details[source] = np.unique(own[counts > 0]), found.details
        numbers[source] = merged.add(found.trips)
        merged.only_totals &= found.is_totals
        totals |= {source} if found.is_totals else set()
    if not merged.trips.read:
        raise InputError("The files hold no trips. Check that they are the trip files, and whole.")
    if (overlap := Overlap.of(hours, details)).hours:
        log.info(f"Comparing {len(overlap.hours):,} tables that have trips in the same hours.")
        rows = {
            found.source: replace(found.rows, station=numbers[found.source][found.rows.station])
            for found in read(overlap)
            if isinstance(found, TripTable) and found.rows
        }
        for repeats in overlap.repeats(rows, totals):
            merged.trips.take_back(repeats)
    return merged.under(packed) if packed and table is None else merged
