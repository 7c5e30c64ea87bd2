"""Reshaping a table with a column for each counter into one with a row for each counter and time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from distfuse.errors import InputError, name_some
from distfuse.ingest.covariates.rules import missing_codes
from distfuse.ingest.reading.columns import find_columns, plain
from distfuse.ingest.reading.names import BOOKKEEPING, TOTALS
from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_numbers, as_text, is_nothing, is_one_of, station_key
from distfuse.ingest.stations.matching import matched_rows
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.trips.count_columns import holds_counts
from distfuse.ingest.trips.selection import selecting_columns
from distfuse.options import PrepareOptions

_REMARKS = [r"(notes?|comments?|remarks?|flags?|status|quality|bemerkung(en)?|commentaires?)"]


def listed_counters(header: list[str], known: StationTable) -> np.ndarray:
    """Tell which columns are named after a station of the table."""
    return matched_rows(known, [station_key(name) for name in header], np.ones(len(header))) >= 0


def without_blanks(column: pa.Array, options: PrepareOptions) -> pa.Array:
    text = as_text(column)
    blank = is_nothing(text) | is_one_of(text, as_numbers(text), missing_codes("counts", options))
    return text.filter(~blank)


def _first_values(table: Table, columns: list[int], options: PrepareOptions) -> dict[int, pa.Array]:
    """Return some of each column's values. A counter that was installed later has none in the first rows."""
    values = {at: without_blanks(table.sample.columns[at], options) for at in columns}
    blank = [at for at in columns if not len(values[at])]
    if not blank:
        return values
    for parse in table.batches(blank):
        batch = parse()
        values |= {at: without_blanks(batch.columns[at], options) for at in blank if not len(values[at])}
        if all(len(values[at]) for at in blank):
            break
    return values


def _counters(table: Table, labels: list[int], known: StationTable | None, options: PrepareOptions) -> list[int]:
    """Return the columns that are counters. Those that `known` lacks are among them, to be reported as unknown."""
    header = table.header
    listed = listed_counters(header, known) if known else np.zeros(len(header), bool)
    candidates = [at for at in range(len(header)) if at not in labels]
    bookkeeping = find_columns(header, BOOKKEEPING, translate=False)
    unlisted = [at for at in candidates if not listed[at] and at not in bookkeeping and plain(header[at]) not in TOTALS]
    values = _first_values(table, unlisted, options)
    remarks = find_columns(header, _REMARKS, translate=False)

    def is_counter(at: int) -> bool:
        if len(values[at]):
            return holds_counts(values[at], table.semicolons)
        # Another file may have its counts, and then its hours in this one must be unobserved and not zeros.
        return not known and at not in remarks

    return [at for at in candidates if listed[at] or (at in unlisted and is_counter(at))]


def stacked(table: Table, times: list[int], known: StationTable | None, options: PrepareOptions) -> Table:
    """Return the table with a row for each counter and time, keeping the columns that rows are selected by."""
    header = table.header
    labels = list(dict.fromkeys([*times, *selecting_columns(header, options)]))
    counters = _counters(table, labels, known, options)
    if not counters:
        raise InputError(f"{table.name} has no column of counts among: {name_some(header, 30)}. Check the file.")

    def stack(parse: Callable[[], Batch], wanted: Sequence[int]) -> Batch:
        batch = parse()
        size = len(batch.columns[times[0]])
        row, counter = np.divmod(np.arange(size * len(counters)), len(counters))
        columns = [batch.columns[at].take(row) for at in labels]
        counter_names = pa.array([header[at] for at in counters])
        columns.append(counter_names.take(counter))
        counts = pa.concat_arrays([as_text(batch.columns[at]) for at in counters])
        columns.append(counts.take(counter * size + row))
        return Batch({at: columns[at] for at in wanted}, batch.malformed)

    def batches(wanted: Sequence[int]) -> Iterator[Callable[[], Batch]]:
        return (partial(stack, parse, wanted) for parse in table.batches([*labels, *counters]))

    def head(wanted: Sequence[int]) -> Iterator[Callable[[], Batch]]:
        yield partial(stack, lambda: table.sample, wanted)

    names = [*(header[at] for at in labels), "counter", "count"]
    return replace(table, header=names, batches=batches, head=head, rows=None)
