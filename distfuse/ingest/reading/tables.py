"""CSV, workbooks and parquet as one kind of table: a header, and batches of the columns asked for."""

import contextlib
import csv
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import xxhash

from distfuse.data.storage import Location
from distfuse.errors import InputError
from distfuse.ingest.reading.files import Member, open_members
from distfuse.ingest.reading.rows import Batch, Dialect, batch_of
from distfuse.ingest.reading.text import guess_encoding, row_chunks
from distfuse.ingest.reading.values import as_text

HEADER_WITHIN = 50  # rows
ROWS_PER_BATCH = 100_000
IsHeader = Callable[[list[str]], bool]


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    recognised: bool  # if not, `header` is only the likeliest row
    # From the top each time it is called. A batch is parsed when it is called, so that threads can share the work.
    batches: Callable[[Sequence[int]], Iterator[Callable[[], Batch]]]
    semicolons: bool = False  # and so, probably, decimal commas
    code_page: str | None = None  # if one was guessed
    checksums: list[str] = field(default_factory=list)  # of the content, after a pass to the end

    @property
    def remark(self) -> str:
        """A guess that the user should know of."""
        return f" (read as {self.code_page}; see --encoding)" if self.code_page else ""


def tables_in(member: Member, is_header: IsHeader, encoding: str | None = None) -> Iterator[Table]:
    if member.kind == "text":
        yield _text_table(member, is_header, encoding)
        return
    checksum = xxhash.xxh3_128()
    member.stream.seek(0)
    for block in iter(partial(member.stream.read, 2**22), b""):
        checksum.update(block)
    tables = _sheets(member, is_header) if member.kind == "workbook" else [_parquet_table(member, is_header)]
    for number, table in enumerate(tables):
        table.checksums.append(f"{checksum.hexdigest()}/{number}")
        yield table


def _find_header(rows: list[list[str]], is_header: IsHeader) -> tuple[list[str], int, bool]:
    """The header, the number of rows up to its end, and whether it was recognised."""
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    for number, row in enumerate(rows):
        if is_header(row):
            return row, number + 1, True
    # Merged cells spread a header over several rows, of which the lowest says most.
    end = next((n for n, row in enumerate(rows) if sum(bool(re.fullmatch(r"[-\d.]+", c)) for c in row) > 1), 0)
    stacked = itertools.zip_longest(*rows[:end], fillvalue="")
    if is_header(merged := [next(filter(None, reversed(cells)), "") for cells in stacked]):
        return merged, end, True
    widest = max(range(len(rows)), key=lambda number: sum(map(bool, rows[number])), default=None)
    return ([], 0, False) if widest is None else (rows[widest], widest + 1, False)


def _text_table(member: Member, is_header: IsHeader, encoding: str | None) -> Table:
    head = next(row_chunks(member.stream, member.name, encoding), b"")[: 2**18]
    if head.count(0) > len(head) / 200 + 2:
        raise InputError(f"{member.name} is not text. Give CSV, zip, gzip, xlsx or parquet.")
    guessed = guess_encoding(head)
    lines = head.splitlines(keepends=True)[: 4 * HEADER_WITHIN]
    readings = []
    for delimiter in ",;\t|":
        reader = csv.reader((line.decode(guessed, "replace") for line in lines), delimiter=delimiter)
        try:
            rows = [(row, reader.line_num) for row in itertools.islice(reader, HEADER_WITHIN)]
        except csv.Error:
            rows = []
        header, end, recognised = _find_header([row for row, _ in rows], is_header)
        width = max((len(row) for row, _ in rows[end : end + 3]), default=0)
        skip = sum(map(len, lines[: rows[end - 1][1]])) if end else 0
        readings.append((recognised, len(header), header, max(width, len(header)), skip, delimiter))
    recognised, _, header, width, skip, delimiter = max(readings, key=lambda reading: reading[:2])
    dialect = Dialect(delimiter, len(header), width, None if guessed == "utf-8" else guessed)

    def batches(wanted: Sequence[int]) -> Iterator[Callable[[], Batch]]:
        checksum = xxhash.xxh3_128()
        for number, chunk in enumerate(row_chunks(member.stream, member.name, encoding, checksum)):
            if chunk := chunk[skip:] if number == 0 else chunk:
                yield partial(dialect.parse, chunk, wanted)
        table.checksums.append(checksum.hexdigest())

    table = Table(member.name, header, recognised, batches, delimiter == ";", dialect.code_page)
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

    def rows() -> Iterable[list[str]]:
        return (["" if cell is None else str(cell) for cell in row] for row in sheet.iter_rows(values_only=True))

    header, end, recognised = _find_header(list(itertools.islice(rows(), HEADER_WITHIN)), is_header)

    def batches(wanted: Sequence[int]) -> Iterator[Callable[[], Batch]]:
        remaining = itertools.islice(rows(), end, None)
        while some := list(itertools.islice(remaining, ROWS_PER_BATCH)):
            yield partial(batch_of, some, wanted)

    return Table(f"{member.name} (sheet {sheet.title})", header, recognised, batches)


def _parquet_table(member: Member, is_header: IsHeader) -> Table:
    try:
        parquet = pq.ParquetFile(member.stream, pre_buffer=False)
    except (pa.ArrowException, OSError) as error:
        raise EOFError(str(error)) from None
    header = parquet.schema_arrow.names

    def batches(wanted: Sequence[int]) -> Iterator[Callable[[], Batch]]:
        try:
            for batch in parquet.iter_batches(
                ROWS_PER_BATCH, columns=[header[at] for at in {*wanted}], use_threads=False
            ):
                yield partial(Batch, {at: batch[header[at]] for at in wanted})
        except (pa.ArrowException, OSError) as error:
            raise EOFError(str(error)) from None

    return Table(member.name, header, is_header(header), batches)


def read_whole(table: Table) -> list[pa.Array]:
    """Every column of a small table, as text, without its blank rows."""
    wanted = range(len(table.header))
    batches = [parse() for parse in table.batches(wanted)] if wanted else []
    if malformed := sum(batch.malformed for batch in batches):
        raise InputError(
            f"{table.name} has {malformed} row(s) that are cut off or have more fields than the header. "
            "Complete them, or put quotes round fields that hold the delimiter."
        )
    columns = [
        pa.concat_arrays([pa.array([], pa.string())] + [as_text(b.columns[at]) for b in batches]) for at in wanted
    ]
    filled = np.any([pc.binary_length(column).to_numpy() > 0 for column in columns], axis=0)
    return [column.filter(pa.array(filled, pa.bool_())) for column in columns]


@contextlib.contextmanager
def first_table(file: Location, is_header: IsHeader, encoding: str | None = None) -> Iterator[Table]:
    with open_members(file) as members:
        yield next(tables_in(next(members), is_header, encoding))
        if next(members, None):
            raise InputError(f"{file} holds several tables. Unpack it, and give the files one by one.")
