"""Counting the trips of one table by station and hour, in batches, so that a file need not fit in memory."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.data.steps import DAILY, HOURLY, MINUTES_PER_DAY, MINUTES_PER_HOUR, Step
from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import AlertCode, InputError, alert, warn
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
    renumbered,
    taken_back,
)
from distfuse.ingest.trips.hashing import hashed
from distfuse.ingest.trips.records import MICRODEGREES, TripRows, Trips, TripTable
from distfuse.ingest.trips.selection import Selection
from distfuse.ingest.trips.totals import label_columns, packed_labels, rows_of_totals
from distfuse.limits import local_cores
from distfuse.options import PrepareOptions, as_list
from distfuse.threads import map_in_threads

THREADS = min(local_cores(), 4)
FEWEST_TIMES_FOR_A_STEP = 12
_HEADINGS = [pattern for roles in (TRIP_ROLES, END_ROLES) for patterns in roles.values() for pattern in patterns]


class TripCounter:
    """Counts one table. With the counts come its rows' fingerprints, or given an `overlap`, the rows of its hours."""

    def __init__(
        self,
        table: Table,
        layout: TripColumns,
        options: PrepareOptions,
        overlap: Overlap | None,
        selection: Selection | None,
    ) -> None:
        self._table = table
        self._layout = layout
        self._selection = selection
        self._at = layout.at
        self._time = layout.time
        self._step = Step.asked(options.step)
        self._hour_ending = "counts" in as_list(options.hour_ending)
        self._missing_codes = missing_codes("counts", options)
        self._latest = LatestRows(None if options.append else MOST_AT_FIRST)

        # What the times have shown so far, which any batch may overturn.
        self._in_steps = layout.in_steps
        self._has_hour_24 = False
        self._stamps: list[np.ndarray] = []  # each batch's distinct ones, for as long as they are in steps

        # Single rows are kept only to look for repeats: between the tables of an overlap, or among a table's totals.
        self._overlap_hours = overlap.hours[table.name] if overlap else None
        self._keeps_rows = bool(overlap) or self._is_totals
        self._details: list[int] = []
        self._labels: list[int] = []
        if overlap:
            self._details = [layout.details[name] for name in overlap.details]
        elif self._keeps_rows:
            self._details = list(layout.details.values())
            self._labels = label_columns(table, self._details)
        identity, self._scheme = identity_columns([] if overlap else list(layout.details))
        self._identity = [layout.details[name] for name in identity]

    @property
    def _is_totals(self) -> bool:
        return "count" in self._at and (self._in_steps or self._layout.is_regular)

    def read(self) -> TripTable:
        table = self._table
        trips, rows = self._count_batches()
        found = TripTable(
            source=table.name,
            checksum=table.checksums[-1] + table.partition,
            columns=self._layout.names(table.header),
            trips=trips,
            remark=table.remark,
            details=tuple(self._layout.details),
            is_totals=self._is_totals,
        )
        if self._overlap_hours is not None:
            return replace(found, rows=rows)
        self._check(trips)
        if self._is_totals and len(rows.hour):
            self._take_back_repeats(trips, rows)
        scheme = TOTAL_ROWS if self._is_totals else self._scheme
        return replace(
            found,
            fingerprints=self._latest.rows().assign(scheme=np.int32(scheme)),
            fingerprints_from=self._latest.first_hour,
            date_order=self._time.reader.order_shown,
        )

    def _count_batches(self) -> tuple[Trips, TripRows]:
        """Return the whole table's trips and the single rows that are kept, and collect the fingerprints."""
        wanted = [*self._time.positions, *self._at.values(), *self._details, *self._identity]
        if self._selection:
            wanted += self._selection.positions
        trips = Trips()
        parts = []
        for counted, rows, marks in map_in_threads(self._count, self._table.batches(wanted), THREADS):
            numbers = trips.absorb(counted)
            if rows:
                parts.append(replace(rows, station=numbers[rows.station]))
            if marks is not None:
                self._latest.add(renumbered(marks, numbers))
        return trips, TripRows.join(parts)

    def _take_back_repeats(self, trips: Trips, rows: TripRows) -> None:
        """Subtract the rows of totals that are the sum of others, or that are there twice."""
        is_sum = rows_of_totals(rows, self._table, self._labels)
        repeated = repeated_totals(rows.at(~is_sum), self._table.name, list(trips.ids))
        for repeats in (rows.at(is_sum), repeated):
            trips.take_back(repeats)
            self._latest.add(taken_back(repeats, self._hour_ending))

    def _check(self, trips: Trips) -> None:
        name = self._table.name
        if unreadable := trips.dropped["unreadable_time"]:
            said = f"{name}: {unreadable:,} of {trips.read:,} times cannot be read, such as '{trips.unreadable}'."
            if unreadable > trips.read / 2:
                option = f"{self._layout.prefix}time-column"
                raise InputError(f"{said} Name the right column with {option}, or write times as YYYY-MM-DD HH:MM.")
            warn(f"{said} Those trips are dropped.")
        if malformed := trips.dropped["malformed_row"]:
            alert(
                AlertCode.DAMAGED_FILE,
                f"{name}: {malformed:,} rows are cut off or have too many fields, and are dropped.",
            )
        if self._selection:
            self._selection.warn_of_unknown_kinds(trips.seen)
        elif self._in_steps:  # a few selected rows say nothing of the file's steps
            self._check_steps(trips)

    def _check_steps(self, trips: Trips) -> None:
        """Refuse times whose own steps do not fit into ours, and warn of ones that seem to stamp an hour's end."""
        name = self._table.name
        if self._step != HOURLY:
            self._check_steps_fit()
        else:
            self._check_steps_are_hours(trips)
        if self._has_hour_24 and not self._hour_ending:
            warn(
                f"{name} has the hour 24, so it probably stamps the end of each hour. If so, add --hour-ending counts."
            )

    def _check_steps_fit(self) -> None:
        minutes = np.unique(np.concatenate([np.empty(0, np.int64), *self._stamps])) // 60
        theirs = Step(int(np.gcd.reduce(np.diff(minutes), initial=MINUTES_PER_DAY)))
        if len(minutes) >= FEWEST_TIMES_FOR_A_STEP and self._step.minutes % theirs.minutes:
            raise InputError(
                f"{self._table.name} has one time for each {theirs.noun}, which cannot be divided into steps of "
                f"{self._step}. Give --step {theirs}, or a multiple of it."
            )

    def _check_steps_are_hours(self, trips: Trips) -> None:
        name = self._table.name
        hours = np.unique(trips.hours)
        step = np.gcd.reduce(np.diff(hours))
        is_daily = step >= HOURS_PER_DAY and not step % HOURS_PER_DAY
        at_midnight = is_daily and not hours[0] % HOURS_PER_DAY
        if at_midnight or (is_daily and len(hours) >= FEWEST_TIMES_FOR_A_STEP):
            stamp = "midnight" if at_midnight else "the same"
            prefix = self._layout.prefix
            raise InputError(
                f"{name} has days without hours: every time is {stamp}. Give trips, or totals by hour. If the hours "
                f"stand apart, name their column with {prefix}time-column, and that of the days with "
                f"{prefix}date-column. For counts by day, give --step 1d."
            )
        if step > 1 and len(hours) >= FEWEST_TIMES_FOR_A_STEP and "count" in self._at:
            raise InputError(f"{name} has totals every {step} hours. Give trips, totals by hour, or --step {step}h.")

    def _count(self, parse: Callable[[], Batch]) -> tuple[Trips, TripRows | None, pd.DataFrame | None]:
        """Return one batch's trips, its single rows if those are kept, and its fingerprints if those are."""
        batch = parse()
        trips = Trips()
        station = self._station_numbers(batch, trips)
        seconds = self._seconds(batch)
        timed = seconds != UNREADABLE
        is_trip = timed.copy()
        if not timed.all():
            is_trip[~timed], trips.unreadable = self._untimed_trips(batch, ~timed, station[~timed] >= 0)
        selected = is_trip
        if self._selection:
            selected, trips.seen = self._selection.rows(batch, is_trip)
        usable = selected & timed & (station >= 0)
        starts = seconds - self._hour_ending * timed  # a stamp at an hour's end belongs to the second before
        hour = starts // 3600
        part = self._step.part_of_hour
        minute = hour * part if part == MINUTES_PER_HOUR else starts // (60 * part) * part

        if "count" in self._at:
            weight, blank = self._summed_totals(batch, is_trip, station)
            trips.unobserved.add(station[usable & blank], minute[usable & blank])
            trips.counts.add(station[usable], hour[usable], weight[usable])
        else:
            weight = is_trip.astype(np.int64)
            blank = np.zeros(len(is_trip), bool)
            trips.counts.add(station[usable], hour[usable])
        if part < MINUTES_PER_HOUR:
            trips.parts.add(station[usable], minute[usable], weight[usable])
        trips.read = int(weight.sum()) + batch.malformed
        trips.dropped += Counter(
            malformed_row=batch.malformed,
            not_selected=int(weight[~selected].sum()),
            unreadable_time=int(weight[selected & ~timed].sum()),
            no_station=int(weight[selected & timed & (station < 0)].sum()),
        )

        marks = None
        if self._overlap_hours is None:
            self._describe_stations(trips, batch, station, usable)
            marks = self._fingerprints(batch, np.flatnonzero(usable & ~blank), station, starts, weight)
        if not self._keeps_rows:
            return trips, None, marks
        is_kept = usable & (weight > 0)
        if self._overlap_hours is not None:
            is_kept &= np.isin(hour, self._overlap_hours)
        kept = np.flatnonzero(is_kept)
        rows = TripRows(
            station=station[kept],
            hour=hour[kept],
            minute=minute[kept],
            seconds=seconds[kept],
            weight=weight[kept],
            rest=hashed([batch.columns[at].take(kept) for at in self._details], len(kept)),
            labels=packed_labels([batch.columns[at].take(kept) for at in self._labels], len(kept)),
        )
        return trips, rows, marks

    def _station_numbers(self, batch: Batch, trips: Trips) -> np.ndarray:
        """Return each row's station as `trips` numbers it, or -1 if it has none or is a row of totals."""

        def key_of(name: str) -> str:
            if name in self._layout.word_ids:
                return name
            return "" if name.lower() in TOTALS else station_key(name)

        column = batch.columns[self._at["station"]].cast(pa.string())
        coded = pc.fill_null(column, "").dictionary_encode()
        keys = [key_of(name) for name in coded.dictionary.to_pylist()]
        return trips.numbers(keys)[coded.indices.to_numpy()]

    def _fingerprints(
        self, batch: Batch, rows: np.ndarray, station: np.ndarray, seconds: np.ndarray, trips: np.ndarray
    ) -> pd.DataFrame:
        if self._latest.first_hour is not None:
            rows = rows[seconds[rows] >= self._latest.first_hour * 3600]
        columns = [batch.columns[at] for at in self._identity]
        if len(rows) != len(station):
            columns = [column.take(rows) for column in columns]
        identity = hashed(columns, len(rows))
        return fingerprints(station=station[rows], second=seconds[rows], trips=trips[rows], identity=identity)

    def _seconds(self, batch: Batch) -> np.ndarray:
        stamps = self._time.read(batch)
        timed = stamps.seconds[stamps.seconds != UNREADABLE]
        if self._in_steps and (timed % STEP).any():
            self._in_steps = False
        if self._in_steps:
            self._stamps.append(pd.unique(timed))
        if stamps.has_hour_24:
            self._has_hour_24 = True
        if len(timed) and not stamps.has_clock and self._step != DAILY:
            raise days_without_hours(self._table, self._time, self._layout.prefix)
        return stamps.seconds

    def _untimed_trips(self, batch: Batch, rows: np.ndarray, placed: np.ndarray) -> tuple[np.ndarray, str | None]:
        """Tell which of these `rows`, whose times cannot be read, are trips, and give an example of such a time.

        Blank rows, totals, and headers repeated where files were joined, are no trips.
        """

        def text(at: int) -> pa.Array:
            return as_text(batch.columns[at].filter(rows))

        header = self._table.header
        time_at = self._time.positions[-1]
        station_at = self._at["station"]
        time = text(time_at)
        station = text(station_at)
        labels = time, station, text(self._time.positions[0])
        is_header = flags(pc.equal(time, header[time_at]))
        is_total = np.any([flags(pc.is_in(pc.utf8_lower(label), pa.array(TOTALS))) for label in labels], axis=0)
        is_trip = ~is_header & ~is_total & (placed | ~is_nothing(time))
        is_same_header = is_header & flags(pc.equal(station, header[station_at]))
        for row in np.flatnonzero((is_trip | is_header) & ~is_same_header)[:20]:
            cells = [time[row].as_py(), station[row].as_py()]
            if len(find_columns(cells, _HEADINGS)) == 2 or all(cell and cell in header for cell in cells):
                raise InputError(
                    f"{self._table.name} has a second table with other columns, from '{cells[0]}'. "
                    "Save each table as a file of its own."
                )
        examples = time.filter(is_trip)[:1].to_pylist()
        return is_trip, examples[0] if examples else None

    def _describe_stations(self, trips: Trips, batch: Batch, station: np.ndarray, usable: np.ndarray) -> None:
        """Note in `trips` what the batch says of its stations' places and names."""

        def one_row_each(rows: np.ndarray) -> dict[str, int]:
            """Return the last of these rows for each station."""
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

    def _summed_totals(self, batch: Batch, is_trip: np.ndarray, station: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's trips over all the columns of counts, and whether the row is blank.

        A blank makes the hour unobserved, except in a direction that its counter never has.
        """
        parts = [self._totals(batch, at, is_trip) for at in self._layout.counts]
        if len(parts) == 1:
            return parts[0]
        totals, blanks = map(np.array, zip(*parts, strict=True))
        is_counted = np.array([np.isin(station, station[~blank]) for blank in blanks])
        return totals.sum(axis=0), (blanks & is_counted).any(axis=0) | blanks.all(axis=0)

    def _totals(self, batch: Batch, at: int, is_trip: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return one column's counts, and which of them are blank."""
        text = as_text(batch.columns[at])
        totals = as_whole_numbers(text, self._table.semicolons)
        blank = is_nothing(text) | is_one_of(text, totals, self._missing_codes)
        is_count = (totals >= 0) & (totals < 2**31) & (totals == np.floor(totals))
        bad = is_trip & ~blank & ~is_count
        if bad.any():
            value = text[int(np.argmax(bad))]
            raise InputError(
                f"{self._table.name}: '{value}' in '{self._table.header[at]}' is not a count. "
                f"If it means that the hour was not observed, say so, as in --missing-values counts={value}."
            )
        return np.where(is_trip & ~blank, totals, 0).astype(np.int64), blank
