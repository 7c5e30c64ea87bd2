"""`Table`, which every file format is read as: a header, and batches of the columns that are asked for."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.errors import InputError
from distfuse.ingest.reading.rows import Batch, batch_of
from distfuse.ingest.reading.values import as_text

HEADER_WITHIN = 50  # rows
ROWS_PER_BATCH = 100_000
SAMPLE_ROWS = 5000
IsHeader = Callable[[list[str]], bool]
Batches = Callable[[Sequence[int]], Iterator[Callable[[], Batch]]]


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    recognised: bool  # if not, `header` is only the likeliest row
    # From the top each time it is called. A batch is parsed when it is called, so that threads can share the work.
    batches: Batches
    semicolons: bool = False  # and so, probably, decimal commas
    code_page: str | None = None  # if one was guessed
    checksums: list[str] = field(default_factory=list)  # of the content, after a pass to the end
    above: list[list[str]] = field(default_factory=list)  # the rows down to the header's last
    head: Batches | None = None  # a quicker way to the first rows
    rows: Callable[[], Iterable[list[str]]] | None = None  # as they were written, under the header
    partition: str = ""  # what its folders' names add to its content
    # The column and the text of each cell that the file stores as a timestamp. This reads the whole table.
    timestamps: Callable[[], set[tuple[int, str]]] = set

    @property
    def remark(self) -> str:
        """A guess that the user should know of."""
        return f" (read as {self.code_page}; see --encoding)" if self.code_page else ""

    @cached_property
    def sample(self) -> Batch:
        """The first rows, with every column."""
        wanted = range(len(self.header))
        batches = self.head or self.batches
        parse_first = next(batches(wanted), partial(batch_of, [], wanted))
        first = parse_first()
        return Batch({at: column[:SAMPLE_ROWS] for at, column in first.columns.items()})

    def with_constants(self, constants: dict[str, str], is_header: IsHeader) -> "Table":
        """Return the table with further columns, such as a folder's name gives to the files in it."""
        constants = {name: value for name, value in constants.items() if name not in self.header}
        if not constants:
            return self
        width = len(self.header)
        values = list(constants.values())

        def completed(parse: Callable[[], Batch], wanted: Sequence[int]) -> Batch:
            batch = parse()
            size = len(next(iter(batch.columns.values())))
            added = {at: pa.repeat(values[at - width], size) for at in wanted if at >= width}
            return replace(batch, columns=batch.columns | added)

        def batches(wanted: Sequence[int]) -> Iterator[Callable[[], Batch]]:
            stored = [at for at in wanted if at < width] or [0]  # at least one, to count the rows by
            for parse in self.batches(stored):
                yield partial(completed, parse, wanted)

        header = [*self.header, *constants]
        return replace(
            self,
            header=header,
            recognised=is_header(header),
            batches=batches,
            head=None,
            rows=None,
            partition=str(constants),
        )


def in_batches(rows: Callable[[], Iterable[list[str]]], size: int = ROWS_PER_BATCH) -> Batches:
    def batches(wanted: Sequence[int]) -> Iterator[Callable[[], Batch]]:
        remaining = iter(rows())
        while some := list(itertools.islice(remaining, size)):
            yield partial(batch_of, some, wanted)

    return batches


def find_header(rows: list[list[str]], is_header: IsHeader) -> tuple[list[str], int, bool]:
    """Return the header, the number of rows up to its end, and whether it was recognised."""
    rows = [_tidied(row) for row in rows]
    first = next((number for number, row in enumerate(rows) if is_header(row)), None)
    if first is not None:
        number = _header_over_values(rows, first, is_header)
        return rows[number], number + 1, is_header(rows[number])
    merged, end = _merged_header(rows)
    if is_header(merged):
        return merged, end, True
    if not rows:
        return [], 0, False
    if len(rows[0]) > 1 and _has_a_date(rows[0]):
        return rows[0], 1, False  # it has no header
    likeliest = max(range(len(rows)), key=lambda number: (starts_block(rows, number), sum(map(bool, rows[number]))))
    return rows[likeliest], likeliest + 1, False


def _tidied(row: list[str]) -> list[str]:
    return [" ".join(cell.split()) for cell in row]


def _header_over_values(rows: list[list[str]], first: int, is_header: IsHeader) -> int:
    """Return the number of the header's row, given the `first` row that names the columns.

    A line of a legend may name the columns too, so a header that is followed by no values gives way to one that is.
    """
    before_values = itertools.takewhile(lambda at: at == first or not _has_values(rows[at]), range(first, len(rows)))
    blocks = [number for number in before_values if starts_block(rows, number)]
    fallback = blocks[-1] if blocks else first
    chosen = next((number for number in blocks if is_header(rows[number])), fallback)
    is_row_of_units = chosen == first + 1 and not is_header(rows[chosen])
    return first if is_row_of_units else chosen


def _merged_header(rows: list[list[str]]) -> tuple[list[str], int]:
    """Return the rows above the first numbers as one header, and how many they are.

    Merged cells spread a header over several rows, of which the lowest says most.
    """

    def has_numbers(row: list[str]) -> bool:
        return sum(bool(re.fullmatch(r"[-\d.]+", cell)) for cell in row) > 1

    end = next((number for number, row in enumerate(rows) if has_numbers(row)), 0)
    columns = itertools.zip_longest(*rows[:end], fillvalue="")
    return [next(filter(None, reversed(cells)), "") for cells in columns], end


def _has_a_date(row: list[str]) -> bool:
    """Whether a row has a date and a number, as a row of values would."""
    has_date = any(re.fullmatch(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T].{0,25})?", cell.strip()) for cell in row)
    return has_date and any(re.fullmatch(r"[-\d.,]+", cell.strip()) for cell in row)


def lacks_header(table: Table) -> bool:
    """Whether its first row is already one of values."""
    return not table.recognised and len(table.above) == 1 and _has_a_date(table.header)


def _has_values(row: list[str]) -> bool:
    return any(re.match(r"\s*[-+]?\d[\d.,:/ T-]*(Z|[-+]\d.*)?$", cell) for cell in row)


def starts_block(rows: list[list[str]], number: int) -> bool:
    """Whether that row is of words, and rows of values of its width follow, perhaps after a row of units."""
    if not 0 <= number < len(rows) or sum(map(bool, rows[number])) < 2:
        return False
    below = [row for row in rows[number + 1 :] if any(cell.strip() for cell in row)]
    if below and not _has_values(below[0]) and len(below[0]) == len(rows[number]):
        below = below[1:]
    is_words = 2 * sum(_has_values([cell]) for cell in rows[number]) < len(rows[number])
    return is_words and bool(below) and _has_values(below[0]) and abs(len(below[0]) - len(rows[number])) <= 1


def sections(table: Table, is_header: IsHeader) -> list[Table]:
    """Cut a small table wherever another header begins a second one."""
    if table.rows is None:
        return [table]
    header = table.header
    body: list[list[str]] = []
    parts = [(header, body)]
    after_gap = False
    for row in table.rows():
        filled = [cell for cell in row if cell.strip()]
        is_words = len(filled) > 1 and not any(re.match(r"\s*[-+(]?\d", cell) for cell in filled)
        has_new_names = is_words and _tidied(filled) != list(filter(None, header))
        if has_new_names and (after_gap or is_header(_tidied(row))):
            header = _tidied(row)
            body = []
            parts.append((header, body))
        else:
            body.append(row)
        after_gap = not filled and len(body) > 1
    if len(parts) == 1:
        return [table]
    tables = [
        replace(table, header=header, recognised=is_header(header), batches=in_batches(body.copy), head=None, rows=None)
        for header, body in parts
        if any(map(any, body))
    ]
    return tables or [table]


def read_whole(table: Table) -> list[pa.Array]:
    """Read every column of a small table as text, without its blank rows."""
    wanted = range(len(table.header))
    batches = [parse() for parse in table.batches(wanted)] if wanted else []
    if malformed := sum(batch.malformed for batch in batches):
        raise InputError(
            f"{table.name} has {malformed} row(s) that are cut off or have more fields than the header. "
            "Complete them, or put quotes round fields that hold the delimiter."
        )
    columns = []
    for at in wanted:
        pieces = [as_text(batch.columns[at]) for batch in batches]
        columns.append(pa.concat_arrays([pa.array([], pa.string()), *pieces]))
    filled = np.any([pc.binary_length(column).to_numpy() > 0 for column in columns], axis=0)
    return [column.filter(pa.array(filled, pa.bool_())) for column in columns]
