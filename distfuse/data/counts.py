"""Reading the rows of counts for some of the stations, from parquet files or from a frame in memory."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from distfuse.data.checks import COUNT_COLUMNS, require_columns, station_ids
from distfuse.data.folders import Snapshot
from distfuse.data.formats import damaged
from distfuse.data.spark import partition_columns, partition_values, utc_columns, with_partitions
from distfuse.data.steps import FEWEST_GAPS, HOURLY, Step
from distfuse.data.storage import Location
from distfuse.errors import InputError, warn


@dataclass(frozen=True)
class CountRows:
    source: str
    station: np.ndarray  # positions in the station table
    columns: pd.DataFrame  # every column but station_id


class Counts(Protocol):
    def rows(self, ids: pd.Index, wanted: range) -> Iterator[CountRows]:
        """The rows of the stations at the `wanted` positions of `ids`, in batches."""

    def outline(self) -> tuple[int, list[str]]:
        """Roughly how many rows there are, and the names of the per-station covariates."""

    def apparent_step(self) -> Step:
        """The step that the times show. If they cannot be read, it is an hour, and reading the rows says why."""


@dataclass(frozen=True)
class FrameCounts:
    frame: pd.DataFrame

    def rows(self, ids: pd.Index, wanted: range) -> Iterator[CountRows]:
        require_columns(self.frame.columns, COUNT_COLUMNS, "counts")
        station = _positions(self.frame["station_id"], ids, "counts")
        yield from _wanted_rows("counts", station, self.frame.drop(columns="station_id"), wanted)

    def outline(self) -> tuple[int, list[str]]:
        return len(self.frame), [name for name in self.frame if name not in COUNT_COLUMNS]

    def apparent_step(self) -> Step:
        return Step.of_times(_distinct_times(self.frame))


@dataclass(frozen=True)
class ParquetCounts:
    folder: Snapshot
    sizes: dict[str, int]
    partitions: dict[str, bool]  # the columns in the folders' names

    @classmethod
    def of(cls, folder: Snapshot, sizes: dict[str, int]) -> "ParquetCounts":
        """Describe these files. A partition that never divides a station's rows, such as its district, is ignored."""
        partitions = partition_columns(sizes)
        if others := [name for name in partitions if name not in COUNT_COLUMNS]:
            tables = [_stations_in_file(folder, path, size, partitions) for path, size in sizes.items()]
            by_station = pd.concat(tables).groupby("station_id", observed=True)
            varies = by_station[others].nunique().max() > 1
            partitions = {name: kind for name, kind in partitions.items() if varies.get(name, True)}
        return cls(folder, sizes, partitions)

    def rows(self, ids: pd.Index, wanted: range) -> Iterator[CountRows]:
        wanted_ids = np.sort(ids[wanted.start : wanted.stop].to_numpy(dtype=object))
        for name, size in self.sizes.items():
            file = self.folder / name
            try:
                with file.open(size) as stream:
                    parquet = _open_parquet(stream, size, file, self.partitions)
                    yield from _file_rows(parquet, file, ids, wanted, wanted_ids, self.partitions)
            except FileNotFoundError:
                raise InputError(f"{file} is missing. Keep the dataset in place while it is read.") from None
            except (pa.ArrowException, OSError):
                raise damaged(file, "it cannot be read as parquet") from None

    def outline(self) -> tuple[int, list[str]]:
        if not self.sizes:
            return 0, []
        name, size = max(self.sizes.items(), key=lambda item: item[1])
        with (self.folder / name).open(size) as stream:
            parquet = _open_parquet(stream, size, self.folder / name, self.partitions)
        rows = parquet.metadata.num_rows * sum(self.sizes.values()) // size
        columns = dict.fromkeys([*_value_columns(parquet), *self.partitions])
        return rows, [column for column in columns if column not in COUNT_COLUMNS]

    def apparent_step(self) -> Step:
        """Many times from one row group settle it. Otherwise the files may be cut by time, so more are read."""
        times = _distinct_times(pd.DataFrame())
        for group in self._groups_of_times():
            times = np.union1d(times, _distinct_times(group))
            if len(times) > FEWEST_GAPS and Step.of_times(times) <= HOURLY:
                break
        return Step.of_times(times)

    def _groups_of_times(self) -> Iterator[pd.DataFrame]:
        for name, size in self.sizes.items():
            with contextlib.suppress(InputError, pa.ArrowException, OSError), (self.folder / name).open(size) as stream:
                parquet = pq.ParquetFile(stream, metadata=_read_footer(stream, size, self.folder / name))
                for group in range(parquet.num_row_groups):
                    yield with_partitions(_read(parquet, group, ["time"]), name, self.partitions)


def _distinct_times(frame: pd.DataFrame) -> np.ndarray:
    times = frame.get("time")
    if not isinstance(times, pd.Series) or not pd.api.types.is_datetime64_dtype(times):
        return np.array([], "datetime64[m]")
    return pd.unique(times.to_numpy()).astype("datetime64[m]")


def _stations_in_file(folder: Snapshot, path: str, size: int, partitions: dict[str, bool]) -> pd.DataFrame:
    """Return a row for each station of a file, with the values of the file's partitions."""
    file = folder / path
    with file.open(size) as stream:
        parquet = _open_parquet(stream, size, file, partitions)
        stations = parquet.read(["station_id"]).to_pandas()
    stations = stations.drop_duplicates() if "station_id" in stations else pd.DataFrame(index=[0])
    return with_partitions(stations, path, partitions)


def _read_footer(stream: BinaryIO, size: int, file: Location) -> pq.FileMetaData:
    # pyarrow would fetch the last 64 KiB to find the footer, which is half of a typical file.
    try:
        stream.seek(max(0, size - 8))
        tail = stream.read(8)
        length = int.from_bytes(tail[:4], "little")
        stream.seek(max(0, size - 8 - length))
        footer = stream.read(min(length, size))
        return pq.read_metadata(pa.BufferReader(b"PAR1" + footer + tail))
    except (pa.ArrowException, OSError):
        raise damaged(file, "it cannot be read as parquet") from None


def _open_parquet(stream: BinaryIO, size: int, file: Location, partitions: dict[str, bool]) -> pq.ParquetFile:
    """Open a file of counts, and check its columns."""
    footer = _read_footer(stream, size, file)
    names = footer.schema.to_arrow_schema().names
    only_in_path = [name for name in partitions if name not in names]
    require_columns([*names, *only_in_path], COUNT_COLUMNS, file)
    as_categories = ["station_id"] if "station_id" in names else []
    parquet = pq.ParquetFile(stream, metadata=footer, read_dictionary=as_categories, pre_buffer=False)
    if "time" in utc_columns(parquet):
        warn(
            "The counts' times are Spark's INT96, which holds UTC, and are taken as the local wall clock. That is "
            "right only if the session's zone was UTC. Otherwise write them as timestamp_ntz, or use "
            "`distfuse prepare`."
        )
    return parquet


def _value_columns(parquet: pq.ParquetFile) -> list[str]:
    names = parquet.schema_arrow.names
    return [name for name in names if name != "station_id" and not name.startswith("__index_level_")]


def _file_rows(
    parquet: pq.ParquetFile,
    file: Location,
    ids: pd.Index,
    wanted: range,
    wanted_ids: np.ndarray,
    partitions: dict[str, bool],
) -> Iterator[CountRows]:
    """Yield the wanted stations' rows of each row group. `wanted_ids` are their ids, sorted."""
    names = parquet.schema.names
    if "station_id" not in names:
        yield from _rows_of_one_station(parquet, file, ids, wanted, partitions)
        return
    id_column = names.index("station_id")
    for group in range(parquet.num_row_groups):
        bounds = parquet.metadata.row_group(group).column(id_column).statistics
        if _may_skip(bounds, ids, wanted_ids):
            continue
        station = _positions(_read(parquet, group, ["station_id"])["station_id"], ids, file)
        if _is_within(station, wanted).any():
            yield from _wanted_rows(str(file), station, _values(parquet, group, file, partitions), wanted)


def _rows_of_one_station(
    parquet: pq.ParquetFile, file: Location, ids: pd.Index, wanted: range, partitions: dict[str, bool]
) -> Iterator[CountRows]:
    """Yield the rows of a file whose station is named by its folder, if that station is wanted."""
    station_id = partition_values(file.uri).get("station_id") or None
    station = _positions(pd.Series([station_id]), ids, file).item()
    if station not in wanted:
        return
    for group in range(parquet.num_row_groups):
        values = _values(parquet, group, file, partitions)
        yield from _wanted_rows(str(file), np.full(len(values), station, np.int32), values, wanted)


def _may_skip(bounds: pq.Statistics | None, ids: pd.Index, wanted_ids: np.ndarray) -> bool:
    """Whether a row group's lowest and highest ids show that it has no wanted station."""
    if bounds is None or not bounds.has_min_max or not isinstance(bounds.min, str):
        return False
    # Unknown ids cannot hide in a skipped group: the block that owns its first id reads them all.
    if bounds.min not in ids:
        return False
    first = np.searchsorted(wanted_ids, bounds.min)
    return bool(first == len(wanted_ids) or wanted_ids[first] > bounds.max)


def _values(parquet: pq.ParquetFile, group: int, file: Location, partitions: dict[str, bool]) -> pd.DataFrame:
    """Return a row group's columns and the file's partitions, without station_id."""
    rows = with_partitions(_read(parquet, group, _value_columns(parquet)), file.uri, partitions)
    return rows.drop(columns="station_id", errors="ignore")


def _read(parquet: pq.ParquetFile, group: int, columns: list[str]) -> pd.DataFrame:
    table = parquet.read_row_group(group, columns, use_threads=False)
    return table.to_pandas(ignore_metadata=True, use_threads=False)


def _positions(column: pd.Series, ids: pd.Index, source: object) -> np.ndarray:
    """Return each row's position in `ids`, and refuse a station that is not among them."""
    if column.dtype == "category" and not column.hasnans:  # as files are read, and already numbered
        names = station_ids(column.cat.categories.to_series(), source)
        positions = ids.get_indexer(pd.Index(names)).astype(np.int32).take(column.cat.codes.to_numpy())
        if positions.min(initial=0) >= 0:
            return positions
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    names = station_ids(pd.Series(np.asarray(distinct)), source)
    positions = ids.get_indexer(pd.Index(names))
    if (positions < 0).any():
        raise InputError(
            f"{source} has counts for the unknown station '{names[positions < 0].iloc[0]}'. "
            "Add it to the station table, or remove its rows."
        )
    return positions.astype(np.int32)[codes]


def _is_within(station: np.ndarray, wanted: range) -> np.ndarray:
    return (station >= wanted.start) & (station < wanted.stop)


def _wanted_rows(source: str, station: np.ndarray, columns: pd.DataFrame, wanted: range) -> Iterator[CountRows]:
    """Yield the rows of the wanted stations as one batch, if there are any."""
    is_wanted = _is_within(station, wanted)
    if not is_wanted.any():
        return
    if is_wanted.all():
        yield CountRows(source, station, columns)
    else:
        yield CountRows(source, station[is_wanted], columns[is_wanted])
