"""Which of a table's columns hold its times: one with whole stamps, or one of days and one of hours."""

from dataclasses import dataclass

import pyarrow as pa

from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.tables import Table
from distfuse.ingest.times.reader import (
    Stamps,
    TimeReader,
    holds_clocks,
    holds_dates,
    holds_times_of_day,
    joined,
    says_utc,
    time_zone,
)
from distfuse.options import PrepareOptions


@dataclass(frozen=True)
class TimeColumns:
    positions: tuple[int, ...]
    reader: TimeReader

    @classmethod
    def choose(cls, table: Table, times: list[int], dates: list[int], options: PrepareOptions) -> "TimeColumns":
        sample = next(table.batches([*times, *dates]), None)
        columns = sample().columns if sample else {}
        # A name is no proof: Day may hold weekdays, and Hour may stand beside a full stamp.
        dated = [at for at in (*times, *dates) if at in columns and holds_dates(columns[at])]
        clocks = [at for at in times if at in columns and at not in dated and holds_clocks(columns[at])]
        positions: tuple[int, ...] = ((dated or times or dates)[0],)
        if dated and clocks and not holds_times_of_day(columns[dated[0]]):
            positions += (clocks[0],)
        in_utc = any(says_utc(table.header[at]) for at in positions)
        stamps = (_stamps(parse(), positions) for parse in table.batches(positions))
        reader = TimeReader(table.name, time_zone(options.timezone), in_utc)
        return cls(positions, reader.settled(stamps, options.date_order))

    def read(self, batch: Batch) -> Stamps:
        return self.reader.read(_stamps(batch, self.positions))


def _stamps(batch: Batch, positions: tuple[int, ...]) -> pa.Array:
    columns = [batch.columns[at] for at in positions]
    return joined(*columns) if len(columns) == 2 else columns[0]
