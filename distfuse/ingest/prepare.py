"""From an operator's files to a dataset."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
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
from distfuse.ingest.stations.table import StationTable, read_station_file
from distfuse.ingest.times.period import Period, skipped_by_clocks, without_hours_to_come
from distfuse.ingest.times.reader import time_zone
from distfuse.ingest.trips.counting import read_trip_file
from distfuse.ingest.trips.gather import Gathering, gather
from distfuse.options import PrepareOptions, as_list
from distfuse.progress import Progress

ROWS_PER_FILE = 2**20
MOST_ROWS = 2_000_000_000

# Like `map`: a function's result for each file, in order.
Spread = Callable[[Callable[[Location], Any], list[Location]], Iterable[Any]]


def prepare_dataset(
    trips: Sequence[PathLike], out: Location, options: PrepareOptions, spread: Spread = map
) -> dict[str, Any]:
    """Write the dataset, and account for every trip."""
    formats.check_replaceable(out, "dataset", DATASET_FILES)
    period, zone = Period(options), time_zone(options.timezone)
    table = None if options.stations is None else read_station_file(Location.of(options.stations), options)
    covariates = read_covariates(options)
    files = _trip_files(trips, out, options)

    def read(table: StationTable | None, ends: bool) -> Iterator[Any]:
        reader = partial(read_trip_file, options, [set(keys) for keys in table.keys.values()] if table else [], ends)
        with Progress("Files", len(files)) as progress:
            for tables in spread(reader, files):
                progress.advance()
                yield from tables

    gathering = gather(read(table, ends=False), table, period)
    _check_columns_were_found(gathering, options)
    stations = gathering.stations()
    rows = stations.index.get_indexer(list(gathering.trips.ids))

    number, hour, count = gathering.trips.counts.items()
    cells = _Cells(rows[number], hour, count, dict(gathering.trips.dropped))
    cells.drop("no_coordinates", cells.station < 0)
    opened = np.full(len(stations), np.iinfo(np.int64).max if options.from_first_trip else np.iinfo(np.int64).min)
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
    if len(stations) * len(hours) > MOST_ROWS:
        raise InputError(
            f"{len(stations):,} stations over {len(hours):,} hours pass the limit of {MOST_ROWS:,} rows. "
            "Check --station-column, or narrow --from and --to."
        )

    trips_read = gathering.trips.read
    if options.arrivals:
        gathering = Gathering(gathering.table, None)
        for found in read(gathering.table, ends=True):
            gathering.add(found)
        rows = stations.index.get_indexer(list(gathering.trips.ids))
        if all("count" not in found for found in gathering.columns):
            # A row with neither an end time nor an end station was taken for a blank one.
            gathering.trips.dropped["no_station"] += max(trips_read - gathering.trips.read, 0)
        number, hour, count = gathering.trips.counts.items()
        cells = _Cells(rows[number], hour + np.isin(hour, skipped), count, dict(+gathering.trips.dropped))
        cells.drop("unknown_station", cells.station < 0, gathering.unlisted)
        cells.drop("excluded_day", period.excludes(cells.hour // HOURS))
        cells.drop("outside_period", ~np.isin(cells.hour, hours) | (cells.hour < opened[cells.station]))
        trips_read = int(cells.count.sum()) + sum(cells.dropped.values())

    account = {
        "trips_read": trips_read,
        "trips_counted": int(cells.count.sum()),
        "dropped": cells.dropped,
        "stations": len(stations),
        "days": len(np.unique(hours // HOURS)),
    }
    hourly = pd.DataFrame({"time": _times(hours)} | {name: c.loc[hours].to_numpy() for name, c in columns.items()})
    number, blank_hour, _ = gathering.trips.unobserved.items()
    counts = _count_tables(stations["station_id"], hours, cells, opened, (rows[number], blank_hour))
    write_dataset(out, stations, counts, hourly if columns else None, account | {"arrivals": options.arrivals})
    return account


@dataclass
class _Cells:
    station: np.ndarray
    hour: np.ndarray
    count: np.ndarray
    dropped: dict[str, int]

    def drop(self, reason: str, which: np.ndarray, more: int = 0) -> None:
        if trips := int(self.count[which].sum()) + more:
            self.dropped[reason] = trips
        if which.any():
            self.station, self.hour, self.count = self.station[~which], self.hour[~which], self.count[~which]
        if not self.count.any():
            reasons = ", ".join(f"{trips:,} for {reason}" for reason, trips in self.dropped.items())
            raise InputError(f"Every trip is dropped: {reasons}. Check --from, --to and the other options.")


def _trip_files(given: Sequence[PathLike], out: Location, options: PrepareOptions) -> list[Location]:
    """Each once, without the other inputs and the output, which may lie in the same folder."""
    others = {Location.of(file) for file in as_list(options.stations) + as_list(options.covariates)}
    found = [file for file in find_files(given) if file not in others and not file.uri.startswith(f"{out}/")]
    if len(files := list(dict.fromkeys(found))) < len(found):
        warn(f"These files are given twice, and counted once: {name_some(f for f in files if found.count(f) > 1)}.")
    return files


def _check_columns_were_found(gathering: Gathering, options: PrepareOptions) -> None:
    """A named column may be lacking from some files, but not from all."""
    used = [name for found in gathering.columns for name in found.values()]
    used += gathering.table.header if gathering.table else []
    for role in ("time", "date", "station", "count", "id", "name", "lat", "lon", "capacity"):
        if (asked := getattr(options, f"{role}_column")) is not None and named_column(used, asked) is None:
            raise InputError(f"--{role}-column names '{asked}', which no file has. Check its spelling.")


def _times(hours: np.ndarray) -> np.ndarray:
    return hours.astype("datetime64[h]").astype("datetime64[ms]")


def _count_tables(
    ids: pd.Series, hours: np.ndarray, cells: _Cells, opened: np.ndarray, blanks: tuple[np.ndarray, np.ndarray]
) -> Iterator[pd.DataFrame]:
    """A row for every hour in which a station was open, a few stations at a time."""
    flat = cells.station * len(hours) + np.searchsorted(hours, cells.hour)
    order = np.argsort(flat, kind="stable")
    flat, count = flat[order], cells.count[order]
    blank = (blanks[0] * len(hours) + np.searchsorted(hours, blanks[1]))[(blanks[0] >= 0) & np.isin(blanks[1], hours)]
    size, times = max(1, ROWS_PER_FILE // len(hours)), _times(hours)
    for first in range(0, len(ids), size):
        own = slice(first, first + size)
        start, stop = first * len(hours), (first + len(ids[own])) * len(hours)
        inside = slice(*np.searchsorted(flat, [start, stop]))
        totals = np.bincount(flat[inside] - start, count[inside], stop - start).astype(np.int32)
        observed = (hours >= opened[own, None]).ravel()
        observed[blank[(blank >= start) & (blank < stop)] - start] = False
        station, hour = np.divmod(np.flatnonzero(observed | (totals > 0)), len(hours))
        if len(station):
            names = pd.Index(ids[own]).take(station)
            yield pd.DataFrame({"station_id": names, "time": times[hour], "count": totals[station * len(hours) + hour]})
