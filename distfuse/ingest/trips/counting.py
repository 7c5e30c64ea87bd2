"""Counting the trips of one table by station and hour, in batches, so that a file need not fit in memory."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.errors import InputError, warn
from distfuse.ingest.covariates.rules import missing_codes
from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.names import END_ROLES, TOTALS, TRIP_ROLES
from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_text, as_whole_numbers, flags, is_nothing, is_one_of, station_key
from distfuse.ingest.stations.coordinates import coordinates, on_earth
from distfuse.ingest.times.grammar import UNREADABLE
from distfuse.ingest.trips.columns import TripColumns, days_without_hours
from distfuse.ingest.trips.count_columns import STEP
from distfuse.ingest.trips.duplicates import Overlap, repeated_totals
from distfuse.ingest.trips.fingerprints import (
    MOST_AT_FIRST,
    TOTAL_ROWS,
    LatestRows,
    fingerprints,
    identity_columns,
    taken_back,
)
from distfuse.ingest.trips.hashing import hashed
from distfuse.ingest.trips.records import MICRODEGREES, TripRows, Trips, TripTable
from distfuse.ingest.trips.selection import Selection
from distfuse.ingest.trips.totals import label_columns, packed_labels, rows_of_totals
from distfuse.limits import local_cores
from distfuse.options import PrepareOptions, as_list

T = TypeVar("T")
THREADS = min(local_cores(), 4)
FEWEST_TIMES_FOR_A_STEP = 12
_HEADINGS = [pattern for roles in (TRIP_ROLES, END_ROLES) for own in roles.values() for pattern in own]


class TripCounter:
    """Given an `overlap`, it returns the single rows of those hours. Otherwise it returns fingerprints."""

    def __init__(
        self,
        table: Table,
        layout: TripColumns,
        options: PrepareOptions,
        overlap: Overlap | None,
        selection: Selection | None,
    ) -> None:
        self._selection = selection
        self._table, self._layout, self._at, self._time = table, layout, layout.at, layout.time
        self._hour_ending, self._codes = "counts" in as_list(options.hour_ending), missing_codes("counts", options)
        self._in_steps, self._has_hour_24 = layout.in_steps, False
        self._hours = overlap.hours[table.name] if overlap else None
        self._keeps_rows = bool(overlap) or ("count" in self._at and (layout.in_steps or layout.is_regular))
        details = overlap.details if overlap else layout.details if self._keeps_rows else ()
        self._details = [layout.details[name] for name in details]
        self._labels = label_columns(table, self._details) if not overlap else []
        identity, self._scheme = identity_columns([] if overlap else list(layout.details))
        self._identity = [layout.details[name] for name in identity]
        self._latest = LatestRows(None if options.append else MOST_AT_FIRST)

    def read(self) -> TripTable:
        table, trips, parts = self._table, Trips(), []
        wanted = [*self._time.positions, *self._at.values(), *self._details, *self._identity]
        wanted += self._selection.positions if self._selection else []
        for counted, rows, marks in _in_threads(self._count, table.batches(wanted)):
            numbers = trips.absorb(counted)
            parts += [replace(rows, station=numbers[rows.station])] if rows else []
            if marks is not None:
                self._latest.add(marks.assign(station=numbers[marks["station"]].astype(np.int32)))
        rows, is_totals = TripRows.join(parts), "count" in self._at and (self._in_steps or self._layout.is_regular)
        names, details = self._layout.names(table.header), tuple(self._layout.details)
        found = TripTable(
            table.name, table.checksums[-1] + table.partition, names, trips, table.remark, details, is_totals
        )
        if self._hours is not None:
            return replace(found, rows=rows)
        self._check(trips)
        if is_totals and len(rows.hour):
            sums = rows_of_totals(rows, table, self._labels)
            for repeats in (rows.at(sums), repeated_totals(rows.at(~sums), table.name, list(trips.ids))):
                trips.take_back(repeats)
                self._latest.add(taken_back(repeats, self._hour_ending))
        return replace(
            found,
            fingerprints=self._latest.rows().assign(scheme=np.int32(TOTAL_ROWS if is_totals else self._scheme)),
            fingerprints_from=self._latest.first_hour,
            date_order=self._time.reader.order_shown,
        )

    def _check(self, trips: Trips) -> None:
        name = self._table.name
        if unreadable := trips.dropped["unreadable_time"]:
            said = f"{name}: {unreadable:,} of {trips.read:,} times cannot be read, such as '{trips.unreadable}'."
            if unreadable > trips.read / 2:
                option = f"{self._layout.prefix}time-column"
                raise InputError(f"{said} Name the right column with {option}, or write times as YYYY-MM-DD HH:MM.")
            warn(f"{said} Those trips are dropped.")
        if malformed := trips.dropped["malformed_row"]:
            warn(f"{name}: {malformed:,} rows are cut off or have too many fields, and are dropped.")
        if self._selection:
            self._selection.warn_of_unknown_kinds(trips.seen)
        elif self._in_steps:  # a few selected rows say nothing of the file's steps
            self._check_steps(trips)

    def _check_steps(self, trips: Trips) -> None:
        name = self._table.name
        hours = np.unique(trips.counts.items()[1])
        step = np.gcd.reduce(np.diff(hours))
        if step >= 24 and not step % 24 and (not hours[0] % 24 or len(hours) >= FEWEST_TIMES_FOR_A_STEP):
            stamp = "midnight" if not hours[0] % 24 else "the same"
            prefix = self._layout.prefix
            raise InputError(
                f"{name} has days without hours: every time is {stamp}. Give trips, or totals by hour. If the hours "
                f"stand apart, name their column with {prefix}time-column, "
                f"and that of the days with {prefix}date-column."
            )
        if step > 1 and len(hours) >= FEWEST_TIMES_FOR_A_STEP and "count" in self._at:
            raise InputError(f"{name} has totals every {step} hours. Give trips, or totals by hour.")
        if self._has_hour_24 and not self._hour_ending:
            warn(
                f"{name} has the hour 24, so it probably stamps the end of each hour. If so, add --hour-ending counts."
            )

    def _count(self, parse: Callable[[], Batch]) -> tuple[Trips, TripRows | None, pd.DataFrame | None]:
        batch, trips = parse(), Trips()
        coded = pc.fill_null(batch.columns[self._at["station"]].cast(pa.string()), "").dictionary_encode()
        names, words = coded.dictionary.to_pylist(), self._layout.word_ids
        keys = [name if name in words else "" if name.lower() in TOTALS else station_key(name) for name in names]
        station, seconds = trips.numbers(keys)[coded.indices.to_numpy()], self._seconds(batch)
        timed = seconds != UNREADABLE
        is_trip = timed.copy()
        if not timed.all():
            is_trip[~timed], trips.unreadable = self._untimed_trips(batch, ~timed, station[~timed] >= 0)
        selected = is_trip
        if self._selection:
            selected, trips.seen = self._selection.rows(batch, is_trip)
        usable = selected & timed & (station >= 0)
        weight, blank = is_trip.astype(np.int64), np.zeros(len(is_trip), bool)
        hour = (starts := seconds - self._hour_ending * timed) // 3600
        if "count" in self._at:
            weight, blank = self._added(batch, is_trip, station)
            trips.unobserved.add(station[usable & blank], hour[usable & blank])
        trips.counts.add(station[usable], hour[usable], weight[usable] if "count" in self._at else None)
        trips.read = int(weight.sum()) + batch.malformed
        trips.dropped += Counter(
            malformed_row=batch.malformed,
            not_selected=int(weight[~selected].sum()),
            unreadable_time=int(weight[selected & ~timed].sum()),
            no_station=int(weight[selected & timed & (station < 0)].sum()),
        )
        marks = None
        if self._hours is None:
            self._describe_stations(trips, batch, station, usable)
            marks = self._fingerprints(batch, np.flatnonzero(usable & ~blank), station, starts, weight)
        if not self._keeps_rows:
            return trips, None, marks
        kept = np.flatnonzero(usable & (weight > 0) & (self._hours is None or np.isin(hour, self._hours)))
        rest = hashed([batch.columns[at].take(kept) for at in self._details], len(kept))
        labels = packed_labels([batch.columns[at].take(kept) for at in self._labels], len(kept))
        return trips, TripRows(station[kept], hour[kept], seconds[kept], weight[kept], rest, labels), marks

    def _fingerprints(
        self, batch: Batch, rows: np.ndarray, station: np.ndarray, seconds: np.ndarray, trips: np.ndarray
    ) -> pd.DataFrame:
        if self._latest.first_hour is not None:
            rows = rows[seconds[rows] >= self._latest.first_hour * 3600]
        columns = [
            batch.columns[at] if len(rows) == len(station) else batch.columns[at].take(rows) for at in self._identity
        ]
        identity = hashed(columns, len(rows))
        return fingerprints(station=station[rows], second=seconds[rows], trips=trips[rows], identity=identity)

    def _seconds(self, batch: Batch) -> np.ndarray:
        stamps = self._time.read(batch)
        timed = stamps.seconds[stamps.seconds != UNREADABLE]
        if self._in_steps and (timed % STEP).any():
            self._in_steps = False
        if stamps.has_hour_24:
            self._has_hour_24 = True
        if len(timed) and not stamps.has_clock:
            raise days_without_hours(self._table, self._time, self._layout.prefix)
        return stamps.seconds

    def _untimed_trips(self, batch: Batch, rows: np.ndarray, placed: np.ndarray) -> tuple[np.ndarray, str | None]:
        """Blank rows, totals, and headers repeated where files were joined, are no trips. Also gives an example."""
        positions = self._time.positions[-1], self._at["station"]
        time, station = (as_text(batch.columns[at].filter(rows)) for at in positions)
        header = flags(pc.equal(time, self._table.header[positions[0]]))
        labels = time, station, as_text(batch.columns[self._time.positions[0]].filter(rows))
        total = np.any([flags(pc.is_in(pc.utf8_lower(own), pa.array(TOTALS))) for own in labels], axis=0)
        is_trip = ~header & ~total & (placed | ~is_nothing(time))
        same_header = header & flags(pc.equal(station, self._table.header[positions[1]]))
        for row in np.flatnonzero((is_trip | header) & ~same_header)[:20]:
            cells = [time[row].as_py(), station[row].as_py()]
            if len(find_columns(cells, _HEADINGS)) == 2 or all(cell and cell in self._table.header for cell in cells):
                raise InputError(
                    f"{self._table.name} has a second table with other columns, from '{cells[0]}'. "
                    "Save each table as a file of its own."
                )
        return is_trip, next(iter(time.filter(is_trip)[:1].to_pylist()), None)

    def _describe_stations(self, trips: Trips, batch: Batch, station: np.ndarray, usable: np.ndarray) -> None:
        def one_row_each(rows: np.ndarray) -> dict[str, int]:
            """The last of these."""
            last = np.full(len(trips.ids), -1)
            last[station[rows]] = rows
            return {key: row for key, row in zip(trips.ids, last.tolist(), strict=True) if row >= 0}

        if "lat" in self._at:
            lat, lon = coordinates(self._table, batch.columns, (self._at["lat"], self._at["lon"]))
            placed = np.flatnonzero(usable & on_earth(lat, lon))
            trips.lat.add(station[placed], np.rint(lat[placed] * MICRODEGREES).astype(np.int64))
            trips.lon.add(station[placed], np.rint(lon[placed] * MICRODEGREES).astype(np.int64))
            trips.last_places = {key: (lat[row], lon[row]) for key, row in one_row_each(placed).items()}
        if "name" in self._at:
            firsts = one_row_each(np.flatnonzero(station >= 0)[::-1])
            names = as_text(batch.columns[self._at["name"]].take(np.fromiter(firsts.values(), int))).to_pylist()
            trips.names = {key: name for key, name in zip(firsts, names, strict=True) if name}

    def _added(self, batch: Batch, is_trip: np.ndarray, station: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A blank makes the hour unobserved, except in a direction that its counter never has."""
        parts = [self._totals(batch, at, is_trip) for at in self._layout.counts]
        if len(parts) == 1:
            return parts[0]
        totals, blanks = map(np.array, zip(*parts, strict=True))
        is_counted = np.array([np.isin(station, station[~own]) for own in blanks])
        return totals.sum(axis=0), (blanks & is_counted).any(axis=0) | blanks.all(axis=0)

    def _totals(self, batch: Batch, at: int, is_trip: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        text = as_text(batch.columns[at])
        totals = as_whole_numbers(text, self._table.semicolons)
        blank = is_nothing(text) | is_one_of(text, totals, self._codes)
        if (bad := is_trip & ~blank & ~((totals >= 0) & (totals < 2**31) & (totals == np.floor(totals)))).any():
            value = text[int(np.argmax(bad))]
            raise InputError(
                f"{self._table.name}: '{value}' in '{self._table.header[at]}' is not a count. "
                f"If it means that the hour was not observed, say so, as in --missing-values counts={value}."
            )
        return np.where(is_trip & ~blank, totals, 0).astype(np.int64), blank


def _in_threads(count: Callable[[Callable[[], Batch]], T], batches: Iterator[Callable[[], Batch]]) -> Iterator[T]:
    """In order, and reading only a little ahead."""
    with ThreadPoolExecutor(THREADS) as pool:
        running: deque[Future[T]] = deque()
        for batch in batches:
            running.append(pool.submit(count, batch))
            if len(running) > THREADS:
                yield running.popleft().result()
        yield from (future.result() for future in running)
