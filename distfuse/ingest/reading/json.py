"""Reading JSON as tables: lists of records such as GBFS and GeoJSON, a record on each line, or lists as columns."""

import itertools
import json
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import xxhash

from distfuse.errors import InputError
from distfuse.ingest.reading.files import Member
from distfuse.ingest.reading.rows import Batch, batch_of
from distfuse.ingest.reading.table import ROWS_PER_BATCH, SAMPLE_ROWS, IsHeader, Table, in_batches
from distfuse.ingest.reading.text import row_chunks
from distfuse.options import as_list

# JSON writes an emoji as two escapes. A name that was cut short may have only one of them, which is no character.
_ESCAPES = re.compile(r"(?i)(?P<whole>\\\\|\\ud[89ab][\da-f]{2}\\ud[c-f][\da-f]{2})|\\ud[89a-f][\da-f]{2}")


def _without_encoding(start: bytes) -> bytes:
    return start.replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")


def is_json(member: Member) -> bool:
    member.stream.seek(0)
    start = _without_encoding(member.stream.read(256))
    return member.kind == "text" and bool(re.match(rb"\s*(\{|\[\s*[]{])", start))


def json_tables(member: Member, is_header: IsHeader) -> list[Table]:
    """Return the tables in a document that have the header, or failing that the first."""
    if _is_by_lines(member):
        return [_by_lines(member, is_header)]
    member.stream.seek(0)
    content = b"".join(iter(lambda: member.stream.read(2**22), b""))
    waiting: deque[tuple[Any, list[list[str]]]] = deque()  # parts of the document, with the rows above each
    try:
        waiting.append((parse_json(content), []))
    except (ValueError, RecursionError):
        raise InputError(
            f"{member.name} is not one whole JSON document. Download it again, or save it as CSV."
        ) from None
    tables: list[Table] = []
    while waiting:
        part, above = waiting.popleft()
        header, rows = _header_and_rows(part)
        if rows:
            table = Table(
                name=member.name,
                header=header,
                recognised=is_header(header),
                batches=in_batches(rows.copy),
                checksums=[f"{xxhash.xxh3_128_hexdigest(content)}/{len(tables)}"],
                above=[*above, header],
            )
            tables.append(table if table.recognised else _with_fields_above(table, is_header))
        elif isinstance(part, dict):
            # Its plain fields, such as a time zone, stand above the tables inside it.
            notes = {name: str(value) for name, value in part.items() if isinstance(value, str | int)}
            waiting.extend((value, [*above, list(notes), list(notes.values())]) for value in part.values())
    if not tables:
        raise InputError(
            f"{member.name} is JSON without a list of records, such as stations or readings. Check the file."
        )
    return [table for table in tables if table.recognised] or tables[:1]


def _header_and_rows(part: Any) -> tuple[list[str], list[list[str]]]:
    """Read a part of a document as a table. There are no rows if it is none."""
    if isinstance(part, dict):
        return list(part), _rows_of_columns(part)
    if not isinstance(part, list):
        return [], []
    records = [flat_record(item) for item in part if isinstance(item, dict)]
    header = list(dict.fromkeys(name for record in records for name in record))
    return header, [[record.get(name, "") for name in header] for record in records]


def _with_fields_above(table: Table, is_header: IsHeader) -> Table:
    """Add the plain fields around a table as columns, if they complete its header. A snapshot has its time there."""
    rows = table.above[:-1]
    completing = {}
    for names, values in zip(rows[::2], rows[1::2], strict=True):
        for name, value in zip(names, values, strict=True):
            if is_header([*table.header, name]):
                completing[name] = value
    return table.with_constants(completing, is_header)


def parse_json(content: bytes) -> Any:
    """Parse a document, whose text can then all be written as UTF-8.

    Decimals stay text, or the id 5329.10 would lose its last digit.
    """
    encoding = json.detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeError:
        text = content.decode("cp1252" if encoding == "utf-8" else encoding, "replace")
    if "\\ud" in text or "\\uD" in text:
        text = _ESCAPES.sub(lambda found: found["whole"] or "\ufffd", text)
    return json.loads(text, parse_float=str)


def _rows_of_columns(part: dict[str, Any]) -> list[list[str]]:
    """Return the rows of an object whose fields are plain lists of one length, and otherwise none."""
    columns = list(part.values())
    if len(columns) < 2 or not all(isinstance(column, list) and len(column) == len(columns[0]) for column in columns):
        return []
    if any(isinstance(value, dict | list) for column in columns for value in column):
        return []
    return [["" if value is None else str(value) for value in row] for row in zip(*columns, strict=True)]


def _lines(member: Member, checksum: Any = None, size: int | None = None) -> Iterator[bytes]:
    chunks = row_chunks(member.stream, member.name, None, checksum, size)
    return (line for chunk in chunks for line in chunk.splitlines() if line.strip())


def _is_by_lines(member: Member) -> bool:
    member.stream.seek(0)
    return bool(re.match(rb"\s*\{[^\r\n]*\}\s*[\r\n]\s*\{", _without_encoding(member.stream.read(2**18))))


def _by_lines(member: Member, is_header: IsHeader) -> Table:
    """Read a file with a record on each line. The first lines give the columns."""

    def record(line: bytes) -> dict[str, str] | None:
        try:
            return flat_record(parse_json(line))
        except (ValueError, AttributeError, RecursionError):
            return None

    def parse(lines: list[bytes], wanted: Sequence[int]) -> Batch:
        rows = [[fields.get(name, "") for name in header] for fields in map(record, lines) if fields is not None]
        return batch_of(rows, wanted, len(lines) - len(rows))

    def batches(wanted: Sequence[int]) -> Iterator[Callable[[], Batch]]:
        checksum = xxhash.xxh3_128()
        lines = _lines(member, checksum)
        while some := list(itertools.islice(lines, ROWS_PER_BATCH)):
            yield partial(parse, some, wanted)
        table.checksums.append(checksum.hexdigest())

    first = list(itertools.islice(_lines(member, size=2**20), SAMPLE_ROWS))
    header = list(dict.fromkeys(name for line in first for name in record(line) or ()))
    table = Table(
        name=member.name,
        header=header,
        recognised=is_header(header),
        batches=batches,
        head=lambda wanted: iter([partial(parse, first, wanted)]),
    )
    return table


def flat_record(record: dict[str, Any]) -> dict[str, str]:
    """Flatten a record into fields of text. Its own fields come before those nested in it."""
    fields: dict[str, str] = {}
    nested: dict[str, str] = {}
    capacity = 0
    for name, value in record.items():
        if name == "geometry" and isinstance(value, dict) and value.get("type") == "Point":
            coordinates = map(str, as_list(value.get("coordinates")))
            fields.update(zip(("lon", "lat"), coordinates, strict=False))
        elif isinstance(value, dict) and len(value) == 1 and next(iter(value)).startswith("$"):  # a database's types
            fields[name] = str(*value.values())
        elif re.fullmatch(r"vehicle_\w*capacity", name) and isinstance(value, dict | list):
            if total := _capacity(value):
                capacity = max(capacity, total)
                nested["capacity"] = str(capacity)
        elif isinstance(value, dict):
            nested |= flat_record(value)
        elif re.search(r"_types(_available)?$", name) and isinstance(value, list):  # vehicles by type
            fields[name] = json.dumps(value)
        elif not isinstance(value, list):
            fields[name] = "" if value is None else str(value)
        if not isinstance(value, list):
            continue
        for item in value:
            if not isinstance(item, dict):
                continue
            if "key" in item:
                nested[str(item["key"])] = str(item.get("value") or "")
            elif "text" in item:  # GBFS 3 gives names in several languages
                fields.setdefault(name, str(item["text"]))
    for name, text in nested.items():
        if name not in fields or (name == "capacity" and not fields[name]):
            fields[name] = text
    return fields


def _capacity(by_type: dict | list) -> int:
    """Add up a station's places for all types of vehicle."""
    if isinstance(by_type, dict):  # GBFS 2 has a number for each type
        counts = list(by_type.values())
    else:  # GBFS 3 has a list of types with each number
        counts = [entry.get("count") for entry in by_type if isinstance(entry, dict)]
    return sum(int(float(str(count))) for count in counts if re.fullmatch(r"[0-9]{1,9}(\.0*)?", str(count)))
