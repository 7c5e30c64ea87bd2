"""Deciding what each table in a file is (trips, a column for each counter, or stations) and reading it so."""

from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.compute as pc

from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading.columns import missing_column
from distfuse.ingest.reading.files import Member, open_members
from distfuse.ingest.reading.formats import tables_in
from distfuse.ingest.reading.table import Table, lacks_header
from distfuse.ingest.reading.values import as_text, is_nothing
from distfuse.ingest.stations.coordinates import coordinate_columns
from distfuse.ingest.stations.table import (
    StationTable,
    lists_each_station_once,
    read_stations,
    station_tables_in,
    whole_table,
)
from distfuse.ingest.times.columns import time_parts
from distfuse.ingest.times.reader import holds_stamps
from distfuse.ingest.trips.columns import TripColumns, start_roles
from distfuse.ingest.trips.counting import TripCounter
from distfuse.ingest.trips.duplicates import Overlap
from distfuse.ingest.trips.records import TripTable
from distfuse.ingest.trips.selection import Selection, selects_rows
from distfuse.ingest.trips.unnamed import with_roles_from_values
from distfuse.ingest.trips.wide import listed_counters, stacked
from distfuse.options import PrepareOptions


@dataclass(frozen=True)
class Headerless:
    """A table whose first row is already one of values."""

    source: str
    value_kinds: tuple[str, ...]

    def header_from(self, layouts: dict[tuple[str, ...], tuple[str, list[str]]]) -> list[str]:
        """Return the header of the latest table whose columns hold the same kinds of value."""
        for kinds, (source, header) in reversed(layouts.items()):
            if self._fits(kinds):
                warn(f"{self.source} has no header, so it is read with that of {source}.")
                return header
        raise InputError(
            f"{self.source} has no header, and no other file has its columns. Add a first row that names them."
        )

    def _fits(self, kinds: tuple[str, ...]) -> bool:
        """Tell whether each column holds the same kind of value as here. An empty one fits any."""
        if len(kinds) != len(self.value_kinds):
            return False
        pairs = zip(kinds, self.value_kinds, strict=True)
        return all(theirs == ours or not theirs or not ours for theirs, ours in pairs)


def _value_kinds(table: Table) -> tuple[str, ...]:
    """Return the kind of value that each column's first rows hold, or "" if they are empty."""

    def kind(column: pa.Array) -> str:
        text = as_text(column[:50])
        text = text.filter(~is_nothing(text))
        if not len(text):
            return ""
        if holds_stamps(text):
            return "time"
        is_decimal = pc.match_substring_regex(text, r"^-?\d+[.,]\d{3}").true_count > len(text) / 2
        return "decimal" if is_decimal else "other"

    return tuple(map(kind, table.sample.columns.values()))


@dataclass(frozen=True)
class FileReader:
    """Reads each table of one file. It is a plain record, so that it can be sent to a worker."""

    options: PrepareOptions
    known: StationTable | None
    ends: bool = False  # whether to count the trips' ends
    selects: bool = False  # whether to count only the rows that --where and --vehicles ask for
    overlap: Overlap | None = None  # on a second reading, what is wanted of it
    lent: dict[str, list[str]] = field(default_factory=dict)  # the header for each table that has none
    only: set[str] | None = None  # the tables to read, if not all

    def __call__(self, file: Location) -> list[TripTable | StationTable | Headerless]:
        found: list[TripTable | StationTable | Headerless] = []
        with open_members(file) as members:
            for member in members:
                if self.only is not None and member.name not in self.only:
                    continue
                for table in tables_in(member, self._is_header, self.options.encoding, self.lent.get(member.name)):
                    if not self.overlap or table.name in self.overlap.hours:
                        found += self._read(member, table)
        return found

    def _read(self, member: Member, table: Table) -> list[TripTable | StationTable | Headerless]:
        if table.recognised:
            return [self._counted(table, self.options)]
        if member.kind == "text" and lacks_header(table):
            return [Headerless(table.name, _value_kinds(table))]
        packed = [other for other in station_tables_in(member, self.options) if other.recognised]
        if packed and lists_each_station_once(packed[0], self.options):
            is_wanted = not self.known and not self.ends
            return [read_stations(*whole_table(packed[0], self.options), self.options)] if is_wanted else []
        completed = with_roles_from_values(table, self.known, self.options)
        if not completed:
            raise self._unrecognised(table)
        return [self._counted(*completed)]

    def _is_header(self, header: list[str]) -> bool:
        found = start_roles(header, self.options)
        has_time = bool(found["time"] or found["date"] or time_parts(header))
        return has_time and (bool(found["station"]) or self._is_wide(header))

    def _is_wide(self, header: list[str]) -> bool:
        return self.known is not None and bool(listed_counters(header, self.known).any())

    def _counted(self, table: Table, options: PrepareOptions) -> TripTable:
        """Count a table's trips. One with a column for each counter is first given a row for each instead."""
        written = table
        roles = start_roles(table.header, options)
        if not roles["station"]:
            times = list(dict.fromkeys([*roles["date"], *roles["time"], *time_parts(table.header)]))
            table = stacked(table, times, self.known, options)
            options = replace(options, station_column=None, count_column=())
            if (options.time_column or "").startswith("#"):  # its place has changed
                options = replace(options, time_column=f"#{times.index(roles['time'][0]) + 1}")
        # It is made on every reading, so that a column which is lacking is reported at once.
        selection = Selection.of(table, options) if selects_rows(options) else None
        layout = TripColumns.of(table, options, self.known, self.ends)
        counter = TripCounter(
            table, layout, options, overlap=self.overlap, selection=selection if self.selects else None
        )
        counted = counter.read()
        preview = layout.preview(table, written.header) if options.dry_run else {}
        return replace(counted, header=written.header, value_kinds=_value_kinds(written), preview=preview)

    def _unrecognised(self, table: Table) -> InputError:
        roles = start_roles(table.header, self.options)
        lacks_station = not roles["station"] and self.options.station_column is None
        if lacks_station and coordinate_columns(table, roles["lat"], roles["lon"], False):
            return InputError(
                f"{table.name} has coordinates, but no station among: {name_some(table.header, 30)}. "
                "Coordinates alone do not make stations. "
                "Give each trip a station or a zone, and name that column with --station-column."
            )
        has_stations = roles["station"] or self._is_wide(table.header)
        role = "time" if has_stations else "station"
        asked = getattr(self.options, f"{role}_column")
        if asked is not None and any(table.header):
            return InputError(f"--{role}-column names '{asked}', but {table.name} has {name_some(table.header, 30)}.")
        otherwise = {
            "time": " If the day stands apart, name that with --date-column.",
            "station": " If each counter has a column of its own, give --stations a table with those names or ids.",
        }
        return missing_column(table.name, table.header, f"the start {role}", f"--{role}-column", otherwise[role])
