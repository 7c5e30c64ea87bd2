"""The folder that `collect` writes. Each file is replaced whole, so a kill loses no snapshot that was finished."""

import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from distfuse.data import formats
from distfuse.data.folders import FolderKind
from distfuse.data.status import UNKNOWN
from distfuse.data.storage import Location
from distfuse.errors import InputError
from distfuse.ingest.status.rows import StatusRows, whole_numbers

COLLECTED = FolderKind("collection", lambda _: [])
SECONDS_PER_FILE = 6 * 3600
STATIONS = "stations.parquet"
_DRAFT = r"(status/)?\.[\w-]+\.(parquet|json)\.\w{8}\.tmp"  # what a kill leaves of a file that was being written
_COUNTS = ("bikes", "docks", "ebikes", "other_vehicles", "bikes_disabled", "docks_disabled")
_STATE = ["station_id", "time", "bikes", "docks", "renting"]  # two snapshots that agree in these are the same


@dataclass(frozen=True)
class StatusSnapshot:
    table: pd.DataFrame  # a row for each station
    second: int  # since 1970, in UTC


@dataclass
class Collection:
    folder: Location
    about: dict[str, Any]
    stations: pd.DataFrame | None
    is_current: bool  # whether the manifest has today's version of the format

    @classmethod
    def open(cls, folder: Location) -> "Collection":
        """Read the folder, which must be held, and remove what a kill left in it."""
        files = folder.files()
        for name in files:
            if re.fullmatch(_DRAFT, name):
                (folder / name).remove()
        about = formats.read_manifest(folder, COLLECTED.name) if COLLECTED.manifest in files else {}
        is_current = about.pop("version", None) == formats.VERSIONS[COLLECTED.name]
        stations = formats.read_parquet(folder / STATIONS) if STATIONS in files else None
        return cls(folder, about, stations, is_current)

    def last_snapshot(self) -> StatusSnapshot | None:
        names = status_files(self.folder)
        if not names:
            return None
        table = formats.read_parquet(self.folder / names[-1]).reindex(columns=_schema("UTC").names)
        latest = table["time"].max()
        return StatusSnapshot(table[table["time"] == latest].drop(columns="time"), int(latest.timestamp()))

    def describe(self, system: str | None, timezone: str | None) -> None:
        """Write the manifest. That comes before anything else, since it marks the folder as ours."""
        stored_system = self.about.get("system_id")
        if system and stored_system and stored_system != system:
            raise InputError(
                f"{self.folder} holds the status of the system '{stored_system}', and this feed is '{system}'. "
                "Choose another --out."
            )
        about = {"system_id": system or stored_system, "timezone": timezone or self.about.get("timezone")}
        if about != self.about or not self.is_current:
            (self.folder / COLLECTED.manifest).write(formats.manifest_bytes(COLLECTED.name, about))
            self.about = about
            self.is_current = True

    def add_stations(self, table: pd.DataFrame) -> None:
        """A station that has left the feed is kept, for its reports' sake, and so is a value that it now lacks."""
        table = pd.concat([self.stations, table.replace("", None)]).groupby("station_id", as_index=False).last()
        if self.stations is None or not table.equals(self.stations):
            (self.folder / STATIONS).write(formats.parquet_bytes(table))
            self.stations = table

    def add(self, snapshot: pd.DataFrame, second: int) -> bool | None:
        """Store a snapshot. Returns True if it is new, None if it is there already, False if another has its time."""
        start = np.datetime64(second // SECONDS_PER_FILE * SECONDS_PER_FILE, "s").astype("datetime64[h]")
        file = self.folder / f"status/{start}Z.parquet"
        schema = _schema(self.about["timezone"] or "UTC")
        stamped = snapshot.assign(time=pd.Timestamp(second, unit="s", tz="UTC")).sort_values("station_id")
        table = pa.table({column.name: pa.array(stamped[column.name]) for column in schema}).cast(schema)
        content = file.read_if_there()
        if content is not None:
            try:
                stored = pq.ParquetFile(pa.BufferReader(content)).read()
                earlier = _with_every_column(stored, schema)
            except (pa.ArrowException, OSError, ValueError):
                raise formats.damaged(file, "it cannot be read as a table of status") from None
            same_time = earlier.filter(pc.equal(earlier["time"], table["time"][0]))
            if len(same_time):
                return None if same_time.select(_STATE).equals(table.select(_STATE)) else False
            table = pa.concat_tables([earlier, table])
        file.write(formats.parquet_bytes(table))
        return True


def status_files(folder: Location) -> list[str]:
    """Name the folder's files of snapshots, the oldest first."""
    return sorted(name for name in folder.files() if re.fullmatch(r"status/\d{4}-\d\d-\d\dT\d\dZ\.parquet", name))


def snapshot_table(rows: StatusRows, by_type: list[dict[str, int] | None]) -> pd.DataFrame:
    """The columns that a collected file has for these rows, apart from their time."""
    table = pd.DataFrame({"station_id": rows.ids, "renting": rows.renting, "returning": rows.returning})
    for name in _COUNTS:
        counts = whole_numbers(getattr(rows, name))
        table[name] = pd.arrays.IntegerArray(counts, counts == UNKNOWN)
    table["last_reported"] = pd.to_datetime(rows.last_reported, unit="s", utc=True)
    table["vehicle_types"] = [json.dumps(counts, sort_keys=True) if counts else None for counts in by_type]
    return table


def _schema(zone: str) -> pa.Schema:
    time = pa.timestamp("ms", zone)
    types = {
        "station_id": pa.string(),
        "time": time,
        "bikes": pa.int32(),
        "docks": pa.int32(),
        "renting": pa.bool_(),
        "returning": pa.bool_(),
        "ebikes": pa.int32(),
        "other_vehicles": pa.int32(),
        "bikes_disabled": pa.int32(),
        "docks_disabled": pa.int32(),
        "last_reported": time,
        "vehicle_types": pa.string(),
    }
    return pa.schema(types)


def _with_every_column(stored: pa.Table, schema: pa.Schema) -> pa.Table:
    """Return the table in today's schema. Version 1 has only the first five columns, so the others are empty."""
    if not set(_STATE) <= set(stored.column_names):
        raise ValueError("a column is missing")
    columns = {name: stored[name] if name in stored.column_names else pa.nulls(len(stored)) for name in schema.names}
    return pa.table(columns).cast(schema)
