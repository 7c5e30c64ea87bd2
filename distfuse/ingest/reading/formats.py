"""The readers of CSV, JSON, workbooks and parquet, each of which gives a `Table`. A new file format is added here."""

import contextlib
import csv
import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from distfuse.data.spark import partition_values, utc_columns
from distfuse.data.storage import Location
from distfuse.errors import InputError
from distfuse.ingest.reading.encodings import guess_encoding
from distfuse.ingest.reading.files import Member, open_members
from distfuse.ingest.reading.json import is_json, json_tables
from distfuse.ingest.reading.rows import Batch, Dialect
from distfuse.ingest.reading.table import (
    HEADER_WITHIN,
    ROWS_PER_BATCH,
    SAMPLE_ROWS,
    IsHeader,
    Table,
    find_header,
    in_batches,
    read_whole,
    starts_block,
)
from distfuse.ingest.reading.text import row_chunks

HEAD_BYTES = 2**18


def tables_in(
    member: Member, is_header: IsHeader, encoding: str | None = None, header: list[str] | None = None
) -> Iterator[Table]:
    """A `header` is for a text file that has none."""
    constants = partition_values(member.name)

    def is_whole_header(row: list[str]) -> bool:
        return is_header([*row, *constants])

    if is_json(member):
        yield from (table.with_constants(constants, is_header) for table in json_tables(member, is_whole_header))
        return
    if member.kind == "text":
        yield _text_table(member, is_whole_header, encoding, header).with_constants(constants, is_header)
        return
    checksum = xxhash.xxh3_128()
    member.stream.seek(0)
    for block in iter(partial(member.stream.read, 2**22), b""):
        checksum.update(block)
    tables = _sheets(member, is_whole_header) if member.kind == "workbook" else [_parquet_table(member, is_header)]
    for number, table in enumerate(tables):
        table.checksums.append(f"{checksum.hexdigest()}/{number}")
        yield table.with_constants(constants, is_header)


def _text_table(member: Member, is_header: IsHeader, encoding: str | None, given: list[str] | None) -> Table:
    head = next(row_chunks(member.stream, member.name, encoding, size=HEAD_BYTES), b"")
    if head.count(0) > len(head) / 200 + 2:
        raise InputError(f"{member.name} is not text. Give CSV, zip, gzip, xlsx or parquet.")
    guessed = guess_encoding(head, member.name)
    lines = head.splitlines(keepends=True)[: 4 * HEADER_WITHIN]
    readings = []
    for delimiter in ",;\t|":
        reader = csv.reader((line.decode(guessed, "replace") for line in lines), delimiter=delimiter)
        try:
            rows = [(row, reader.line_num) for row in itertools.islice(reader, HEADER_WITHIN)]
        except csv.Error:
            rows = []
        header, end, recognised = find_header([row for row, _ in rows], is_header)
        is_block = starts_block([row for row, _ in rows], end - 1)
        if given and rows and len(rows[0][0]) == len(given):
            header, end, recognised, is_block = given, 0, True, True
        width = max((len(row) for row, _ in rows[end : end + 3]), default=0)
        skip = sum(map(len, lines[: rows[end - 1][1]])) if end else 0
        above = [row for row, _ in rows[:end]]
        readings.append((recognised, is_block, len(header), header, max(width, len(header)), skip, delimiter, above))
    # A legend's line may pass for the header under the wrong delimiter, but then no rows of values follow it.
    best = max(readings, key=lambda own: (own[1], own[0], own[2]))
    recognised, _, _, header, width, skip, delimiter, above = best
    dialect = Dialect(member.name, delimiter, len(header), width, None if guessed == "utf-8" else guessed)

    def chunks() -> Iterator[bytes]:
        checksum = xxhash.xxh3_128()
        for number, chunk in enumerate(row_chunks(member.stream, member.name, encoding, checksum)):
            if chunk := chunk[skip:] if number == 0 else chunk:
                yield chunk
        table.checksums.append(checksum.hexdigest())

    table = Table(
        member.name,
        header,
        recognised,
        lambda wanted: (partial(dialect.parse, chunk, wanted) for chunk in chunks()),
        semicolons=delimiter == ";",
        code_page=dialect.code_page,
        above=above,
        head=lambda wanted: iter([partial(dialect.parse, head[skip:], wanted)] if head[skip:] else []),
        rows=lambda: (row for chunk in chunks() for row in dialect.split(chunk)),
    )
    return table


def _sheets(member: Member, is_header: IsHeader) -> list[Table]:
    """The visible sheets that have the header, or failing that the first."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles
            workbook = openpyxl.load_workbook(member.stream, read_only=True, data_only=True)
        tables = [_sheet(member, sheet, is_header) for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    except (KeyError, ValueError, SyntaxError, OSError) as error:
        raise zipfile.BadZipFile(str(error)) from None
    return [table for table in tables if table.recognised] or tables[:1]


def _sheet(member: Member, sheet: Any, is_header: IsHeader) -> Table:
    sheet.reset_dimensions()  # some programs write wrong ones

    def rows(first: int) -> Iterable[list[str]]:
        return (list(map(_cell_text, row)) for row in itertools.islice(sheet.iter_rows(values_only=True), first, None))

    top = list(itertools.islice(rows(0), HEADER_WITHIN))
    header, end, recognised = find_header(top, is_header)
    body = partial(rows, end)
    table = Table(f"{member.name} (sheet {sheet.title})", header, recognised, in_batches(body), above=top[:end])
    return replace(table, head=in_batches(body, SAMPLE_ROWS // 5), rows=body)


def _cell_text(cell: object) -> str:
    """A spreadsheet's times are fractions of a day, so 08:00 may be stored as 07:59:59.998."""
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
    if isinstance(cell, datetime.time):
        return _cell_text(datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min)
    if isinstance(cell, datetime.datetime) and cell.year < 9999:
        cell = (cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
    return "" if cell is None else str(cell)


def _parquet_table(member: Member, is_header: IsHeader) -> Table:
    try:
        parquet = pq.ParquetFile(member.stream, pre_buffer=False)
    except (pa.ArrowException, OSError) as error:
        raise EOFError(str(error)) from None
    header, in_utc = parquet.schema_arrow.names, utc_columns(parquet)

    def column(batch: pa.RecordBatch, name: str) -> pa.Array:
        return batch[name].cast(pa.timestamp(batch[name].type.unit, "UTC")) if name in in_utc else batch[name]

    def batches(wanted: Sequence[int]) -> Iterator[Callable[[], Batch]]:
        try:
            for batch in parquet.iter_batches(
                ROWS_PER_BATCH, columns=[header[at] for at in {*wanted}], use_threads=False
            ):
                yield partial(Batch, {at: column(batch, header[at]) for at in wanted})
        except (pa.ArrowException, OSError) as error:
            raise EOFError(str(error)) from None

    return Table(member.name, header, is_header(header), batches)


@contextlib.contextmanager
def first_table(file: Location, is_header: IsHeader, encoding: str | None = None) -> Iterator[Table]:
    with open_members(file) as members:
        yield next(tables_in(next(members), is_header, encoding))
        if next(members, None):
            raise InputError(f"{file} holds several tables. Unpack it, and give the files one by one.")


def read_small_table(file: Location, is_first_row: IsHeader) -> tuple[list[str], list[list[str]]]:
    try:
        with first_table(file, is_first_row) as table:
            return table.header, [column.to_pylist() for column in read_whole(table)]
    except InputError as error:
        # No option applies to these files.
        raise InputError(re.sub(r"Name [\w ]+ with --encoding.*", "Save it as UTF-8.", str(error))) from None
