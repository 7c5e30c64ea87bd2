"""Reading the trip files of one command, and placing what they hold at a dataset's stations."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data.folders import STAGING
from distfuse.data.storage import Location, PathLike
from distfuse.data.times import occurrences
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


@dataclass(frozen=True)
class TripFiles:
    files: list[Location]
    options: PrepareOptions
    map_files: FileMapper
    lent: dict[str, list[str]] = field(default_factory=dict)  # the header for each table that has none

    def check_clocks(self, remembered: Sequence[str] = ()) -> None:
        """The entries that a dataset has `remembered` may name files of earlier commands."""
        given = [entry for entry in as_list(self.options.trip_timezone) if entry not in remembered]
        check_clocks_name_files("--trip-timezone", scoped_entries(given), self.files)

    def starts(self, table: StationTable | None) -> MergedTrips:
        return merge_trips(partial(self._read, FileReader(self.options, table)), table, self.options)

    def sides(self, starts: MergedTrips) -> dict[str, MergedTrips]:
        """By their names in the ledger. The first settles the stations and the hours, and the last is counted."""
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
            merged.trips.dropped["no_station"] += (unended := max(starts.trips.read - merged.trips.read, 0))
            merged.trips.read += unended
        return merged

    def _read(self, reader: FileReader, overlap: Overlap | None) -> Iterator[Any]:
        files = self.files
        if overlap:
            files = [file for file in files if any(source.startswith(file.uri) for source in overlap.hours)]
        reader, waiting, layouts = replace(reader, overlap=overlap), dict[Location, list[Headerless]](), {}
        with Progress("Files", len(files)) as progress:
            for file, tables in zip(files, self.map_files(replace(reader, lent=dict(self.lent)), files), strict=True):
                progress.advance()
                for table in tables:
                    if isinstance(table, Headerless):
                        waiting.setdefault(file, []).append(table)
                        continue
                    if isinstance(table, TripTable):
                        layouts[table.value_kinds] = table.source, table.header
                    yield table
        for table in (table for own in waiting.values() for table in own):
            self.lent[table.source] = table.header_from(layouts)
        only = {table.source for own in waiting.values() for table in own}
        for tables in (
            self.map_files(replace(reader, lent=dict(self.lent), only=only), list(waiting)) if waiting else ()
        ):
            yield from tables


def find_trip_files(given: Sequence[PathLike], out: Location, own: set[str], options: PrepareOptions) -> list[Location]:
    """Each once, without the other inputs and the dataset's `own` files, which may lie in the same folder."""
    others = {*(out / name for name in own), *find_files(as_list(options.stations) + as_list(options.covariates))}
    found = [file for file in find_files(given) if file not in others and not file.uri.startswith(f"{out}/{STAGING}/")]
    if len(files := list(dict.fromkeys(found))) < len(found):
        warn(f"These files are given twice, and counted once: {name_some(f for f in files if found.count(f) > 1)}.")
    return files


def preview_of(merged: MergedTrips, options: PrepareOptions, tables: dict[str, pd.DataFrame | None]) -> dict[str, Any]:
    """What a dry run adds to the account: each layout of the files, and the first rows of the other tables."""
    if not options.dry_run:
        return {}
    firsts = {
        name: table.head(PREVIEW_ROWS).astype(str).to_dict("records")
        for name, table in tables.items()
        if table is not None
    }
    return {"preview": {"files": merged.previews, **firsts}}


def check_columns_were_found(merged: MergedTrips, options: PrepareOptions) -> None:
    """A named column may be lacking from some files, but not from all."""
    used = [name for found in merged.columns for name in found.values()]
    used += merged.headers
    used += merged.table.header if merged.table else []
    for role in ("time", "date", "station", "count", *STATION_COLUMNS):
        for asked in as_list(getattr(options, f"{role}_column")):
            if asked != "none" and not asked.startswith("#") and named_column(used, asked) is None:
                raise InputError(f"--{role}-column names '{asked}', which no file has. Check its spelling.")


@dataclass(frozen=True)
class Placement:
    """From the files' stations and stamps to the dataset's."""

    rows: np.ndarray  # for each station of the files: its row, UNKNOWN or UNPLACED
    options: PrepareOptions

    def _late_clocks(self, hours: np.ndarray) -> np.ndarray:
        """A stamp in an hour that the clocks skip is from a clock that was not yet put forward."""
        position, distinct = pd.factorize(hours)
        return (occurrences(distinct, self.options.timezone) == 0)[position]

    def cells(self, merged: MergedTrips) -> HourlyCounts:
        """The files' counts and blanks, and why the other trips were dropped."""
        counts, blanks = HourlyCounts(*merged.trips.counts.items()), HourlyCounts(*merged.trips.unobserved.items())
        blanks.count = np.full(len(blanks.hour), BLANK)
        counts = counts.at((counts.count > 0) | ~np.isin(counts.keys, blanks.keys)) if len(blanks.hour) else counts
        cells = HourlyCounts.join([counts, blanks])
        cells.dropped, late = dict(+merged.trips.dropped), self._late_clocks(cells.hour)
        cells.station, cells.hour = self.rows.astype(np.int32)[cells.station], (cells.hour + late).astype(np.int32)
        cells.drop("outside_period", late & (cells.count <= 0))
        cells.drop("unknown_station", cells.station == UNKNOWN)
        cells.drop("duplicate", cells.station == COUNTED_TWICE)
        cells.drop("no_coordinates", cells.station == UNPLACED)
        return cells

    def fingerprints(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Those of the dataset's stations and period."""
        late = self._late_clocks(hours_of_rows(rows))
        rows = rows.assign(station=self.rows[rows["station"]].astype(np.int32), second=rows["second"] + 3600 * late)
        kept = (rows["station"] >= 0) & RequestedPeriod(self.options).includes(hours_of_rows(rows) // 24)
        return rows if kept.all() else rows[kept]
