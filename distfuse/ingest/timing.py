"""Which of a table's columns hold its times: one with whole stamps, or one of days and one of hours."""

from dataclasses import dataclass

import pyarrow as pa

from distfuse.ingest.rows import Batch
from distfuse.ingest.tables import Table
from distfuse.ingest.times import Stamps, TimeReader, holds_clocks, joined, says_utc, time_zone
from distfuse.options import PrepareOptions


@dataclass(frozen=True)
class TimeColumns:
    positions: tuple[int, ...]
    reader: TimeReader

    @classmethod
    def choose(cls, table: Table, times: list[int], dates: list[int], options: PrepareOptions) -> "TimeColumns":
        positions: tuple[int, ...] = ((times or dates)[0],)
        sample = next(table.batches(times[:1]), None) if times and dates and times[0] != dates[0] else None
        if sample and holds_clocks(sample().columns[times[0]]):
            positions = (dates[0], times[0])
        in_utc = any(says_utc(table.header[at]) for at in positions)
        columns = (_stamps(parse(), positions) for parse in table.batches(positions))
        reader = TimeReader(table.name, time_zone(options.timezone), in_utc)
        return cls(positions, reader.settled(columns, options.date_order))

    def read(self, batch: Batch) -> Stamps:
        return self.reader.read(_stamps(batch, self.positions))


def _stamps(batch: Batch, positions: tuple[int, ...]) -> pa.Array:
    columns = [batch.columns[at] for at in positions]
    return joined(*columns) if len(columns) == 2 else columns[0]
