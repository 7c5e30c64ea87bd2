"""Deciding what each table in a file is (trips, a column for each counter, or stations) and reading it so."""

from dataclasses import dataclass, replace

from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some
from distfuse.ingest.reading.columns import missing_column
from distfuse.ingest.reading.files import Member, open_members
from distfuse.ingest.reading.formats import tables_in
from distfuse.ingest.reading.table import Table
from distfuse.ingest.stations.feeds import is_json
from distfuse.ingest.stations.table import StationTable, read_stations, station_tables_in, whole_table
from distfuse.ingest.trips.columns import TripColumns, start_roles
from distfuse.ingest.trips.counting import TripCounter
from distfuse.ingest.trips.duplicates import Overlap
from distfuse.ingest.trips.records import TripTable
from distfuse.ingest.trips.wide import listed_counters, stacked
from distfuse.options import PrepareOptions


@dataclass(frozen=True)
class FileReader:
    options: PrepareOptions
    known: StationTable | None
    ends: bool = False  # whether to count the trips' ends
    overlap: Overlap | None = None  # on a second reading, what is wanted of it

    def __call__(self, file: Location) -> list[TripTable | StationTable]:
        found: list[TripTable | StationTable] = []
        with open_members(file) as members:
            for member in members:
                for table in [None] if is_json(member) else tables_in(member, self._is_header, self.options.encoding):
                    if self.overlap and not (table and table.name in self.overlap.hours):
                        continue
                    if table and table.recognised:
                        found.append(self._counted(table))
                    elif packed := [other for other in station_tables_in(member, self.options) if other.recognised]:
                        if not self.known and not self.ends:
                            found.append(read_stations(*whole_table(packed[0], self.options), self.options))
                    else:
                        raise self._unrecognised(member, table)
        return found

    def _is_header(self, header: list[str]) -> bool:
        found = start_roles(header, self.options)
        return bool(found["time"] or found["date"]) and (bool(found["station"]) or self._is_wide(header))

    def _is_wide(self, header: list[str]) -> bool:
        return self.known is not None and bool(listed_counters(header, self.known).any())

    def _counted(self, table: Table) -> TripTable:
        options, roles = self.options, start_roles(table.header, self.options)
        if not roles["station"] and self.known:
            table = stacked(table, list(dict.fromkeys(roles["date"] + roles["time"])), self.known)
            options = replace(options, station_column=None, count_column=None)
        return TripCounter(table, TripColumns.of(table, options, self.known, self.ends), options, self.overlap).read()

    def _unrecognised(self, member: Member, table: Table | None) -> InputError:
        if table is None:
            return InputError(f"{member.name} is JSON, which is read only for stations. Save trips as CSV or parquet.")
        has_stations = start_roles(table.header, self.options)["station"] or self._is_wide(table.header)
        role = "time" if has_stations else "station"
        if (asked := getattr(self.options, f"{role}_column")) is not None and any(table.header):
            return InputError(f"--{role}-column names '{asked}', but {table.name} has {name_some(table.header, 30)}.")
        otherwise = {
            "time": " If the day stands apart, name that with --date-column.",
            "station": " If each counter has a column of its own, give --stations a table with those names or ids.",
        }
        return missing_column(table.name, table.header, f"the start {role}", f"--{role}-column", otherwise[role])
