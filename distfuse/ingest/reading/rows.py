"""Parsing a piece of delimited text into columns, with a slower way for rows of uneven length."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from distfuse.ingest.reading.encodings import guess_encoding

COMPARED_BYTES = 2**16
FEWEST_COMPARED = 3  # rows
SHORTEST_CODE = 4  # values of one length that are shorter may be so by chance


@dataclass(frozen=True)
class Batch:
    columns: dict[int, pa.Array]  # by position in the header: text, or parquet's own types
    malformed: int = 0  # rows left out because their fields cannot be lined up with the header


@dataclass(frozen=True)
class Dialect:
    """How the rows of one text file are written."""

    source: str
    delimiter: str
    named: int  # columns in the header
    width: int  # fields in a row, with any trailing delimiters
    code_page: str | None

    def parse(self, chunk: bytes, wanted: Sequence[int]) -> Batch:
        """Parse the `wanted` columns of a chunk of rows, without a last one that was cut off."""
        end = len(chunk) - 2  # before any line break of its own
        start_of_last = (chunk.rfind(b"\n", 0, end) + 1) or (chunk.rfind(b"\r", 0, end) + 1)
        if start_of_last and self._is_cut_off(chunk, start_of_last, wanted):
            batch = self._parse(chunk[:start_of_last], wanted)
            return Batch(batch.columns, batch.malformed + 1)
        return self._parse(chunk, wanted)

    def _is_cut_off(self, chunk: bytes, start_of_last: int, wanted: Sequence[int]) -> bool:
        """Whether the last row lacks the end that the rows before it have. Many whole files lack their line break."""
        last_line = chunk[start_of_last:]
        is_ended = last_line.endswith((b"\n", b"\r"))
        if is_ended and last_line.count(self.delimiter.encode()) >= self.named - 1:
            return False
        tail = chunk if len(chunk) < COMPARED_BYTES else chunk[chunk.find(b"\n", -COMPARED_BYTES) + 1 :]
        *before, last = self.split(tail) or [[]]
        before = [row for row in before if row]
        if len(before) < FEWEST_COMPARED or any(len(row) < self.named for row in before) or not any(last):
            return False
        if len(last) < self.named:
            return len(last) <= max(wanted) + 1 and (not is_ended or _is_shortened(last, before))
        return not is_ended and len(last) - 1 in wanted and _is_shortened(last, before)

    def _parse(self, chunk: bytes, wanted: Sequence[int]) -> Batch:
        names = [str(position) for position in range(self.width)]
        spare = range(self.named, self.width)  # past the header, and so they should be empty
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(chunk),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(chunk) + 1),
                # In a single block, line breaks inside quotes parse rightly without the slow option for them.
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(
                    include_columns=[names[position] for position in {*wanted, *spare}],
                    column_types=dict.fromkeys(names, pa.binary()),
                ),
            )
        except pa.ArrowInvalid:
            return self._parse_ragged(chunk, wanted)
        if any(pc.sum(pc.binary_length(table[names[position]])).as_py() for position in spare):
            return self._parse_ragged(chunk, wanted)
        return Batch({position: self._decoded(table[names[position]].combine_chunks()) for position in wanted})

    def _decoded(self, column: pa.Array) -> pa.Array:
        try:
            text = column.cast(pa.string())
            if self.code_page is None or pc.all(pc.string_is_ascii(text)).as_py():
                return text
        except pa.ArrowInvalid:
            pass
        coded = column.dictionary_encode()
        distinct = coded.dictionary.to_pylist()
        encoding = self.code_page or guess_encoding(b"\n".join([*distinct, b""]), self.source)
        return pa.array([value.decode(encoding, "replace") for value in distinct], pa.string()).take(coded.indices)

    def split(self, chunk: bytes) -> list[list[str]]:
        text = chunk.decode(self.code_page or guess_encoding(chunk, self.source), "replace")
        try:
            return list(csv.reader(io.StringIO(text, newline=""), delimiter=self.delimiter))
        except csv.Error:  # a quote that never closes
            return list(csv.reader(text.splitlines(), delimiter=self.delimiter, quoting=csv.QUOTE_NONE))

    def _parse_ragged(self, chunk: bytes, wanted: Sequence[int]) -> Batch:
        rows = [row for row in self.split(chunk) if any(cell.strip() for cell in row)]
        # Programs drop empty fields from the end of a row, but a short last row without its line break was cut off.
        lacks_line_break = bool(rows) and not chunk.endswith((b"\n", b"\r"))
        is_cut_off = lacks_line_break and len(rows[-1]) < min(self.named, max(wanted) + 2)
        finished = rows[:-1] if is_cut_off else rows
        whole = [row for row in finished if not any(cell.strip() for cell in row[self.named :])]
        return batch_of(whole, wanted, len(rows) - len(whole))


def _is_shortened(last: list[str], before: list[list[str]]) -> bool:
    """Whether the row's last value looks like the start of one of its column's."""
    value = last[-1]
    others = {row[len(last) - 1] for row in before}
    lengths = set(map(len, others))
    if value in others:
        return False
    if len(lengths) == 1 and min(lengths) >= SHORTEST_CODE:
        return len(value) < min(lengths)
    # A count of 1 beside one of 12 is nothing odd.
    is_word = any(letter.isalpha() for letter in value)
    return is_word and any(other.startswith(value) for other in others)


def batch_of(rows: Sequence[Sequence[str]], wanted: Sequence[int], malformed: int = 0) -> Batch:
    """Return the `wanted` columns of the rows, with empty text where a row is too short."""
    columns = {at: pa.array([row[at] if at < len(row) else "" for row in rows], pa.string()) for at in wanted}
    return Batch(columns, malformed)
