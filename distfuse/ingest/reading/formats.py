"""The readers of CSV, JSON, workbooks and parquet, each of which gives a `Table`. A new file format is added here."""

import contextlib
import csv
import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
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
from distfuse.ingest.reading.values import as_text

HEAD_BYTES = 2**18


def tables_in(
    member: Member, is_header: IsHeader, encoding: str | None = None, header: list[str] | None = None
) -> Iterator[Table]:
    """Yield the tables in one file. A `header` is for a text file that has none."""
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
    is_workbook = member.kind == "workbook"
    tables = _sheets(member, is_whole_header) if is_workbook else [_parquet_table(member, is_header)]
    for number, table in enumerate(tables):
        table.checksums.append(f"{checksum.hexdigest()}/{number}")
        yield table.with_constants(constants, is_header)


@dataclass(frozen=True)
class _TextLayout:
    """How the top of a text file reads with one delimiter."""

    delimiter: str
    header: list[str]
    recognised: bool
    has_values: bool  # whether rows of values follow the header
    width: int  # fields in a row
    header_bytes: int  # from the file's start to the header's end
    above: list[list[str]]


def _text_layout(
    lines: list[bytes], encoding: str, delimiter: str, is_header: IsHeader, given: list[str] | None
) -> _TextLayout:
    reader = csv.reader((line.decode(encoding, "replace") for line in lines), delimiter=delimiter)
    try:
        numbered = [(row, reader.line_num) for row in itertools.islice(reader, HEADER_WITHIN)]
    except csv.Error:
        numbered = []
    rows = [row for row, _ in numbered]
    header, end, recognised = find_header(rows, is_header)
    has_values = starts_block(rows, end - 1)
    if given and rows and len(rows[0]) == len(given):
        header = given
        end = 0
        recognised = has_values = True
    widest_row = max(map(len, rows[end : end + 3]), default=0)
    header_lines = numbered[end - 1][1] if end else 0  # a quoted name may span lines
    return _TextLayout(
        delimiter=delimiter,
        header=header,
        recognised=recognised,
        has_values=has_values,
        width=max(widest_row, len(header)),
        header_bytes=sum(map(len, lines[:header_lines])),
        above=rows[:end],
    )


def _text_table(member: Member, is_header: IsHeader, encoding: str | None, given: list[str] | None) -> Table:
    head = next(row_chunks(member.stream, member.name, encoding, size=HEAD_BYTES), b"")
    if head.count(0) > len(head) / 200 + 2:
        raise InputError(f"{member.name} is not text. Give CSV, zip, gzip, xlsx or parquet.")
    guessed = guess_encoding(head, member.name)
    lines = head.splitlines(keepends=True)[: 4 * HEADER_WITHIN]
    layouts = [_text_layout(lines, guessed, delimiter, is_header, given) for delimiter in ",;\t|"]
    # A legend's line may pass for the header under the wrong delimiter, but then no rows of values follow it.
    layout = max(layouts, key=lambda layout: (layout.has_values, layout.recognised, len(layout.header)))
    dialect = Dialect(
        source=member.name,
        delimiter=layout.delimiter,
        named=len(layout.header),
        width=layout.width,
        code_page=None if guessed == "utf-8" else guessed,
    )

    def chunks() -> Iterator[bytes]:
        checksum = xxhash.xxh3_128()
        for number, chunk in enumerate(row_chunks(member.stream, member.name, encoding, checksum)):
            if number == 0:
                chunk = chunk[layout.header_bytes :]
            if chunk:
                yield chunk
        table.checksums.append(checksum.hexdigest())

    def first_batch(wanted: Sequence[int]) -> Iterator[Callable[[], Batch]]:
        if first_rows := head[layout.header_bytes :]:
            yield partial(dialect.parse, first_rows, wanted)

    table = Table(
        name=member.name,
        header=layout.header,
        recognised=layout.recognised,
        batches=lambda wanted: (partial(dialect.parse, chunk, wanted) for chunk in chunks()),
        semicolons=layout.delimiter == ";",
        code_page=dialect.code_page,
        above=layout.above,
        head=first_batch,
        rows=lambda: (row for chunk in chunks() for row in dialect.split(chunk)),
    )
    return table


def _sheets(member: Member, is_header: IsHeader) -> list[Table]:
    """Return the visible sheets that have the header, or failing that the first."""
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

    def cells(first: int) -> Iterable[tuple[object, ...]]:
        return itertools.islice(sheet.iter_rows(values_only=True), first, None)

    def rows(first: int) -> Iterable[list[str]]:
        return (list(map(_cell_text, row)) for row in cells(first))

    top = list(itertools.islice(rows(0), HEADER_WITHIN))
    header, end, recognised = find_header(top, is_header)
    body = partial(rows, end)

    def timestamps() -> set[tuple[int, str]]:
        return {
            (at, _cell_text(cell))
            for row in cells(end)
            for at, cell in enumerate(row)
            if isinstance(cell, datetime.datetime)
        }

    return Table(
        name=f"{member.name} (sheet {sheet.title})",
        header=header,
        recognised=recognised,
        batches=in_batches(body),
        above=top[:end],
        head=in_batches(body, SAMPLE_ROWS // 5),
        rows=body,
        timestamps=timestamps,
    )


def _cell_text(cell: object) -> str:
    """Write a cell as text, with times rounded to the second: a spreadsheet may store 08:00 as 07:59:59.998."""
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
    header = parquet.schema_arrow.names
    in_utc = utc_columns(parquet)

    def column(batch: pa.RecordBatch, name: str) -> pa.Array:
        values = batch[name]
        return values.cast(pa.timestamp(values.type.unit, "UTC")) if name in in_utc else values

    def batches(wanted: Sequence[int]) -> Iterator[Callable[[], Batch]]:
        names = [header[at] for at in {*wanted}]
        try:
            for batch in parquet.iter_batches(ROWS_PER_BATCH, columns=names, use_threads=False):
                yield partial(Batch, {at: column(batch, header[at]) for at in wanted})
        except (pa.ArrowException, OSError) as error:
            raise EOFError(str(error)) from None

    def timestamps() -> set[tuple[int, str]]:
        typed = [at for at, kind in enumerate(parquet.schema_arrow.types) if pa.types.is_timestamp(kind)]
        return {
            (at, text)
            for parse in batches(typed)
            for at, values in parse().columns.items()
            for text in as_text(values).to_pylist()
        }

    return Table(name=member.name, header=header, recognised=is_header(header), batches=batches, timestamps=timestamps)


@contextlib.contextmanager
def first_table(file: Location, is_header: IsHeader, encoding: str | None = None) -> Iterator[Table]:
    """Open the first table of a file, and refuse an archive of several files."""
    with open_members(file) as members:
        yield next(tables_in(next(members), is_header, encoding))
        if next(members, None):
            raise InputError(f"{file} holds several tables. Unpack it, and give the files one by one.")


@contextlib.contextmanager
def open_small_table(file: Location, is_first_row: IsHeader) -> Iterator[Table]:
    """Open a file to which no reading option applies, such as a list of holidays."""
    try:
        with first_table(file, is_first_row) as table:
            yield table
    except InputError as error:
        raise InputError(re.sub(r"Name [\w ]+ with --encoding.*", "Save it as UTF-8.", str(error))) from None


def read_small_table(file: Location, is_first_row: IsHeader) -> tuple[list[str], list[list[str]]]:
    """Return the header and the columns of a file to which no reading option applies."""
    with open_small_table(file, is_first_row) as table:
        return table.header, [column.to_pylist() for column in read_whole(table)]
