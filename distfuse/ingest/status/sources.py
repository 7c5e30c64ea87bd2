"""Finding what each file that is given as status holds: snapshots, a table of reports, or the feed's stations."""

import contextlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa

from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.files import Member, find_files, open_members
from distfuse.ingest.reading.formats import tables_in
from distfuse.ingest.reading.json import is_json
from distfuse.ingest.reading.names import STATION_ROLES
from distfuse.ingest.reading.table import Table
from distfuse.ingest.stations.table import StationTable, read_stations, station_tables_in, whole_table
from distfuse.ingest.status.gbfs import Document, MalformedError
from distfuse.ingest.status.tables import StatusRows, is_status_header, not_a_status_table, status_rows
from distfuse.ingest.status.tally import StatusTally
from distfuse.ingest.times.clocks import known_zone, time_zone
from distfuse.ingest.times.reader import TimeReader
from distfuse.options import PrepareOptions, ReadingOptions, as_list
from distfuse.progress import Progress

COLLECTION = "collection.json"
_OTHER_FEEDS = r"gbfs|manifest|system_|vehicle_|free_bike|geofencing|collection\.json"


def find_status_files(options: PrepareOptions) -> list[Location]:
    return list(dict.fromkeys(find_files(as_list(options.status), "status")))


def stated_zone(files: list[Location]) -> str | None:
    """The time zone in a folder from `collect`, or in a saved system_information."""
    for file in (file for file in files[::-1] if file.name == COLLECTION or "system_information" in file.name):
        with contextlib.suppress(InputError), open_members(file) as members:
            document = Document.parse(file.uri, next(members).stream.read())
            if zone := known_zone(str(document.data.get("timezone") or document.content.get("timezone"))):
                return zone.key
    return None


def collected_sizes(files: list[Location]) -> dict[str, int]:
    """Of the files that `collect` wrote. They only ever grow, so one with the same size need not be read again."""
    folders = [Location(file.uri.removesuffix(COLLECTION) + "status") for file in files if file.name == COLLECTION]
    return {(folder / name).uri: size for folder in folders for name, size in folder.files().items()}


@dataclass
class StatusReader:
    options: PrepareOptions
    tally: StatusTally
    table: StationTable | None = None  # the feed's stations; the last one is taken to be the newest
    used: set[Location] = field(default_factory=set)
    _faults: dict[Location, InputError] = field(default_factory=dict)  # why a file is not status
    _expected: set[Location] = field(default_factory=set)  # those of them that belong beside it

    def read(self, files: list[Location], may_be_empty: bool) -> None:
        """A file of another kind, or a snapshot that is cut short, is passed over if there is status in the others."""
        with Progress("Status files", len(files)) as progress:
            for file in files:
                try:
                    with open_members(file) as members:
                        for member in members:
                            self._member(file, member)
                except InputError as error:
                    if not re.search(r"\.(nd)?json", file.name) or "is truncated" not in str(error):
                        raise
                    self._faults[file] = error
                progress.advance()
        faults = sorted(self._faults.items(), key=lambda own: isinstance(own[1], MalformedError))
        unexpected = [own for own in faults if own[0] not in self._expected]
        if any(file.name == COLLECTION for file in files):
            faults = unexpected
        if not self.tally.read and (not may_be_empty or (faults and not self.used)):
            given = name_some(as_list(self.options.status))
            raise (
                (unexpected or faults)[0][1]
                if faults
                else InputError(f"{given} holds no reports of status. Check the path.")
            )
        if unexpected:
            names = name_some((file.name for file, _ in unexpected), 4)
            warn(f"{len(unexpected):,} file(s) are not read as status: {names}. {unexpected[0][1]}")
        self.tally.check()

    def _member(self, file: Location, member: Member) -> None:
        fault: InputError | None = None
        if is_json(member):
            for text in _json_texts(member):
                try:
                    self.tally.add(self._snapshot(Document.parse(member.name, text)))
                    self.used.add(file)
                except _NeedsZoneError:
                    raise
                except InputError as error:
                    fault = error
        else:
            for table in tables_in(member, partial(is_status_header, options=self.options), self.options.encoding):
                if not table.recognised:
                    fault = not_a_status_table(table, self.options)
                    continue
                self.used.add(file)
                for rows in status_rows(table, self.options):
                    self.tally.add(rows)
        if fault:
            self._faults[file] = fault
            if self._takes_stations(member) or re.search(_OTHER_FEEDS, member.name.rpartition("/")[2]):
                self._expected.add(file)

    def _snapshot(self, document: Document) -> StatusRows:
        own, zone = document.status(), time_zone(self.options.timezone)
        if document.updated is None:
            raise MalformedError(f"{document.source} has no usable time in `last_updated`.")
        if zone is None:
            raise _NeedsZoneError(
                f"{document.source} has its time in UTC. Name the city's zone with --timezone, as in --timezone "
                "Europe/Oslo, or give the feed's system_information.json too."
            )
        second = TimeReader(document.source, zone).read(pa.array([document.updated], pa.timestamp("s", "UTC"))).seconds
        station = np.arange(len(own.ids))
        return StatusRows(
            document.source, own.ids, station, second.repeat(len(station)), own.bikes, own.docks, own.renting
        )

    def _takes_stations(self, member: Member) -> bool:
        options = ReadingOptions(encoding=self.options.encoding)  # the named columns are those of --stations
        with contextlib.suppress(InputError):
            for table in station_tables_in(member, options):
                if table.recognised and not {"vehicle_id", "bike_id"} & set(table.header) and _is_a_list(table):
                    self.table = read_stations(*whole_table(table, options), options)
                    return True
        return False


def _is_a_list(table: Table) -> bool:
    """And not a log, in which each station has many rows."""
    ids = table.sample.columns[find_columns(table.header, STATION_ROLES["station"])[0]]
    return 2 * len(ids.unique()) > len(ids)


class _NeedsZoneError(InputError):
    pass


def _json_texts(member: Member) -> Iterator[bytes]:
    """One document, or one on each line."""
    member.stream.seek(0)
    rest, by_lines = b"", None
    for block in iter(partial(member.stream.read, 2**22), b""):
        rest += block
        if by_lines is None and b"\n" in rest:
            by_lines = _is_json(rest.partition(b"\n")[0])
        if by_lines:
            *lines, rest = rest.split(b"\n")
            yield from filter(bytes.strip, lines)
    if rest.strip():
        yield rest


def _is_json(text: bytes) -> bool:
    try:
        return isinstance(json.loads(text), dict)
    except (ValueError, RecursionError):
        return False
