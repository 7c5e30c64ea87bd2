"""The counts of a range of stations as one stations x days x steps array, which is what the models work on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from distfuse.data.checks import checked_times, covariate_values, step_numbers
from distfuse.data.counts import CountRows, Counts
from distfuse.data.steps import HOURLY, Step
from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import InputError
from distfuse.threads import allowed_threads, is_large, map_in_threads

VALUES_PER_CHUNK = 2**20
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
    exposure: np.ndarray | None = None  # by station, or like the counts

    @property
    def step(self) -> Step:
        return Step.of_day_in(self.counts.shape[2])

    @property
    def has_row_exposure(self) -> bool:
        return self.exposure is not None and self.exposure.ndim > 1

    @property
    def exposure_of_rows(self) -> np.ndarray:
        """The exposure in a shape that broadcasts against the counts, or 1 without any."""
        if self.exposure is None:
            return np.ones((1, 1, 1))
        return self.exposure if self.has_row_exposure else self.exposure[:, None, None]

    def _with_values(self, change: Callable[[np.ndarray], np.ndarray]) -> "Panel":
        """Apply a change to every array that is shaped like the counts, apart from those."""
        covariates = {
            name: StationCovariate(change(covariate.values), covariate.levels)
            for name, covariate in self.covariates.items()
        }
        exposure = change(self.exposure_of_rows) if self.has_row_exposure else self.exposure
        return replace(self, covariates=covariates, exposure=exposure)

    def on_days(self, days: np.ndarray) -> "Panel":
        """The same stations on exactly these days, absent on any that the panel lacks."""
        position = np.searchsorted(self.days, days)
        known = np.isin(days, self.days)
        consecutive = len(days) and known.all() and (np.diff(position) == 1).all()

        def take(values: np.ndarray, fill: int = 0) -> np.ndarray:
            if consecutive:
                return values[:, position[0] : position[-1] + 1]
            taken = np.full((len(values), len(days), values.shape[2]), fill, values.dtype)
            taken[:, known] = values[:, position[known]]
            return taken

        return replace(self._with_values(take), days=days, counts=take(self.counts, ABSENT))

    def of(self, stations: range) -> "Panel":
        """Those of these stations that the panel holds."""
        start = max(stations.start, self.stations.start)
        stop = max(start, min(stations.stop, self.stations.stop))
        rows = slice(start - self.stations.start, stop - self.stations.start)
        return replace(
            self._with_values(lambda values: values[rows]),
            stations=range(start, stop),
            counts=self.counts[rows],
            exposure=None if self.exposure is None else self.exposure[rows],
        )

    def by_hour(self) -> "Panel":
        """Add up steps that divide an hour. It is observed only if they all are. A category is the first's."""
        if self.step == HOURLY:
            return self
        shape = (*self.counts.shape[:2], HOURS_PER_DAY, self.counts.shape[2] // HOURS_PER_DAY)
        parts = self.counts.reshape(shape)
        counts = np.where((parts >= 0).all(axis=3), parts.sum(axis=3), np.int32(ABSENT)).astype(np.int32)
        counts[(parts == PENDING).any(axis=3) & (parts != ABSENT).all(axis=3)] = PENDING
        covariates = {}
        for name, covariate in self.covariates.items():
            values = covariate.values.reshape(shape)
            hourly = values.mean(axis=3) if covariate.levels is None else values[..., 0]
            covariates[name] = StationCovariate(hourly * (counts != ABSENT), covariate.levels)
        return Panel(self.stations, self.days, counts, covariates)

    def observed_with(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The observed counts and the matching `values`, flat."""
        observed = self.counts != ABSENT
        if observed.all():
            return self.counts.ravel(), values.ravel()
        return self.counts[observed], values[observed]


def hours_of(days: np.ndarray) -> np.ndarray:
    """Every hour of these days, as a days x hours array."""
    return days.astype("datetime64[h]")[:, None] + np.arange(HOURS_PER_DAY)


@dataclass(frozen=True)
class _CheckedRows:
    source: str
    station: np.ndarray
    step: Step
    number: np.ndarray  # of steps since 1970
    count: np.ndarray
    covariates: dict[str, pd.Series]


class _PanelLayout:
    """The days on which some stations have a row, and where each row belongs in their panel."""

    def __init__(self, batches: list[_CheckedRows], stations: range, steps: int) -> None:
        first_day = min(int(batch.number.min()) for batch in batches) // steps
        last_day = max(int(batch.number.max()) for batch in batches) // steps
        seen = np.zeros(last_day - first_day + 1, bool)
        for batch in batches:
            seen[batch.number // steps - first_day] = True
        self.days = (first_day + np.flatnonzero(seen)).astype("datetime64[D]")
        self.shape = (len(stations), len(self.days), steps)
        self._first_station = stations.start
        self._first_number = first_day * steps
        self._width = len(self.days) * steps
        self._column_of_step = np.cumsum(np.repeat(seen, steps)) - 1

    def cells(self, batch: _CheckedRows) -> np.ndarray:
        """Return each row's position in the flattened panel."""
        row = (batch.station - self._first_station).astype(np.int64)
        return row * self._width + self._column_of_step[batch.number - self._first_number]


def read_panel(counts: Counts, ids: pd.Index, stations: range, future: bool = False, step: Step = HOURLY) -> Panel:
    """Read and check the rows of the stations at these positions of `ids`. Rows in the `future` need no count."""
    check = partial(_checked, ids=ids, future=future, step=step)
    if is_large(len(stations)) and allowed_threads() > 1:  # one batch is checked while the next is read
        batches = list(map_in_threads(check, counts.rows(ids, stations), 1))
    else:
        batches = list(map(check, counts.rows(ids, stations)))
    if not batches:
        return Panel(stations, np.array([], "datetime64[D]"), np.empty((len(stations), 0, step.per_day), np.int32), {})
    layout = _PanelLayout(batches, stations, step.per_day)
    table = np.full(layout.shape, ABSENT, np.int32)
    covariates = {name: StationCovariate(np.zeros(layout.shape), levels) for name, levels in _levels(batches).items()}
    for batch in batches:
        cells = layout.cells(batch)
        table.reshape(-1)[cells] = batch.count
        for name, covariate in covariates.items():
            column = batch.covariates[name]
            values = column if covariate.levels is None else column.cat.set_categories(covariate.levels).cat.codes
            covariate.values.reshape(-1)[cells] = values
    rows_read = sum(len(batch.count) for batch in batches)
    if np.count_nonzero(table != ABSENT) != rows_read:
        _refuse_repeated_row(batches, layout, ids)
    return Panel(stations, layout.days, table, covariates)


def _refuse_repeated_row(batches: list[_CheckedRows], layout: _PanelLayout, ids: pd.Index) -> None:
    filled = np.zeros(layout.shape, bool).ravel()
    for batch in batches:
        cells = layout.cells(batch)
        repeated = filled[cells] | pd.Index(cells).duplicated()
        if repeated.any():
            times = (batch.number.astype(np.int64) * batch.step.minutes).astype("datetime64[m]")
            row = _row_in_words(batch.station, times, ids, repeated)
            raise InputError(f"{batch.source}: {row} is repeated. Keep one row for each station and {batch.step.noun}.")
        filled[cells] = True


def _row_in_words(station: np.ndarray, times: np.ndarray, ids: pd.Index, flagged: np.ndarray) -> str:
    """Name the first of the flagged rows, for a message."""
    first = int(np.argmax(flagged))
    time = pd.Timestamp(times[first])
    return f"station '{ids[station[first]]}' at {time}"


def _checked(rows: CountRows, ids: pd.Index, future: bool, step: Step) -> _CheckedRows:
    times = checked_times(rows.columns["time"], rows.source)
    return _CheckedRows(
        source=rows.source,
        station=rows.station,
        step=step,
        number=step_numbers(times, step, rows.source).astype(np.int32),
        count=_checked_counts(rows, times, ids, future),
        covariates=_checked_station_covariates(rows, times, ids),
    )


def _checked_counts(rows: CountRows, times: np.ndarray, ids: pd.Index, future: bool) -> np.ndarray:
    """Return the counts as int32, with PENDING where a row in the `future` has none."""
    given = rows.columns["count"].fillna(0) if future else rows.columns["count"]
    count = given.to_numpy()
    if count.dtype.kind not in "iu":
        count = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    bad = ~((count >= 0) & (count < 2**31))
    if count.dtype.kind == "f":
        bad |= count != np.floor(count)
    if bad.any():
        first = int(np.argmax(bad))
        row = _row_in_words(rows.station, times, ids, bad)
        raise InputError(
            f"{rows.source}: {row} has a {_fault_of(count[first])} count ({given.iloc[first]}). "
            "Counts are whole numbers from 0; leave the row out if the hour was not observed."
        )
    count = count.astype(np.int32)
    if future:
        count[rows.columns["count"].isna().to_numpy()] = PENDING
    return count


def _fault_of(bad_count: float) -> str:
    if np.isnan(bad_count):
        return "missing"
    if bad_count < 0:
        return "negative"
    return "fractional" if bad_count % 1 else "huge"


def _checked_station_covariates(rows: CountRows, times: np.ndarray, ids: pd.Index) -> dict[str, pd.Series]:
    covariates = {}
    for name in rows.columns.columns.drop(["time", "count"]):
        values = covariate_values(rows.columns[name], rows.source)
        gaps = values.isna().to_numpy()
        if gaps.any():
            row = _row_in_words(rows.station, times, ids, gaps)
            raise InputError(f"{rows.source}: covariate '{name}' is missing for {row}. Fill it in, or remove the row.")
        covariates[str(name)] = values
    return covariates


def _levels(batches: list[_CheckedRows]) -> dict[str, tuple[str, ...] | None]:
    """Return each covariate's categories in all the batches together, or None for one that holds numbers."""

    def kinds(batch: _CheckedRows) -> dict[str, bool]:
        return {name: column.dtype == "category" for name, column in batch.covariates.items()}

    def categories(name: str) -> tuple[str, ...]:
        found = {level for batch in batches for level in batch.covariates[name].cat.categories}
        return tuple(sorted(found))

    expected = kinds(batches[0])
    for batch in batches:
        if differing := kinds(batch).items() ^ expected.items():
            raise InputError(
                f"{batch.source} and {batches[0].source} disagree on the column '{min(differing)[0]}'. "
                "Give every counts file the same columns, with the same types."
            )
    return {name: categories(name) if is_category else None for name, is_category in expected.items()}


def chunks_of(panel: Panel, dates: np.ndarray) -> Iterator[Panel]:
    """Yield the panel on these dates, a few stations at a time."""
    size = max(1, VALUES_PER_CHUNK // (panel.step.per_day * len(dates)))
    for first in panel.stations[::size]:
        yield panel.of(range(first, first + size)).on_days(dates)
