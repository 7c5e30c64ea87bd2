"""Reshaping a table with a column for each counter into one with a row for each counter and time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from distfuse.ingest.reading.columns import find_columns, plain
from distfuse.ingest.reading.names import BOOKKEEPING, TOTALS
from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_text, station_key
from distfuse.ingest.stations.matching import matched_rows
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.trips.count_columns import holds_counts


def listed_counters(header: list[str], known: StationTable) -> np.ndarray:
    return matched_rows(known, [station_key(name) for name in header], np.ones(len(header))) >= 0


def stacked(table: Table, times: list[int], known: StationTable | None) -> Table:
    """As a row for each counter and time. Columns of counts that `known` lacks are kept, to be reported as unknown."""
    header, sample = table.header, table.sample.columns
    listed = listed_counters(header, known) if known else np.zeros(len(header), bool)

    def is_counter(at: int) -> bool:
        return holds_counts(sample[at], table.semicolons) and plain(header[at]) not in TOTALS

    others = {*times, *find_columns(header, BOOKKEEPING, translate=False)}
    counters = [
        at for at in range(len(header)) if at not in times and (listed[at] or (at not in others and is_counter(at)))
    ]

    def stack(parse: Callable[[], Batch], wanted: Sequence[int]) -> Batch:
        batch = parse()
        size = len(batch.columns[times[0]])
        row, counter = np.divmod(np.arange(size * len(counters)), len(counters))
        columns = [batch.columns[at].take(row) for at in times]
        columns.append(pa.array([header[at] for at in counters]).take(counter))
        columns.append(pa.concat_arrays([as_text(batch.columns[at]) for at in counters]).take(counter * size + row))
        return Batch({at: columns[at] for at in wanted}, batch.malformed)

    def batches(wanted: Sequence[int]) -> Iterator[Callable[[], Batch]]:
        return (partial(stack, parse, wanted) for parse in table.batches([*times, *counters]))

    def head(wanted: Sequence[int]) -> Iterator[Callable[[], Batch]]:
        yield partial(stack, lambda: table.sample, wanted)

    names = [*(header[at] for at in times), "counter", "count"]
    return replace(table, header=names, batches=batches, head=head, rows=None)
