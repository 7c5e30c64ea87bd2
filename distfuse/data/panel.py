"""The counts of a range of stations as one stations x days x hours array, which is what the models work on."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.data.checks import checked_hours, covariate_values
from distfuse.data.counts import CountRows, Counts
from distfuse.errors import InputError

HOURS_PER_DAY = 24
ABSENT = -1
PENDING = -2  # a row for an hour to come, which has covariates and no count


@dataclass(frozen=True)
class StationCovariate:
    values: np.ndarray  # numbers, or positions in `levels`; 0 where the row is absent
    levels: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Panel:
    stations: range
    days: np.ndarray  # datetime64[D], ascending: the days on which these stations have a row
    counts: np.ndarray  # int32, ABSENT where there is no row
    covariates: dict[str, StationCovariate]

    def on_days(self, days: np.ndarray) -> "Panel":
        """The same stations on exactly these days, absent on any that the panel lacks."""
        position = np.searchsorted(self.days, days)
        known = np.isin(days, self.days)
        consecutive = len(days) and known.all() and (np.diff(position) == 1).all()

        def take(values: np.ndarray, fill: int) -> np.ndarray:
            if consecutive:
                return values[:, position[0] : position[-1] + 1]
            taken = np.full((len(values), len(days), HOURS_PER_DAY), fill, values.dtype)
            taken[:, known] = values[:, position[known]]
            return taken

        covariates = {name: StationCovariate(take(c.values, 0), c.levels) for name, c in self.covariates.items()}
        return Panel(self.stations, days, take(self.counts, ABSENT), covariates)

    def of(self, stations: range) -> "Panel":
        """Those of these stations that the panel holds."""
        start = max(stations.start, self.stations.start)
        stations = range(start, max(start, min(stations.stop, self.stations.stop)))
        own = slice(stations.start - self.stations.start, stations.stop - self.stations.start)
        covariates = {name: StationCovariate(c.values[own], c.levels) for name, c in self.covariates.items()}
        return Panel(stations, self.days, self.counts[own], covariates)

    def observed_with(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The observed counts and the matching `values`, flat."""
        observed = self.counts != ABSENT
        return (self.counts.ravel(), values.ravel()) if observed.all() else (self.counts[observed], values[observed])


def hours_of(days: np.ndarray) -> np.ndarray:
    """Every hour of these days, as a days x hours array."""
    return days.astype("datetime64[h]")[:, None] + np.arange(HOURS_PER_DAY)


@dataclass(frozen=True)
class _CheckedRows:
    source: str
    station: np.ndarray
    hour: np.ndarray  # since 1970
    count: np.ndarray
    covariates: dict[str, pd.Series]


def read_panel(counts: Counts, ids: pd.Index, stations: range, future: bool = False) -> Panel:
    """Read and check the rows of the stations at these positions of `ids`. Rows in the `future` need no count."""
    batches = [_checked(rows, ids, future) for rows in counts.rows(ids, stations)]
    if not batches:
        return Panel(stations, np.array([], "datetime64[D]"), np.empty((len(stations), 0, HOURS_PER_DAY), np.int32), {})
    first_day = min(int(batch.hour.min()) for batch in batches) // HOURS_PER_DAY
    seen = np.zeros(max(int(batch.hour.max()) for batch in batches) // HOURS_PER_DAY - first_day + 1, bool)
    for batch in batches:
        seen[batch.hour // HOURS_PER_DAY - first_day] = True
    days = (first_day + np.flatnonzero(seen)).astype("datetime64[D]")
    column_of_hour = np.cumsum(np.repeat(seen, HOURS_PER_DAY)) - 1

    def cells(batch: _CheckedRows) -> np.ndarray:
        row = (batch.station - stations.start).astype(np.int64)
        return row * (len(days) * HOURS_PER_DAY) + column_of_hour[batch.hour - first_day * HOURS_PER_DAY]

    shape = (len(stations), len(days), HOURS_PER_DAY)
    table = np.full(shape, ABSENT, np.int32)
    covariates = {name: StationCovariate(np.zeros(shape), kind) for name, kind in _levels(batches).items()}
    for batch in batches:
        where = cells(batch)
        table.reshape(-1)[where] = batch.count
        for name, covariate in covariates.items():
            column = batch.covariates[name]
            values = column if covariate.levels is None else column.cat.set_categories(covariate.levels).cat.codes
            covariate.values.reshape(-1)[where] = values
    if np.count_nonzero(table != ABSENT) != sum(len(batch.count) for batch in batches):
        filled = np.zeros(table.size, bool)
        for batch in batches:
            where = cells(batch)
            if (again := filled[where] | pd.Index(where).duplicated()).any():
                row = _row(batch.station, batch.hour, ids, again)
                raise InputError(f"{batch.source}: {row} is repeated. Keep one row for each station and hour.")
            filled[where] = True
    return Panel(stations, days, table, covariates)


def _row(station: np.ndarray, hour: np.ndarray, ids: pd.Index, flagged: np.ndarray) -> str:
    first = int(np.argmax(flagged))
    return f"station '{ids[station[first]]}' at {pd.Timestamp(np.datetime64(int(hour[first]), 'h'))}"


def _checked(rows: CountRows, ids: pd.Index, future: bool) -> _CheckedRows:
    hour = checked_hours(rows.columns["time"], rows.source).view(np.int64).astype(np.int32)
    given = rows.columns["count"].fillna(0) if future else rows.columns["count"]
    count = given.to_numpy()
    if count.dtype.kind not in "iu":
        count = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    bad = ~((count >= 0) & (count < 2**31))
    if count.dtype.kind == "f":
        bad |= count != np.floor(count)
    if bad.any():
        first = int(np.argmax(bad))
        value = count[first]
        fault = "missing" if np.isnan(value) else "negative" if value < 0 else "fractional" if value % 1 else "huge"
        raise InputError(
            f"{rows.source}: {_row(rows.station, hour, ids, bad)} has a {fault} count ({given.iloc[first]}). "
            "Counts are whole numbers from 0; leave the row out if the hour was not observed."
        )
    covariates = {}
    for name in rows.columns.columns.drop(["time", "count"]):
        covariates[str(name)] = values = covariate_values(rows.columns[name], rows.source)
        if (gaps := values.isna().to_numpy()).any():
            raise InputError(
                f"{rows.source}: covariate '{name}' is missing for {_row(rows.station, hour, ids, gaps)}. "
                "Fill it in, or remove the row."
            )
    count = count.astype(np.int32)
    if future:
        count[rows.columns["count"].isna().to_numpy()] = PENDING
    return _CheckedRows(rows.source, rows.station, hour, count, covariates)


def _levels(batches: list[_CheckedRows]) -> dict[str, tuple[str, ...] | None]:
    def kinds(batch: _CheckedRows) -> dict[str, bool]:
        return {name: column.dtype == "category" for name, column in batch.covariates.items()}

    for batch in batches:
        if differing := set(kinds(batch).items()) ^ set(kinds(batches[0]).items()):
            raise InputError(
                f"{batch.source} and {batches[0].source} disagree on the column '{min(differing)[0]}'. "
                "Give every counts file the same columns, with the same types."
            )
    return {
        name: tuple(sorted({level for batch in batches for level in batch.covariates[name].cat.categories}))
        if is_category
        else None
        for name, is_category in kinds(batches[0]).items()
    }


VALUES_PER_CHUNK = 2**20


def chunks_of(panel: Panel, dates: np.ndarray) -> Iterator[Panel]:
    size = max(1, VALUES_PER_CHUNK // (HOURS_PER_DAY * len(dates)))
    for first in panel.stations[::size]:
        yield panel.of(range(first, first + size)).on_days(dates)
