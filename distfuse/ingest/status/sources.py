"""Finding what each file that is given as status holds: snapshots, a table of reports, or the feed's stations."""

import contextlib
import io
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from distfuse.data.storage import Location
from distfuse.errors import AlertCode, InputError, alert, name_some, warn
from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.files import Member, find_files, open_members
from distfuse.ingest.reading.formats import tables_in
from distfuse.ingest.reading.json import is_json
from distfuse.ingest.reading.names import STATION_ROLES
from distfuse.ingest.reading.table import Table
from distfuse.ingest.stations.table import StationTable, read_stations, station_tables_in, whole_table
from distfuse.ingest.status.columns import ColumnNames, column_like_free_docks
from distfuse.ingest.status.gbfs import Document, MalformedError, records
from distfuse.ingest.status.snapshot_times import SnapshotTimes
from distfuse.ingest.status.snapshots import is_status, not_status, snapshot_rows, vehicle_kinds
from distfuse.ingest.status.tables import StatusTable
from distfuse.ingest.status.tally import StatusTally
from distfuse.ingest.times.clocks import known_zone
from distfuse.options import PrepareOptions, ReadingOptions, as_list
from distfuse.progress import Progress

COLLECTION = "collection.json"
_OTHER_FEEDS = r"gbfs|manifest|system_|vehicle_|free_bike|geofencing|collection\.json"
_COLLECTED_COLUMNS = ColumnNames(given={"docks": ["docks"]})  # whatever the user says of other tables


def find_status_files(options: PrepareOptions) -> list[Location]:
    return list(dict.fromkeys(find_files(as_list(options.status), "status")))


def _documents_named(files: list[Location], pattern: str) -> Iterator[Document]:
    """Yield the documents whose names match, the last and so probably newest first. Unreadable ones are passed over."""
    named = (file for file in reversed(files) if re.search(pattern, file.name))
    for file in named:
        with contextlib.suppress(InputError), open_members(file) as members:
            first_text = next(_json_texts(next(members)), b"")
            yield Document.parse(file.uri, first_text)


def stated_zones(files: list[Location]) -> Iterator[tuple[str, str]]:
    """Each time zone in a folder from `collect` or in a saved system_information, with the file that names it."""
    for document in _documents_named(files, rf"^{COLLECTION}$|system_information"):
        if zone := document.get("timezone"):
            yield str(zone), document.source


def stated_zone(files: list[Location]) -> str | None:
    """The first of the `stated_zones` that exists."""
    return next((name for name, _ in stated_zones(files) if known_zone(name)), None)


def stated_kinds(files: list[Location]) -> dict[str, str]:
    """The kinds of vehicle in any saved vehicle_types."""
    kinds: dict[str, str] = {}
    for document in _documents_named(files, "vehicle_types"):
        kinds = vehicle_kinds(document) | kinds
    return kinds


def collected_sizes(files: list[Location]) -> dict[str, int]:
    """Return the sizes of the files that `collect` wrote. They only grow, so one of the same size has nothing new."""
    return {(folder / name).uri: size for folder in _collected(files) for name, size in folder.files().items()}


def _collected(files: list[Location]) -> list[Location]:
    return [Location(file.uri.removesuffix(COLLECTION) + "status") for file in files if file.name == COLLECTION]


@dataclass
class StatusReader:
    files: list[Location]
    options: PrepareOptions
    tally: StatusTally
    names: ColumnNames
    kinds: dict[str, str]  # of the vehicles, by the id of their type
    table: StationTable | None = None  # the feed's stations; the last one is taken to be the newest
    unfinished: set[str] = field(default_factory=set)  # the files with reports that a later append may want
    used: set[Location] = field(default_factory=set)
    like_free_docks: str | None = None  # a column that was not recognised, in a table that seemed to have none
    _faults: dict[Location, InputError] = field(default_factory=dict)  # why a file is not status
    _expected: set[Location] = field(default_factory=set)  # those of them that belong beside it
    _doubts: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._times = SnapshotTimes(self.options.timezone, partial(stated_zones, self.files))
        self._collected = tuple(f"{folder}/" for folder in _collected(self.files))

    def read(self) -> None:
        """Add every report to the tally. Nothing is said until `check`, since the files may be read a second time."""
        with Progress("Status files", len(self.files)) as progress:
            for file in self.files:
                later_before = self.tally.later
                try:
                    with open_members(file) as members:
                        for member in members:
                            self._member(file, member)
                except InputError as error:
                    is_snapshot = re.search(r"\.(nd)?json", file.name) and "is truncated" in str(error)
                    is_damage = re.search(r"truncated|damaged|is not text", str(error))
                    if not is_snapshot and not (is_damage and file.uri.startswith(self._collected)):
                        raise
                    self._faults[file] = error
                if self.tally.later > later_before:
                    self.unfinished.add(file.uri)
                progress.advance()

    def check(self) -> None:
        """A file of another kind, or a snapshot that is cut short, is passed over if there is status in the others."""
        damaged = [file for file in self._faults if file.uri.startswith(self._collected)]
        if damaged and (self.tally.read or self.options.append):
            alert(
                AlertCode.DAMAGED_FILE,
                f"These files of the feed are damaged, and are passed over: {name_some(damaged, 4)}. "
                "Restore them from a copy, or do without their reports.",
            )
            self._faults = {file: error for file, error in self._faults.items() if file not in damaged}
        faults = dict(sorted(self._faults.items(), key=lambda fault: isinstance(fault[1], MalformedError)))
        unexpected = {file: error for file, error in faults.items() if file not in self._expected}
        if self._collected:
            faults = unexpected
        if not self.tally.read and faults and not (self.options.append and self.used):
            raise next(iter((unexpected or faults).values()))
        if not self.tally.read and not self.options.append:
            raise InputError(f"{name_some(as_list(self.options.status))} holds no reports of status. Check the path.")
        if unexpected:
            names = name_some((file.name for file in unexpected), 4)
            warn(f"{len(unexpected):,} file(s) are not read as status: {names}. {next(iter(unexpected.values()))}")
        for doubt in self._doubts.values():
            warn(doubt)
        self._times.check()
        self.tally.check()

    def _member(self, file: Location, member: Member) -> None:
        is_documents = is_json(member) and not self._is_a_record_on_each_line(member)
        faults = list(self._documents(file, member) if is_documents else self._tables(file, member))
        if faults:
            self._faults[file] = faults[-1]
            if self._takes_stations(member) or re.search(_OTHER_FEEDS, member.name.rpartition("/")[2]):
                self._expected.add(file)

    def _is_a_record_on_each_line(self, member: Member) -> bool:
        member.stream.seek(0)
        first_line = member.stream.read(2**14).partition(b"\n")[0]
        with contextlib.suppress(InputError):
            document = Document.parse(member.name, first_line)
            if isinstance(document.content, dict) and not document.stations:
                return any(map(self.names.roles_in, tables_in(member, self.names.is_header)))
        return False

    def _documents(self, file: Location, member: Member) -> Iterator[InputError]:
        """Read the JSON documents of a member, and yield the fault of each that is no status."""
        for text in _json_texts(member):
            try:
                whole = Document.parse(member.name, text)
            except MalformedError as error:
                yield error
                continue
            listed = [Document(member.name, item) for item in records(whole.content)]
            is_list_of_documents = listed and listed[0].stations
            documents = listed if is_list_of_documents else [whole]
            for document in documents:
                yield from self._document(file, document)

    def _document(self, file: Location, document: Document) -> Iterator[InputError]:
        not_renting = as_list(self.options.not_renting)
        if is_status(document):
            rows = self._times.stamped(document, snapshot_rows(document, self.kinds, not_renting))
            if rows:
                self.tally.add(rows)
                self.used.add(file)
                return
            fault: InputError = MalformedError(f"{document.source} has no usable time in `last_updated`.")
        else:
            fault = not_status(document)
        # It is no GBFS, but may be a list of records with any other names.
        as_table = Member(document.source, "text", io.BytesIO(json.dumps(document.content).encode()))
        try:
            tables = list(tables_in(as_table, self.names.is_header)) if is_json(as_table) else []
        except InputError:
            tables = []
        were_read = [self._table(file, table) for table in tables]
        if not any(were_read):
            is_gbfs = document.get("ttl") is not None or document.get("last_updated") is not None
            yield self.names.not_a_status_table(tables[0]) if tables and not is_gbfs else fault

    def _tables(self, file: Location, member: Member) -> Iterator[InputError]:
        """Read the tables of a member, and yield the fault of each that is no status."""
        for table in tables_in(member, self._names_for(file).is_header, self.options.encoding):
            if not self._table(file, table):
                yield self.names.not_a_status_table(table)

    def _names_for(self, file: Location) -> ColumnNames:
        return _COLLECTED_COLUMNS if file.uri.startswith(self._collected) else self.names

    def _table(self, file: Location, table: Table) -> bool:
        """Read the table if it is one of status, and return whether it is."""
        names = self._names_for(file)
        roles = names.roles_in(table)
        if roles is None:
            return False
        self.used.add(file)
        status = StatusTable(
            table=table, roles=roles, names=names, options=self.options, kinds=self.kinds, doubts=self._doubts
        )
        if not roles["docks"] and not names.says_none("docks") and not self.like_free_docks:
            self.like_free_docks = column_like_free_docks(table, roles)
        for rows in status.rows():
            self.tally.add(rows)
        return True

    def _takes_stations(self, member: Member) -> bool:
        """Keep the member as the feed's table of stations if it is one, and return whether it is."""
        options = ReadingOptions(encoding=self.options.encoding)  # the named columns are those of --stations
        with contextlib.suppress(InputError):
            for table in station_tables_in(member, options):
                if table.recognised and not {"vehicle_id", "bike_id"} & set(table.header) and _is_a_list(table):
                    self.table = read_stations(*whole_table(table, options), options)
                    return True
        return False


def _is_a_list(table: Table) -> bool:
    """Whether the table lists stations, and is not a log in which each has many rows."""
    position = find_columns(table.header, STATION_ROLES["station"])[0]
    ids = table.sample.columns[position]
    return 2 * len(ids.unique()) > len(ids)


def _json_texts(member: Member) -> Iterator[bytes]:
    """Yield the member's one document, or that on each of its lines."""
    member.stream.seek(0)
    rest = b""
    by_lines = None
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
        return isinstance(json.loads(text), dict | list)
    except (ValueError, RecursionError):
        return False
