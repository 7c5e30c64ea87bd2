"""Choosing the columns that hold a table's times: one with whole stamps, or one of days and one of hours."""

import itertools
from dataclasses import dataclass, replace

import pyarrow as pa

from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.table import Table
from distfuse.ingest.times.clocks import clock_named, stated_clock, time_zone
from distfuse.ingest.times.reader import Stamps, TimeReader, holds_clocks, holds_dates, holds_times_of_day, joined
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
        positions: tuple[int, ...] = ((dated or times or dates)[0],)
        if dated and clocks and not holds_times_of_day(columns[dated[0]]):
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
    return joined(*columns) if len(columns) == 2 else columns[0]
