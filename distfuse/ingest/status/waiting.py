"""Keeping the reports of stations that a dataset lacks, until late trips or a newer table bring those stations."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.folders import Change
from distfuse.data.storage import Location
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.status.days import StatusDays
from distfuse.ingest.status.matching import dataset_rows, described
from distfuse.ingest.status.reports import Reports

FOLDER = "append/waiting/"
KEPT_DAYS = 62  # trips are often published a month at a time


def _file(day: int) -> str:
    return f"{FOLDER}{np.datetime64(day, 'D')}.parquet"


@dataclass
class WaitingStatus:
    """By each waiting id of the feed: its `lat` and `lon` if they are known, and its other `keys` such as its name."""

    stations: dict[str, dict] = field(default_factory=dict)

    def note(self, ids: list[str], tables: list[StationTable]) -> None:
        """Remember what the tables say of these ids, since a later command may not be given them."""
        for key in ids:
            self.stations.setdefault(key, {})
        for table in reversed(tables):
            places, columns = described(ids, table)
            for key, lat, lon, *keys in zip(ids, places["lat"], places["lon"], *columns, strict=True):
                if any(keys):
                    place = {} if np.isnan(lat) else {"lat": float(lat), "lon": float(lon)}
                    self.stations[key] = self.stations[key] | place | {"keys": keys}

    def arrived(self, stations: pd.DataFrame, known: dict[str, str]) -> dict[str, int]:
        """Return the row of each waiting id that is now among the `stations`, and is not another id's."""
        if not self.stations:
            return {}
        ids = list(self.stations)
        entries = list(self.stations.values())
        keys = pd.DataFrame([entry.get("keys", []) for entry in entries]).fillna("")
        table = StationTable(
            source="the status",
            places=pd.DataFrame(entries, columns=["lat", "lon"], dtype=float),
            keys={"id": ids} | {str(at): column.tolist() for at, column in keys.items()},
            header=[],
            chosen="",
        )
        rows = dataset_rows(ids, [table], stations, known)
        is_taken = stations["station_id"].isin(set(known.values())).to_numpy()
        pairs = zip(ids, rows.tolist(), strict=True)
        return {key: row for key, row in pairs if row >= 0 and (key in known or not is_taken[row])}

    def release(self, arrived: dict[str, int], folder: Location, stored: set[str]) -> dict[int, Reports]:
        """Return by day the reports of the ids that have `arrived`, in the dataset's terms. They wait no longer."""
        released = {}
        rows = np.array(list(arrived.values()))
        for name in sorted(name for name in stored if arrived and name.startswith(FOLDER)):
            reports = Reports.from_table(formats.read_parquet(folder / name), pd.Series(list(arrived)))
            if len(reports):
                released[int(reports.days[0])] = replace(reports, station=rows[reports.station])
        self.stations = {key: entry for key, entry in self.stations.items() if key not in arrived}
        return released

    def put(self, change: Change, days: StatusDays, feed_ids: list[str], latest: int) -> None:
        """Add the new reports of the waiting ids to their days' files."""
        ids = pd.Series(list(self.stations))
        positions = pd.Index(ids).get_indexer(feed_ids)
        for day, reporting in days.spool.stations_by_day().items():
            if abs(day - latest) > KEPT_DAYS or not (positions[reporting] >= 0).any():
                continue
            parts = [days.spooled(day, positions)]
            if _file(day) in days.stored:
                parts.insert(0, Reports.from_table(formats.read_parquet(days.folder / _file(day)), ids))
            change.put(_file(day), formats.parquet_bytes(Reports.join(parts).in_order().table(ids)))


def expired_files(stored: set[str], latest: int) -> list[str]:
    """List the files that are too old to keep on the day `latest`."""
    return [name for name in stored if name.startswith(FOLDER) and name < _file(latest - KEPT_DAYS)]
