"""The folder that `collect` writes. Each file is replaced whole, so a kill loses no snapshot that was finished."""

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
from distfuse.ingest.status.gbfs import StatusSnapshot

COLLECTED = FolderKind("collection", lambda _: [])
SECONDS_PER_FILE = 6 * 3600
STATIONS = "stations.parquet"


@dataclass
class Collection:
    folder: Location
    about: dict[str, Any]
    stations: pd.DataFrame | None

    @classmethod
    def open(cls, folder: Location) -> "Collection":
        """The folder must be held."""
        files = folder.files()
        for name in (name for name in files if re.fullmatch(r"(status/)?\.[\w-]+\.(parquet|json)\.\w{8}\.tmp", name)):
            (folder / name).remove()  # left by a kill
        about = formats.read_manifest(folder, COLLECTED.name) if COLLECTED.manifest in files else {}
        about.pop("version", None)
        return cls(folder, about, formats.read_parquet(folder / STATIONS) if STATIONS in files else None)

    def describe(self, system: str | None, timezone: str | None) -> None:
        """Before anything else is written, since the manifest marks the folder as ours."""
        if system and (own := self.about.get("system_id")) and own != system:
            raise InputError(
                f"{self.folder} holds the status of the system '{own}', and this feed is '{system}'. "
                "Choose another --out."
            )
        about = {"system_id": system or self.about.get("system_id"), "timezone": timezone or self.about.get("timezone")}
        if about != self.about:
            (self.folder / COLLECTED.manifest).write(formats.manifest_bytes(COLLECTED.name, about))
            self.about = about

    def add_stations(self, table: pd.DataFrame) -> None:
        """A station that has left the feed is kept, for its reports' sake."""
        table = pd.concat([self.stations, table]).drop_duplicates("station_id", keep="last")
        table = table.sort_values("station_id", ignore_index=True)
        if self.stations is None or not table.equals(self.stations):
            (self.folder / STATIONS).write(formats.parquet_bytes(table))
            self.stations = table

    def add(self, snapshot: StatusSnapshot, second: int) -> bool | None:
        """True if it is new, None if it is there already, and False if a different one has its time."""
        start = np.datetime64(second // SECONDS_PER_FILE * SECONDS_PER_FILE, "s").astype("datetime64[h]")
        file, order = self.folder / f"status/{start}Z.parquet", np.argsort(snapshot.ids)
        columns = {
            "station_id": pa.array(snapshot.ids, pa.string()),
            "time": pa.array(np.full(len(order), second * 1000), pa.timestamp("ms", self.about["timezone"] or "UTC")),
            "bikes": pa.array(snapshot.bikes.astype(np.int32)),
            "docks": pa.array(snapshot.docks.astype(np.int32), mask=snapshot.docks == UNKNOWN),
            "renting": snapshot.renting,
        }
        table = pa.table(columns).take(order)
        if (content := file.read_if_there()) is not None:
            try:
                earlier = pq.ParquetFile(pa.BufferReader(content)).read().cast(table.schema)
            except (pa.ArrowException, OSError, ValueError):
                raise formats.damaged(file, "it cannot be read as a table of status") from None
            if len(same_time := earlier.filter(pc.equal(earlier["time"], table["time"][0]))):
                return None if same_time.equals(table) else False
            table = pa.concat_tables([earlier, table])
        pq.write_table(table, sink := pa.BufferOutputStream(), compression="zstd")
        file.write(sink.getvalue().to_pybytes())
        return True
