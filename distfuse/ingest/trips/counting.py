"""Counting the trips in one file by station and hour, as a stream."""

import os
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.data.storage import Location
from distfuse.errors import InputError, warn
from distfuse.ingest.reading.columns import (
    ARRIVAL_COUNT,
    END_ROLES,
    TOTALS,
    TRIP_ROLES,
    VAGUE_COUNT,
    best_matching,
    find_columns,
    missing_column,
)
from distfuse.ingest.reading.files import open_members
from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.tables import Table, tables_in
from distfuse.ingest.reading.values import (
    as_numbers,
    as_text,
    as_whole_numbers,
    flags,
    is_nothing,
    on_earth,
    station_key,
)
from distfuse.ingest.stations.table import StationTable, is_json, read_stations, station_tables_in
from distfuse.ingest.times.columns import TimeColumns
from distfuse.ingest.times.grammar import UNREADABLE
from distfuse.ingest.trips.tally import Tally
from distfuse.options import PrepareOptions, as_list

MICRODEGREES = 1e6  # coordinates are tallied to about 10 cm
FEWEST_SUSPECT_ROWS = 24
THREADS = min(os.cpu_count() or 1, 4)


@dataclass
class Trips:
    """Stations are numbered by their place in `ids`."""

    ids: dict[str, int] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    counts: Tally = field(default_factory=Tally)  # by hour since 1970
    unobserved: Tally = field(default_factory=Tally)  # hours whose total was left blank
    lat: Tally = field(default_factory=Tally)
    lon: Tally = field(default_factory=Tally)
    read: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    unreadable: str | None = None  # an example of a time

    def absorb(self, other: "Trips", ids: list[str] | None = None) -> None:
        """Add another's trips, perhaps under other `ids`. An empty id leaves a station out."""
        ids = list(other.ids) if ids is None else ids
        numbers = np.array([self.ids.setdefault(key, len(self.ids)) if key else -1 for key in ids], int)
        for tally in ("counts", "unobserved", "lat", "lon"):
            getattr(self, tally).absorb(getattr(other, tally), numbers)
        self.names = {
            new: other.names[old] for new, old in zip(ids, other.ids, strict=True) if old in other.names
        } | self.names
        self.read, self.unreadable = self.read + other.read, self.unreadable or other.unreadable
        self.dropped += other.dropped


@dataclass(frozen=True)
class TripTable:
    source: str
    checksum: str
    columns: dict[str, str]  # the name used for each role
    trips: Trips
    remark: str = ""


def read_trip_file(
    options: PrepareOptions, known: list[set[str]], ends: bool, file: Location
) -> list[TripTable | StationTable]:
    """`known` has the ids in each column of the station table. Some operators pack that table with their trips."""

    def is_header(header: list[str]) -> bool:
        found = _columns(header, options)
        return bool(found["station"] and (found["time"] or found["date"]))

    found: list[TripTable | StationTable] = []
    with open_members(file) as members:
        for member in members:
            for table in [None] if is_json(member) else tables_in(member, is_header, options.encoding):
                if table and table.recognised:
                    columns = _end_columns(table, options) if ends else _columns(table.header, options)
                    found.append(_TripReader(table, columns, options, known).read())
                elif packed := [other for other in station_tables_in(member, options) if other.recognised]:
                    found += [] if known or ends else [read_stations(packed[0], options)]
                elif table and not _columns(table.header, options)["station"]:
                    raise missing_column(table.name, table.header, "the start station", "--station-column")
                else:
                    raise missing_column(member.name, table.header if table else [], "the start time", "--time-column")
    return found


def _columns(header: list[str], options: PrepareOptions) -> dict[str, list[int]]:
    return {role: find_columns(header, names, getattr(options, f"{role}_column")) for role, names in TRIP_ROLES.items()}


def _end_columns(table: Table, options: PrepareOptions) -> dict[str, list[int]]:
    header, starts = table.header, _columns(table.header, options)
    starts |= {"lat": [], "lon": [], "name": []}
    ends = {
        role: find_columns(header, names, getattr(options, f"end_{role}_column")) for role, names in END_ROLES.items()
    }
    if not ends["station"] and (totals := find_columns(header, ARRIVAL_COUNT, options.count_column)):
        return starts | {"count": totals}
    if not ends["station"]:
        raise missing_column(table.name, header, "the end station", "--end-station-column")
    if not ends["time"] and not ends["date"]:
        raise missing_column(table.name, header, "the end time", "--end-time-column")
    return starts | ends


class _TripReader:
    def __init__(
        self, table: Table, found: dict[str, list[int]], options: PrepareOptions, known: list[set[str]]
    ) -> None:
        self._table = table
        self._time = TimeColumns.choose(table, found["time"], found["date"], options)
        self._at = {role: found[role][0] for role in ("station", "count", "lat", "lon", "name") if found[role]}
        if known and len(found["station"]) > 1 and (sample := next(table.batches(found["station"]), None)):
            self._at["station"] = best_matching({at: _matches(ids, known) for at, ids in sample().columns.items()})
        if "count" not in self._at and (vague := find_columns(table.header, VAGUE_COUNT)):
            sample = next(table.batches(self._time.positions), None)
            if sample and not (self._time.read(sample()).seconds % 3600).any():
                self._at["count"] = vague[0]
        self._hour_ending = "counts" in as_list(options.hour_ending)
        self._on_the_hour, self._has_hour_24 = True, False

    def read(self) -> TripTable:
        table, trips = self._table, Trips()
        for counted in _in_threads(self._count, table.batches([*self._time.positions, *self._at.values()])):
            trips.absorb(counted)
        if unreadable := trips.dropped["unreadable_time"]:
            said = f"{table.name}: {unreadable:,} of {trips.read:,} times cannot be read, such as '{trips.unreadable}'."
            if unreadable > trips.read / 2:
                raise InputError(
                    f"{said} Name the right column with --time-column, or write times as YYYY-MM-DD HH:MM."
                )
            warn(f"{said} Those trips are dropped.")
        if malformed := trips.dropped["malformed_row"]:
            warn(f"{table.name}: {malformed:,} rows are cut off or have too many fields, and are dropped.")
        self._check_totals(trips)
        names = {"time": table.header[self._time.positions[-1]]} | {r: table.header[at] for r, at in self._at.items()}
        if len(self._time.positions) > 1:
            names["date"] = table.header[self._time.positions[0]]
        return TripTable(table.name, table.checksums[-1], names, trips, table.remark)

    def _check_totals(self, trips: Trips) -> None:
        """Look for the signs of hourly totals that are being misread."""
        if not self._on_the_hour:
            return
        name, (_, hours, counts) = self._table.name, trips.counts.items()
        if len(distinct := np.unique(hours)) > 1 and not (distinct % 24).any():
            raise InputError(f"{name} has days without hours: every time is midnight. Give trips, or totals by hour.")
        if self._has_hour_24 and not self._hour_ending:
            warn(
                f"{name} has the hour 24, so it probably stamps the end of each hour. If so, add --hour-ending counts."
            )
        if "count" not in self._at and len(counts) >= FEWEST_SUSPECT_ROWS and (counts == 1).all():
            warn(f"{name} looks like totals by hour, but each row is counted as one trip. See --count-column.")
        if (counts == 0).any() and (absent := len(trips.ids) * len(distinct) - len(counts)):
            warn(f"{name} writes its zeros, yet lacks {absent:,} rows, which become 0. A blank count means unobserved.")

    def _count(self, parse: Callable[[], Batch]) -> Trips:
        batch, table, trips = parse(), self._table, Trips()
        columns = {role: batch.columns[at] for role, at in self._at.items()}
        coded = pc.fill_null(columns["station"].cast(pa.string()), "").dictionary_encode()
        keys = ["" if name.lower() in TOTALS else station_key(name) for name in coded.dictionary.to_pylist()]
        numbers = np.array([trips.ids.setdefault(key, len(trips.ids)) if key else -1 for key in keys], int)
        station = numbers[coded.indices.to_numpy()]
        stamps = self._time.read(batch)
        timed = stamps.seconds != UNREADABLE
        if (stamps.seconds[timed] % 3600).any():
            self._on_the_hour = False
        if stamps.has_hour_24:
            self._has_hour_24 = True
        if timed.any() and not stamps.has_clock:
            raise InputError(
                f"{table.name}: column '{table.header[self._time.positions[-1]]}' has days without hours. "
                "Name the column with the hour or the full time with --time-column."
            )

        # Blank rows, totals, and headers repeated where files were joined, are no trips.
        is_trip = timed.copy()
        if not timed.all():
            spelt = as_text(batch.columns[self._time.positions[-1]].filter(~timed))
            header = pc.equal(spelt, table.header[self._time.positions[-1]]).to_numpy(zero_copy_only=False)
            labels = (pc.utf8_lower(as_text(column)) for column in (spelt, columns["station"].filter(~timed)))
            total = np.any([flags(pc.is_in(label, pa.array(TOTALS))) for label in labels], axis=0)
            is_trip[~timed] = ~header & ~total & ~(is_nothing(spelt) & (station[~timed] < 0))
            trips.unreadable = next(iter(spelt.filter(is_trip[~timed])[:1].to_pylist()), None)
        usable, hour = timed & (station >= 0), (stamps.seconds - self._hour_ending * timed) // 3600
        weight = is_trip.astype(np.int64)
        if "count" in columns:
            weight, blank = self._totals(columns["count"], is_trip)
            trips.unobserved.add(station[usable & blank], hour[usable & blank])
        trips.counts.add(station[usable], hour[usable], weight[usable] if "count" in columns else None)
        trips.read = int(weight.sum()) + batch.malformed
        trips.dropped += Counter(
            malformed_row=batch.malformed,
            unreadable_time=int(weight[~timed].sum()),
            no_station=int(weight[timed & (station < 0)].sum()),
        )
        if "lat" in columns and "lon" in columns:
            lat, lon = (as_numbers(columns[axis], table.semicolons) for axis in ("lat", "lon"))
            placed = usable & on_earth(lat, lon)
            trips.lat.add(station[placed], np.rint(lat[placed] * MICRODEGREES).astype(np.int64))
            trips.lon.add(station[placed], np.rint(lon[placed] * MICRODEGREES).astype(np.int64))
        if "name" in columns:
            first_rows = np.zeros(len(trips.ids), int)
            first_rows[station[station >= 0][::-1]] = np.flatnonzero(station >= 0)[::-1]
            names = as_text(columns["name"].take(first_rows)).to_pylist()
            trips.names = {key: name for key, name in zip(trips.ids, names, strict=True) if name}
        return trips

    def _totals(self, column: pa.Array, is_trip: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        text = as_text(column)
        totals, blank = as_whole_numbers(text, self._table.semicolons), is_nothing(text)
        if (bad := is_trip & ~blank & ~((totals >= 0) & (totals < 2**31) & (totals == np.floor(totals)))).any():
            raise InputError(
                f"{self._table.name}: '{text[int(np.argmax(bad))]}' in '{self._table.header[self._at['count']]}' "
                "is not a count. Give whole numbers from 0, or leave an unobserved hour blank."
            )
        return np.where(is_trip & ~blank, totals, 0).astype(np.int64), blank


def _matches(column: pa.Array, known: list[set[str]]) -> int:
    found = pc.value_counts(as_text(column)).to_pylist()
    return max(sum(entry["counts"] for entry in found if station_key(entry["values"]) in ids) for ids in known)


def _in_threads(
    count: Callable[[Callable[[], Batch]], Trips], batches: Iterator[Callable[[], Batch]]
) -> Iterator[Trips]:
    """In order, and reading only a little ahead."""
    with ThreadPoolExecutor(THREADS) as pool:
        running: deque[Future[Trips]] = deque()
        for batch in batches:
            running.append(pool.submit(count, batch))
            if len(running) > THREADS:
                yield running.popleft().result()
        yield from (future.result() for future in running)
