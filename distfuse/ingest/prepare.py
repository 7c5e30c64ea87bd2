"""The steps of `prepare`: count the trips, settle the stations and the observed hours, and write the dataset."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.dataset import DATASET_FILES, write_dataset
from distfuse.data.panel import HOURS
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.covariates.hourly import read_covariates
from distfuse.ingest.reading.columns import named_column
from distfuse.ingest.reading.files import find_files
from distfuse.ingest.stations.table import read_station_file
from distfuse.ingest.times.clocks import time_zone
from distfuse.ingest.times.period import RequestedPeriod, skipped_by_clocks, without_hours_to_come
from distfuse.ingest.trips.duplicates import Overlap
from distfuse.ingest.trips.grid import HourlyCounts, ObservedGrid, as_times
from distfuse.ingest.trips.merging import MergedTrips, merge_trips
from distfuse.ingest.trips.sources import FileReader
from distfuse.ingest.trips.station_list import UNKNOWN, UNPLACED, StationList
from distfuse.options import PrepareOptions, as_list
from distfuse.progress import Progress

MOST_ROWS = 2_000_000_000

# Like `map`: a function's result for each file, in order.
FileMapper = Callable[[Callable[[Location], Any], list[Location]], Iterable[Any]]


def prepare_dataset(
    trips: Sequence[PathLike], out: Location, options: PrepareOptions, map_files: FileMapper = map
) -> dict[str, Any]:
    """Write the dataset, and account for every trip."""
    formats.check_replaceable(out, "dataset", DATASET_FILES)
    period, zone = RequestedPeriod(options), time_zone(options.timezone)
    table = None if options.stations is None else read_station_file(Location.of(options.stations), options)
    covariates = read_covariates(options.covariates, options)
    read = partial(_read, map_files, _trip_files(trips, out, options))
    merged = merge_trips(partial(read, FileReader(options, table)), table, period)
    _check_columns_were_found(merged, options)
    station_list = StationList.of(merged)

    cells, size = _cells(merged, station_list), len(station_list.stations)
    opened = np.full(size, np.iinfo(np.int64).max if options.from_first_trip else np.iinfo(np.int64).min)
    np.minimum.at(opened, cells.station[cells.count > 0], cells.hour[cells.count > 0])
    cells.drop("outside_period", ~period.includes(cells.hour // HOURS))
    cells.drop("excluded_day", period.excludes(cells.hour // HOURS))
    period.check_span(cells.hour // HOURS, cells.count, "One of the files")
    hours = (period.observed_days(cells.hour // HOURS, cells.count)[:, None] * HOURS + np.arange(HOURS)).ravel()
    skipped = hours[skipped_by_clocks(hours, zone)]
    cells.hour = cells.hour + np.isin(cells.hour, skipped)  # a clock that was not yet put forward
    hours = without_hours_to_come(np.setdiff1d(hours, skipped), cells.hour, cells.count)
    columns = {covariate.rule.name: covariate.at(hours) for covariate in covariates}
    for column in columns.values():
        hours = np.intersect1d(hours, column.index)
    cells.drop("no_covariates", ~np.isin(cells.hour, hours))
    if size * len(hours) > MOST_ROWS:
        raise InputError(
            f"{size:,} stations over {len(hours):,} hours pass the limit of {MOST_ROWS:,} rows. "
            "Check --station-column, or narrow --from and --to."
        )

    if options.arrivals:
        starts, table = merged, merged.table
        merged = merge_trips(partial(read, FileReader(options, table, ends=True)), table, None)
        if all("count" not in found for found in merged.columns):
            # A row with neither an end time nor an end station was taken for a blank one.
            merged.trips.dropped["no_station"] += (unended := max(starts.trips.read - merged.trips.read, 0))
            merged.trips.read += unended
        cells = _cells(merged, station_list)
        cells.hour = cells.hour + np.isin(cells.hour, skipped)
        cells.drop("excluded_day", period.excludes(cells.hour // HOURS))
        cells.drop("outside_period", ~np.isin(cells.hour, hours) | (cells.hour < opened[cells.station]))

    number, blank_hours, _ = merged.trips.unobserved.items()
    blank = station_list.rows(merged.trips)[number], blank_hours
    grid = ObservedGrid(station_list.stations["station_id"], hours, opened, blank, merged.only_totals)
    grid.drop_partly_blank(cells)
    account = {
        "trips_read": merged.trips.read,
        "trips_counted": int(cells.count.sum()),
        "dropped": cells.dropped,
        "stations": size,
        "days": len(np.unique(hours // HOURS)),
    }
    hourly = pd.DataFrame({"time": as_times(hours)} | {name: c.loc[hours].to_numpy() for name, c in columns.items()})
    about = account | {"arrivals": bool(options.arrivals)}
    write_dataset(out, station_list.stations, grid.tables(cells), hourly if columns else None, about)
    return account


def _read(map_files: FileMapper, files: list[Location], reader: FileReader, overlap: Overlap | None) -> Iterator[Any]:
    if overlap:
        files = [file for file in files if any(source.startswith(file.uri) for source in overlap.hours)]
    with Progress("Files", len(files)) as progress:
        for tables in map_files(replace(reader, overlap=overlap), files):
            progress.advance()
            yield from tables


def _cells(merged: MergedTrips, station_list: StationList) -> HourlyCounts:
    number, hour, count = merged.trips.counts.items()
    cells = HourlyCounts(station_list.rows(merged.trips)[number], hour, count, dict(+merged.trips.dropped))
    cells.drop("unknown_station", cells.station == UNKNOWN)
    cells.drop("no_coordinates", cells.station == UNPLACED)
    return cells


def _trip_files(given: Sequence[PathLike], out: Location, options: PrepareOptions) -> list[Location]:
    """Each once, without the other inputs and the output, which may lie in the same folder."""
    others = {out, *find_files(as_list(options.stations) + as_list(options.covariates))}
    found = [file for file in find_files(given) if file not in others and not file.uri.startswith(f"{out}/")]
    if len(files := list(dict.fromkeys(found))) < len(found):
        warn(f"These files are given twice, and counted once: {name_some(f for f in files if found.count(f) > 1)}.")
    return files


def _check_columns_were_found(merged: MergedTrips, options: PrepareOptions) -> None:
    """A named column may be lacking from some files, but not from all."""
    used = [name for found in merged.columns for name in found.values()]
    used += merged.table.header if merged.table else []
    for role in ("time", "date", "station", "count", "id", "name", "lat", "lon", "capacity"):
        asked = getattr(options, f"{role}_column")
        if asked not in (None, "none") and not asked.startswith("#") and named_column(used, asked) is None:
            raise InputError(f"--{role}-column names '{asked}', which no file has. Check its spelling.")
