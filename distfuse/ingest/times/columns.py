"""Choosing the columns that hold a table's times: whole stamps, days beside hours, or a column for each part."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.names import TIME_PARTS
from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_text
from distfuse.ingest.times.clocks import clock_named, stated_clock, time_zone
from distfuse.ingest.times.grammar import UNREADABLE, Fields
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
        columns = table.sample.columns
        # A name is no proof: Day may hold weekdays, and Hour may stand beside a full stamp.
        dated = [at for at in (*times, *dates) if holds_dates(columns[at])]
        clocks = [at for at in times if at not in dated and holds_clocks(columns[at])]
        positions: tuple[int, ...] = tuple((dated or times or dates)[:1])
        if not dated and (parts := time_parts(table.header)):
            positions = parts
        elif dated and clocks and not holds_times_of_day(columns[dated[0]]):
            positions += (clocks[0],)
        stated = stated_clock([table.header[at] for at in positions], table.above[:-1])
        clock, zone = stated if clock_name is None else clock_named(clock_name), time_zone(options.timezone)
        if clock and not clock.zone and not zone:
            warn(f"{table.name} keeps standard time all year. If the city's clocks change, give --timezone.")
            clock = None
        reader = TimeReader(table.name, zone or (clock.city if clock and clock_name is None else None), clock)
        batches = itertools.chain([lambda: table.sample], table.batches(positions))
        return cls(positions, reader.settled((_stamps(parse(), positions) for parse in batches), options.date_order))

    def read(self, batch: Batch) -> Stamps:
        return self.reader.read(_stamps(batch, self.positions))

    def as_written(self) -> "TimeColumns":
        """Without regard to a clock that the file states."""
        return replace(self, reader=replace(self.reader, clock=None))

    def check_has_days(self, table: Table, date_option: str) -> None:
        columns = table.sample.columns
        if len(self.positions) == 1 and holds_clocks(columns[self.positions[0]]):
            dated = [name for at, name in enumerate(table.header) if holds_dates(columns[at])]
            raise InputError(
                f"{table.name}: column '{table.header[self.positions[0]]}' has hours without days. Name the column "
                f"with the day too, with {date_option}{f': perhaps {name_some(dated)}' if dated else ''}."
            )


def _stamps(batch: Batch, positions: tuple[int, ...]) -> pa.Array:
    columns = [batch.columns[at] for at in positions]
    if len(columns) > 2:
        year, month, day, *clock = (pc.replace_substring_regex(as_text(own), r"\.0$", "") for own in columns)
        days = pc.binary_join_element_wise(pc.utf8_lpad(year, 4, "0"), month, day, "-")
        if len(clock) == 2:
            clock = [pc.binary_join_element_wise(clock[0], pc.utf8_lpad(clock[1], 2, "0"), ":")]
        columns = [days, *clock]
    return joined(*columns) if len(columns) == 2 else columns[0]


def time_parts(header: list[str]) -> tuple[int, ...]:
    """The columns of the year, month and day, and then of any hour and minute. Empty if there are none."""
    found = [find_columns(header, patterns, translate=False) for patterns in TIME_PARTS.values()]
    positions = tuple(own[0] for own in itertools.takewhile(bool, found))
    return positions if len(positions) > 2 else ()


def columns_of_stamps(table: Table) -> list[int]:
    """Whatever their names."""
    return [at for at, column in table.sample.columns.items() if holds_stamps(column)]


def column_of_hours(table: Table, days: int) -> list[int]:
    """The first that goes round the clock within each of the `days`, whatever its name."""
    dates = as_text(table.sample.columns[days]).to_numpy(False)
    for at, column in table.sample.columns.items():
        if at != days and holds_clocks(column) and len(hours := np.unique(as_text(column).to_numpy(False))) >= 24:
            stamps = Fields(joined(pa.repeat("2000-01-01", len(hours)), pa.array(hours, pa.string()))).seconds(False)[0]
            on_each_day = pd.Series(as_text(column).to_numpy(False)).groupby(dates).nunique()
            if (
                (stamps != UNREADABLE).all()
                and len(np.unique(stamps // 3600)) == 24
                and on_each_day.max() == len(hours)
            ):
                return [at]
    return []
