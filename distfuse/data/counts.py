"""Reading the rows of counts for some of the stations, from parquet files or from a frame in memory."""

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


@dataclass(frozen=True)
class FrameCounts:
    frame: pd.DataFrame

    def rows(self, ids: pd.Index, wanted: range) -> Iterator[CountRows]:
        require_columns(self.frame.columns, COUNT_COLUMNS, "counts")
        station = _positions(self.frame["station_id"], ids, "counts")
        yield from _own_rows("counts", station, self.frame.drop(columns="station_id"), wanted)

    def outline(self) -> tuple[int, list[str]]:
        return len(self.frame), [name for name in self.frame if name not in COUNT_COLUMNS]


@dataclass(frozen=True)
class ParquetCounts:
    folder: Snapshot
    sizes: dict[str, int]
    partitions: dict[str, bool]  # the columns in the folders' names

    @classmethod
    def of(cls, folder: Snapshot, sizes: dict[str, int]) -> "ParquetCounts":
        """A partition that never divides a station's rows, such as its district, only files them."""
        partitions = partition_columns(sizes)
        if others := [name for name in partitions if name not in COUNT_COLUMNS]:
            tables = []
            for path, size in sizes.items():
                with (folder / path).open(size) as stream:
                    own = _open_parquet(stream, size, folder / path, partitions).read(["station_id"]).to_pandas()
                own = own.drop_duplicates() if "station_id" in own else pd.DataFrame(index=[0])
                tables.append(with_partitions(own, path, partitions))
            varies = pd.concat(tables).groupby("station_id", observed=True)[others].nunique().max() > 1
            partitions = {name: kind for name, kind in partitions.items() if varies.get(name, True)}
        return cls(folder, sizes, partitions)

    def rows(self, ids: pd.Index, wanted: range) -> Iterator[CountRows]:
        own = np.sort(ids[wanted.start : wanted.stop].to_numpy(dtype=object))
        for name, size in self.sizes.items():
            file = self.folder / name
            try:
                with file.open(size) as stream:
                    parquet = _open_parquet(stream, size, file, self.partitions)
                    yield from _file_rows(parquet, file, ids, wanted, own, self.partitions)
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
        return rows, [
            column
            for column in dict.fromkeys([*_value_columns(parquet), *self.partitions])
            if column not in COUNT_COLUMNS
        ]


def _open_parquet(stream: BinaryIO, size: int, file: Location, partitions: dict[str, bool]) -> pq.ParquetFile:
    # pyarrow would fetch the last 64 KiB to find the footer, which is half of a typical file.
    try:
        stream.seek(max(0, size - 8))
        tail = stream.read(8)
        length = int.from_bytes(tail[:4], "little")
        stream.seek(max(0, size - 8 - length))
        footer = pq.read_metadata(pa.BufferReader(b"PAR1" + stream.read(min(length, size)) + tail))
    except (pa.ArrowException, OSError):
        raise damaged(file, "it cannot be read as parquet") from None
    names = footer.schema.to_arrow_schema().names
    require_columns([*names, *(name for name in partitions if name not in names)], COUNT_COLUMNS, file)
    parquet = pq.ParquetFile(
        stream, metadata=footer, read_dictionary=list({"station_id"} & set(names)), pre_buffer=False
    )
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
    parquet: pq.ParquetFile, file: Location, ids: pd.Index, wanted: range, own: np.ndarray, partitions: dict[str, bool]
) -> Iterator[CountRows]:
    if "station_id" not in (names := parquet.schema.names):
        station = _positions(pd.Series([partition_values(file.uri).get("station_id") or None]), ids, file).item()
        for group in range(parquet.num_row_groups) if station in wanted else ():
            rows = with_partitions(_read(parquet, group, _value_columns(parquet)), file.uri, partitions)
            yield from _own_rows(
                str(file), np.full(len(rows), station, np.int32), rows.drop(columns="station_id"), wanted
            )
        return
    id_column = names.index("station_id")
    for group in range(parquet.num_row_groups):
        bounds = parquet.metadata.row_group(group).column(id_column).statistics
        # Unknown ids cannot hide in a skipped group: the block that owns its first id reads them all.
        if bounds is not None and bounds.has_min_max and isinstance(bounds.min, str) and bounds.min in ids:
            first = np.searchsorted(own, bounds.min)
            if first == len(own) or own[first] > bounds.max:
                continue
        station = _positions(_read(parquet, group, ["station_id"])["station_id"], ids, file)
        if ((station >= wanted.start) & (station < wanted.stop)).any():
            rows = with_partitions(_read(parquet, group, _value_columns(parquet)), file.uri, partitions)
            yield from _own_rows(str(file), station, rows.drop(columns="station_id", errors="ignore"), wanted)


def _read(parquet: pq.ParquetFile, group: int, columns: list[str]) -> pd.DataFrame:
    table = parquet.read_row_group(group, columns, use_threads=False)
    return table.to_pandas(ignore_metadata=True, use_threads=False)


def _positions(column: pd.Series, ids: pd.Index, source: object) -> np.ndarray:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    names = station_ids(pd.Series(np.asarray(distinct)), source)
    positions = ids.get_indexer(pd.Index(names))
    if (positions < 0).any():
        raise InputError(
            f"{source} has counts for the unknown station '{names[positions < 0].iloc[0]}'. "
            "Add it to the station table, or remove its rows."
        )
    return positions.astype(np.int32)[codes]


def _own_rows(source: str, station: np.ndarray, columns: pd.DataFrame, wanted: range) -> Iterator[CountRows]:
    own = (station >= wanted.start) & (station < wanted.stop)
    if own.any():
        yield CountRows(source, station, columns) if own.all() else CountRows(source, station[own], columns[own])
