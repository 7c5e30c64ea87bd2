"""Adding up the counts of all the files, so that a trip which is in two of them counts once."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from distfuse.errors import InputError, warn
from distfuse.ingest.stations.matching import match
from distfuse.ingest.stations.table import StationTable, joined_tables
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.ingest.trips.duplicates import Overlap
from distfuse.ingest.trips.fingerprints import MOST_AT_FIRST, LatestRows, taken_back
from distfuse.ingest.trips.records import Trips, TripTable
from distfuse.options import PrepareOptions, as_list
from distfuse.progress import log

UNLISTED = "?"  # before the id of a station that no table lists; the others go by their row


class MergedTrips:
    def __init__(self, table: StationTable | None, latest: LatestRows) -> None:
        self.trips, self.table, self.packed = Trips(), table, False
        self.columns: list[dict[str, str]] = []
        self.matched = Counter[tuple[str, bool]]()  # trips, by how they used the table
        self.only_totals = True
        self.latest = latest  # a part for each table
        self.date_orders = set[str]()
        self.headers: list[str] = []  # every column of every layout
        self.previews: list[dict[str, Any]] = []  # one for each layout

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
        own, trips = MergedTrips(packed, LatestRows(None)), Trips()
        numbers = trips.absorb(self.trips, [key.removeprefix(UNLISTED) for key in self.trips.ids])
        own.latest.add(_renumbered(self.latest.rows(), own.add(trips)[numbers]), self.latest.first_hour)
        own.date_orders, own.headers, own.previews = self.date_orders, self.headers, self.previews
        own.columns, own.only_totals, own.packed = self.columns, self.only_totals, True
        return own


def _renumbered(rows: pd.DataFrame, numbers: np.ndarray) -> pd.DataFrame:
    return rows.assign(station=numbers[rows["station"]].astype(np.int32))


# The tables of every file, or on a second reading those of an overlap.
Read = Callable[[Overlap | None], Iterable[TripTable | StationTable]]


def merge_trips(read: Read, table: StationTable | None, options: PrepareOptions, again: bool = False) -> MergedTrips:
    """For an append the tables are not compared, since each is then held against the dataset's fingerprints.

    Files that are read `again`, for their trips' ends or for a selection, have had their dates checked.
    """
    merged = MergedTrips(table, LatestRows(None if options.append else MOST_AT_FIRST))
    packed, seen, period = list[StationTable](), dict[str, str](), RequestedPeriod(options)
    hours, details, numbers, totals = {}, {}, {}, set()
    for found in read(None):
        if isinstance(found, StationTable):
            packed.append(found)
            continue
        if found.checksum in seen and found.trips.read:
            warn(f"{found.source} is the same as {seen[found.checksum]}, and is counted once.")
            continue
        seen[found.checksum] = source = found.source
        if found.columns not in merged.columns:
            merged.columns.append(found.columns)
            merged.headers += found.header
            merged.previews += [found.preview] * bool(found.preview)
            log.info(f"{source}{found.remark}: " + ", ".join(f"{k} from '{name}'" for k, name in found.columns.items()))
        _, own, counts = found.trips.counts.items()
        if not again and not options.append:
            period.check_span(own, counts, source)
        hours[source], details[source] = np.unique(own[counts > 0]), found.details
        numbers[source] = merged.add(found.trips)
        if found.fingerprints is not None:
            merged.latest.add(_renumbered(found.fingerprints, numbers[source]), found.fingerprints_from)
        merged.date_orders |= {found.date_order} if found.date_order else set()
        merged.only_totals &= found.is_totals or not len(own)
        totals |= {source} if found.is_totals else set()
    if options.append:
        return merged
    if not merged.trips.read:
        raise InputError("The files hold no trips. Check that they are the trip files, and whole.")
    if (overlap := Overlap.of(hours, details)).hours:
        log.info(f"Comparing {len(overlap.hours):,} tables that have trips in the same hours.")
        rows = {
            found.source: replace(found.rows, station=numbers[found.source][found.rows.station])
            for found in read(overlap)
            if isinstance(found, TripTable) and found.rows
        }
        for source, repeats in zip(rows, overlap.repeats(rows, totals), strict=True):
            merged.trips.take_back(repeats)
            if source in totals:
                merged.latest.add(taken_back(repeats, "counts" in as_list(options.hour_ending)))
    return merged.under(joined_tables(packed)) if packed and table is None else merged
