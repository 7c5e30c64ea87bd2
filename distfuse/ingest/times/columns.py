"""Choosing the columns that hold a table's times: whole stamps, days beside hours, or a column for each part."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.names import TIME_PARTS
from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_text
from distfuse.ingest.times.clocks import clock_named, stated_clock, time_zone
from distfuse.ingest.times.grammar import HOUR, UNREADABLE, Fields
from distfuse.ingest.times.reader import (
    Stamps,
    TimeReader,
    holds_clocks,
    holds_dates,
    holds_stamps,
    holds_times_of_day,
    joined,
)
from distfuse.options import WeatherOptions


@dataclass(frozen=True)
class TimeColumns:
    positions: tuple[int, ...]
    reader: TimeReader

    @classmethod
    def choose(
        cls, table: Table, times: list[int], dates: list[int], options: WeatherOptions, clock_name: str | None = None
    ) -> "TimeColumns":
        """Choose among the candidates for the time and for the date, and settle how they are read."""
        positions = _positions(table, times, dates)
        reader = _reader(table, positions, options, clock_name)
        batches = itertools.chain([lambda: table.sample], table.batches(positions))
        stamps = (_stamps(parse(), positions) for parse in batches)
        return cls(positions, reader.settled(stamps, options.date_order))

    def read(self, batch: Batch) -> Stamps:
        return self.reader.read(_stamps(batch, self.positions))

    def as_written(self) -> "TimeColumns":
        """Return the same columns, read without regard to a clock that the file states."""
        return replace(self, reader=replace(self.reader, clock=None))

    def check_has_days(self, table: Table, date_option: str) -> None:
        columns = table.sample.columns
        if len(self.positions) == 1 and holds_clocks(columns[self.positions[0]]):
            dated = [name for at, name in enumerate(table.header) if holds_dates(columns[at])]
            hint = f": perhaps {name_some(dated)}" if dated else ""
            raise InputError(
                f"{table.name}: column '{table.header[self.positions[0]]}' has hours without days. Name the column "
                f"with the day too, with {date_option}{hint}."
            )


def _positions(table: Table, times: list[int], dates: list[int]) -> tuple[int, ...]:
    columns = table.sample.columns
    # A name is no proof: Day may hold weekdays, and Hour may stand beside a full stamp.
    dated = [at for at in (*times, *dates) if holds_dates(columns[at])]
    if not dated:
        return time_parts(table.header) or tuple((times or dates)[:1])
    clocks = [at for at in times if at not in dated and holds_clocks(columns[at])]
    if clocks and not holds_times_of_day(columns[dated[0]]):
        return dated[0], clocks[0]
    return (dated[0],)


def _reader(table: Table, positions: tuple[int, ...], options: WeatherOptions, clock_name: str | None) -> TimeReader:
    """Return a reader for the clock that the user named, or else for the one that the file states."""
    stated = stated_clock([table.header[at] for at in positions], table.above[:-1])
    clock = stated if clock_name is None else clock_named(clock_name)
    zone = time_zone(options.timezone)
    if clock and not clock.zone and not zone:
        warn(f"{table.name} keeps standard time all year. If the city's clocks change, give --timezone.")
        clock = None
    if not zone and clock and clock_name is None:
        zone = clock.city
    return TimeReader(table.name, zone, clock)


def _stamps(batch: Batch, positions: tuple[int, ...]) -> pa.Array:
    """Put the columns at these positions together into one of stamps."""
    columns = [batch.columns[at] for at in positions]
    if len(columns) > 2:
        year, month, day, *clock = (pc.replace_substring_regex(as_text(part), r"\.0$", "") for part in columns)
        days = pc.binary_join_element_wise(pc.utf8_lpad(year, 4, "0"), month, day, "-")
        if len(clock) == 2:
            hour, minute = clock
            clock = [pc.binary_join_element_wise(hour, pc.utf8_lpad(minute, 2, "0"), ":")]
        columns = [days, *clock]
    return joined(*columns) if len(columns) == 2 else columns[0]


def time_parts(header: list[str]) -> tuple[int, ...]:
    """Return the columns of the year, month and day, and then of any hour and minute. Empty if there are none."""
    found = [find_columns(header, patterns, translate=False) for patterns in TIME_PARTS.values()]
    positions = tuple(candidates[0] for candidates in itertools.takewhile(bool, found))
    return positions if len(positions) > 2 else ()


def columns_of_stamps(table: Table) -> list[int]:
    """Return the columns whose values read as dates, whatever their names."""
    return [at for at, column in table.sample.columns.items() if holds_stamps(column)]


def column_of_hours(table: Table, days: int) -> list[int]:
    """Return the first column that goes round the clock within each of the `days`, whatever its name."""
    dates = as_text(table.sample.columns[days]).to_numpy(False)
    for at, column in table.sample.columns.items():
        if at != days and holds_clocks(column) and _goes_round_the_clock(column, dates):
            return [at]
    return []


def _goes_round_the_clock(column: pa.Array, dates: np.ndarray) -> bool:
    """Whether the values are times of day that cover every hour, and some date has them all."""
    clocks = as_text(column).to_numpy(False)
    distinct = np.unique(clocks)
    if len(distinct) < HOURS_PER_DAY:
        return False
    on_one_day = joined(pa.repeat("2000-01-01", len(distinct)), pa.array(distinct, pa.string()))
    seconds, _ = Fields(on_one_day).seconds(False)
    if (seconds == UNREADABLE).any() or len(np.unique(seconds // HOUR)) != HOURS_PER_DAY:
        return False
    return bool(pd.Series(clocks).groupby(dates).nunique().max() == len(distinct))
