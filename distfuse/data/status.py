"""The status of the docks, hour by hour, as a dataset keeps it. docs/formats.md describes the table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from distfuse.data import formats
from distfuse.data.folders import Snapshot
from distfuse.data.storage import Location

UNKNOWN = -1
HOURS_FOLDER = "status/hours"
_OPTIONAL = ("other_vehicles", "refuses_returns")  # a table has these columns only if they have a value
OLD_AFTER = np.timedelta64(90, "m")  # no van should be sent by status of this age
EARLY_SECONDS = 300  # a report this shortly before a whole hour stands for it


def last_whole_hour(latest: np.datetime64) -> np.datetime64:
    """Return the whole hour up to which reports are complete, given the time of the latest."""
    return (latest + np.timedelta64(EARLY_SECONDS, "s")).astype("datetime64[h]")


@dataclass(frozen=True)
class HourlyStatus:
    """Arrays of stations x consecutive hours, which are UNKNOWN where there is no value.

    An hour's values owe nothing to a report after its end.
    """

    first: np.datetime64
    # The station's last report up to the end of the hour, and how many minutes before the end it was made.
    bikes: np.ndarray
    docks: np.ndarray  # free ones; UNKNOWN at a station that has no docks
    renting: np.ndarray
    age: np.ndarray
    # Estimated from the changes between reports.
    departures: np.ndarray
    arrivals: np.ndarray
    brought: np.ndarray  # by vans
    taken: np.ndarray
    # For how long it was known to be in service, and for how much of that it had no bicycle, or no free dock.
    minutes: np.ndarray
    minutes_empty: np.ndarray
    minutes_full: np.ndarray
    # Also from its last report, and UNKNOWN in place of 0.
    other_vehicles: np.ndarray  # which are not counted as bicycles here
    refuses_returns: np.ndarray  # 1 if it was renting, and yet took no returns

    @classmethod
    def unknown(cls, stations: int, first: np.datetime64, end: np.datetime64) -> "HourlyStatus":
        first = first.astype("datetime64[h]")
        hours = int((end - first) // np.timedelta64(1, "h"))
        shape = (len(COLUMNS), stations, max(hours, 0))
        return cls(first, *np.full(shape, UNKNOWN, np.int16))

    @property
    def arrays(self) -> list[np.ndarray]:
        return [getattr(self, name) for name in COLUMNS]

    @property
    def end(self) -> np.datetime64:
        return self.first + self.bikes.shape[1]

    @property
    def hours(self) -> np.ndarray:
        return np.arange(self.first, self.end)

    def of_stations(self, rows: np.ndarray) -> "HourlyStatus":
        """Return the status of the stations in these rows. A row of -1 is a station without reports."""
        has_no_reports = rows[:, None] < 0
        arrays = [np.where(has_no_reports, UNKNOWN, values[rows]) for values in self.arrays]
        return HourlyStatus(self.first, *arrays)

    def laid_on(self, first: np.datetime64, end: np.datetime64) -> "HourlyStatus":
        """A copy on other hours."""
        laid = HourlyStatus.unknown(len(self.bikes), first, end)
        laid.take_in(self)
        return laid

    def take_in(self, other: "HourlyStatus") -> None:
        """Replace our values with the other's, wherever it has a report."""
        shared = np.flatnonzero(np.isin(self.hours, other.hours))
        if not len(shared):
            return
        shared_in_other = np.flatnonzero(np.isin(other.hours, self.hours))
        target = slice(shared[0], shared[-1] + 1)
        source = slice(shared_in_other[0], shared_in_other[-1] + 1)
        reported = other.bikes[:, source] != UNKNOWN
        for ours, theirs in zip(self.arrays, other.arrays, strict=True):
            np.copyto(ours[:, target], theirs[:, source], where=reported)

    def table(self, ids: pd.Series) -> pd.DataFrame:
        """Return a row for each station and hour with a report, hour after hour so that readers can skip to the end."""
        reported = self.bikes.T != UNKNOWN
        hour, station = np.nonzero(reported)
        table: dict[str, object] = {
            "station_id": pd.Categorical.from_codes(station, ids),
            "time": self.hours.astype("datetime64[ms]")[hour],
        }
        for name, array in zip(COLUMNS, self.arrays, strict=True):
            values = array.T[reported]
            is_unknown = values == UNKNOWN
            if name == "renting":
                table[name] = values > 0
            elif name not in _OPTIONAL or not is_unknown.all():
                table[name] = pd.arrays.IntegerArray(values, is_unknown)
        return pd.DataFrame(table, copy=False)

    def fill(self, table: pa.Table, ids: pd.Index) -> None:
        """Take our values from the rows of a `table` that are of our hours and of these stations."""
        for batch in table.to_batches():
            coded = batch["station_id"].dictionary_encode()
            station = ids.get_indexer(coded.dictionary.to_pandas())[coded.indices.to_numpy()]
            hour = (batch["time"].to_numpy().astype("datetime64[h]") - self.first).astype(int)
            kept = (station >= 0) & (hour >= 0) & (hour < self.bikes.shape[1])
            cells = (station * self.bikes.shape[1] + hour)[kept]
            for name, array in zip(COLUMNS, self.arrays, strict=True):
                if name not in _OPTIONAL or name in batch.schema.names:
                    values = batch[name].cast(pa.int16()).fill_null(UNKNOWN).to_numpy()
                    array.ravel()[cells] = values[kept]


COLUMNS = tuple(field.name for field in fields(HourlyStatus) if field.name != "first")


@dataclass(frozen=True)
class StatusFiles:
    """A dataset's status, which is read on demand."""

    months: dict[str, Location]
    latest: np.datetime64  # the time of the last report that is believed
    clock: np.datetime64 | None = None  # the latest time that is known to have come

    @classmethod
    def of(
        cls, snapshot: Snapshot, files: Sequence[str], latest: str | None, clock: np.datetime64 | None = None
    ) -> "StatusFiles | None":
        months = {}
        for name in files:
            if found := re.fullmatch(rf"{HOURS_FOLDER}/(\d{{4}}-\d\d)\.parquet", name):
                months[found[1]] = snapshot / name
        return cls(months, np.datetime64(latest, "s"), clock) if months and latest else None

    def read(self, ids: pd.Index, first: np.datetime64, end: np.datetime64) -> HourlyStatus:
        status = HourlyStatus.unknown(len(ids), first, end)
        wanted = np.unique(status.hours.astype("datetime64[M]")).astype(str)
        between = [("time", ">=", pd.Timestamp(status.first)), ("time", "<", pd.Timestamp(status.end))]
        files = [self.months[month] for month in wanted if month in self.months]
        for file in files:
            try:
                status.fill(pq.read_table(pa.BufferReader(file.read()), filters=between), ids)
            except (pa.ArrowException, OSError, KeyError):
                raise formats.damaged(file, "it cannot be read as a table of status") from None
        return status
