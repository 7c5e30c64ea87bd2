"""Reading the trip files of one command, and placing what they hold at a dataset's stations."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data.folders import STAGING
from distfuse.data.storage import Location, PathLike
from distfuse.data.times import HOURS_PER_DAY, occurrences
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.covariates.rules import scoped_entries
from distfuse.ingest.datasets.ledger import ENDS, SELECTED, STARTS
from distfuse.ingest.reading.columns import named_column
from distfuse.ingest.reading.files import find_files
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.times.clocks import check_clocks_name_files
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.ingest.trips.columns import PREVIEW_ROWS
from distfuse.ingest.trips.duplicates import Overlap
from distfuse.ingest.trips.fingerprints import hours_of_rows
from distfuse.ingest.trips.grid import BLANK, HourlyCounts
from distfuse.ingest.trips.merging import MergedTrips, merge_trips
from distfuse.ingest.trips.records import TripTable
from distfuse.ingest.trips.selection import selects_rows
from distfuse.ingest.trips.sources import FileReader, Headerless
from distfuse.ingest.trips.station_list import COUNTED_TWICE, UNKNOWN, UNPLACED
from distfuse.options import STATION_COLUMNS, PrepareOptions, as_list
from distfuse.progress import Progress

# Like `map`: a function's result for each file, in order.
FileMapper = Callable[[Callable[[Location], Any], list[Location]], Iterable[Any]]
# What each reading of the files counted, by the name of its side in the ledger.
Readings = dict[str, MergedTrips]


@dataclass(frozen=True)
class TripFiles:
    """The trip files of one command, which are read once for each side of the ledger."""

    files: list[Location]
    options: PrepareOptions
    map_files: FileMapper
    lent: dict[str, list[str]] = field(default_factory=dict)  # the header for each table that has none

    def check_clocks(self, remembered: Sequence[str] = ()) -> None:
        """Check that --trip-timezone names these files. Entries that are `remembered` may name earlier ones."""
        given = [entry for entry in as_list(self.options.trip_timezone) if entry not in remembered]
        check_clocks_name_files("--trip-timezone", scoped_entries(given), self.files)

    def starts(self, table: StationTable | None) -> MergedTrips:
        """Count the starts of all the trips, at the stations of the `table` if there is one."""
        return merge_trips(partial(self._read, FileReader(self.options, table)), table, self.options)

    def sides(self, starts: MergedTrips) -> Readings:
        """Return the `starts`, followed by the ends or the selected starts if the dataset is to count those."""
        if self.options.arrivals:
            return {STARTS: starts, ENDS: self._ends(starts)}
        if selects_rows(self.options):
            return {STARTS: starts, SELECTED: self._selected(starts)}
        return {STARTS: starts}

    def _selected(self, starts: MergedTrips) -> MergedTrips:
        # A table that was found later could change which columns are read.
        table = None if starts.packed else starts.table
        reader = FileReader(self.options, table, selects=True)
        merged = merge_trips(partial(self._read, reader), table, self.options, again=True)
        return merged.under(starts.table) if starts.table and not merged.table else merged

    def _ends(self, starts: MergedTrips) -> MergedTrips:
        reader = FileReader(self.options, starts.table, ends=True, selects=True)
        merged = merge_trips(partial(self._read, reader), starts.table, self.options, again=True)
        if all("count" not in found for found in merged.columns):
            # A row with neither an end time nor an end station was taken for a blank one.
            unended = max(starts.trips.read - merged.trips.read, 0)
            merged.trips.dropped["no_station"] += unended
            merged.trips.read += unended
        return merged

    def _read(self, reader: FileReader, overlap: Overlap | None) -> Iterator[Any]:
        """Yield what each table holds. Those without a header come last, once they can borrow another's."""
        files = self.files
        if overlap:
            files = [file for file in files if any(source.startswith(file.uri) for source in overlap.hours)]
        reader = replace(reader, overlap=overlap, lent=dict(self.lent))
        waiting: dict[Location, list[Headerless]] = {}
        layouts = {}
        with Progress("Files", len(files)) as progress:
            for file, tables in zip(files, self.map_files(reader, files), strict=True):
                progress.advance()
                for table in tables:
                    if isinstance(table, Headerless):
                        waiting.setdefault(file, []).append(table)
                        continue
                    if isinstance(table, TripTable):
                        layouts[table.value_kinds] = table.source, table.header
                    yield table
        if not waiting:
            return
        headerless = [table for tables in waiting.values() for table in tables]
        for table in headerless:
            self.lent[table.source] = table.header_from(layouts)
        reader = replace(reader, lent=dict(self.lent), only={table.source for table in headerless})
        for tables in self.map_files(reader, list(waiting)):
            yield from tables


def find_trip_files(
    given: Sequence[PathLike], out: Location, stored: set[str], options: PrepareOptions
) -> list[Location]:
    """Return each file once, without the other inputs and the dataset's `stored` files, which may lie among them."""
    others = {out / name for name in stored}
    others.update(find_files(as_list(options.stations) + as_list(options.covariates)))
    staging = f"{out}/{STAGING}/"
    found = [file for file in find_files(given) if file not in others and not file.uri.startswith(staging)]
    files = list(dict.fromkeys(found))
    if len(files) < len(found):
        repeated = (file for file in files if found.count(file) > 1)
        warn(f"These files are given twice, and counted once: {name_some(repeated)}.")
    return files


def preview_of(merged: MergedTrips, options: PrepareOptions, tables: dict[str, pd.DataFrame | None]) -> dict[str, Any]:
    """Return what a dry run adds to the account: each layout of the files, and the first rows of the other tables."""
    if not options.dry_run:
        return {}
    firsts = {
        name: table.head(PREVIEW_ROWS).astype(str).to_dict("records")
        for name, table in tables.items()
        if table is not None
    }
    return {"preview": {"files": merged.previews, **firsts}}


def check_columns_were_found(merged: MergedTrips, options: PrepareOptions) -> None:
    """Refuse an option that names a column which no file has. It may be lacking from some."""
    used = [name for found in merged.columns for name in found.values()]
    used += merged.headers
    if merged.table:
        used += merged.table.header
    for role in ("time", "date", "station", "count", "exposure", *STATION_COLUMNS):
        for asked in as_list(getattr(options, f"{role}_column")):
            if asked != "none" and not asked.startswith("#") and named_column(used, asked) is None:
                raise InputError(f"--{role}-column names '{asked}', which no file has. Check its spelling.")


@dataclass(frozen=True)
class Placement:
    """Turns the files' stations and stamps into the dataset's."""

    rows: np.ndarray  # for each station of the files: its row, UNKNOWN or UNPLACED
    options: PrepareOptions

    def _late_clocks(self, hours: np.ndarray) -> np.ndarray:
        """Tell which hours the clocks skip. A stamp in one is from a clock that was not yet put forward."""
        position, distinct = pd.factorize(hours)
        return (occurrences(distinct, self.options.timezone) == 0)[position]

    def cells(self, merged: MergedTrips) -> HourlyCounts:
        """Return the files' counts and blanks, and why the other trips were dropped."""
        trips = merged.trips
        has_parts = not trips.parts.is_empty
        counts = HourlyCounts.at_minutes(*trips.parts.items()) if has_parts else HourlyCounts(*trips.counts.items())
        blanks = HourlyCounts.at_minutes(*trips.unobserved.items())
        blanks.count = np.full(len(blanks.hour), BLANK)
        if len(blanks.hour):  # each of which was tallied as a count of 0 too
            counts = counts.at((counts.count > 0) | ~np.isin(counts.keys, blanks.keys))
        cells = HourlyCounts.join([counts, blanks])
        cells.dropped = dict(+merged.trips.dropped)
        late = self._late_clocks(cells.hour)
        cells.station = self.rows.astype(np.int32)[cells.station]
        cells.hour = (cells.hour + late).astype(np.int32)
        cells.drop("outside_period", late & (cells.count <= 0))
        cells.drop("unknown_station", cells.station == UNKNOWN)
        cells.drop("duplicate", cells.station == COUNTED_TWICE)
        cells.drop("no_coordinates", cells.station == UNPLACED)
        return cells

    def fingerprints(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the fingerprints that are of the dataset's stations and period, placed as the cells are."""
        late = self._late_clocks(hours_of_rows(rows))
        rows = rows.assign(station=self.rows[rows["station"]].astype(np.int32), second=rows["second"] + 3600 * late)
        is_in_period = RequestedPeriod(self.options).includes(hours_of_rows(rows) // HOURS_PER_DAY)
        kept = (rows["station"] >= 0) & is_in_period
        return rows if kept.all() else rows[kept]
