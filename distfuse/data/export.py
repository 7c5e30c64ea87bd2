"""Writing tables for other programs, as parquet or as CSV that a spreadsheet cannot mistake for formulas."""

import io
import re
from collections.abc import Collection, Iterable
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from distfuse.data.formats import damaged
from distfuse.data.storage import Location
from distfuse.errors import InputError

_FORMULA = r"(?s)^(?![-+]?\d+(?:\.\d+)?$)(\s*[=+\-@]|[\t\r])"


def check_table_name(file: Location) -> None:
    if not file.name.lower().endswith((".parquet", ".csv")):
        raise InputError(f"{file}: the name must end in .parquet or .csv. Choose one of them.")


def check_replaceable(file: Location, columns: list[str]) -> None:
    """A file that is there already may be replaced only if it is a table that starts with these columns of ours."""
    check_table_name(file)
    if not file.is_file():
        return
    with file.open() as stream:
        head = stream.read(4096)
        found = _column_names(file.name, head, stream)
    if head and found[: len(columns)] != columns:
        raise InputError(
            f"{file} is there already, and was not written by this command. Remove it, or choose another name."
        )


def _is_csv(name: str) -> bool:
    return name.lower().endswith(".csv")


def _column_names(name: str, head: bytes, stream: BinaryIO) -> list[str]:
    """Return the columns of a file that starts with `head`, or none if it is no table."""
    if _is_csv(name):
        first_line = head.decode("utf-8-sig", "ignore").split("\r\n")[0]
        return first_line.split(",")
    try:
        return pq.read_schema(stream).names
    except (pa.ArrowException, OSError):
        return []


def write_table(file: Location, parts: Iterable[pd.DataFrame]) -> int:
    """Write the parts as one table, whole or not at all, and return its rows."""
    check_table_name(file)
    content, rows = table_bytes(file.name, parts)
    file.write(content)
    return rows


def table_bytes(name: str, parts: Iterable[pd.DataFrame]) -> tuple[bytes, int]:
    """The content of a file of that name, and its rows."""
    buffer = io.BytesIO()
    writer = None
    rows = 0
    for number, part in enumerate(parts):
        rows += len(part)
        if _is_csv(name):
            buffer.write(_inert(part).to_csv(index=False, header=number == 0, lineterminator="\r\n").encode())
        else:
            table = pa.Table.from_pandas(part, preserve_index=False)
            writer = writer or pq.ParquetWriter(buffer, table.schema, compression="zstd")
            writer.write_table(table.cast(writer.schema))
    if writer:
        writer.close()
    content = buffer.getvalue()
    if not writer and not content.isascii():
        content = "\ufeff".encode() + content  # without the mark, spreadsheets take UTF-8 for a legacy code page
    return content, rows


def read_exported(file: Location, texts: Collection[str], times: Collection[str]) -> pd.DataFrame:
    """Read one of our CSV files, with the columns `texts` as they were before they were made inert."""
    try:
        table = pd.read_csv(
            io.BytesIO(file.read()), dtype=dict.fromkeys(texts, str), keep_default_na=False, na_values=[""]
        )
        for name in table.columns.intersection(list(times)):
            table[name] = pd.to_datetime(table[name], format="ISO8601").astype("datetime64[ms]")
    except ValueError:
        raise damaged(file, "it is not the table that was written") from None
    for name in table.columns.intersection(list(texts)):
        table[name] = table[name].map(_as_given, na_action="ignore")
    return table


def _as_given(text: str) -> str:
    return text[1:] if text.startswith("'") and re.match(_FORMULA, text[1:]) else text


def _inert(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""

    def inert(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and re.match(_FORMULA, value) else value

    table = table.rename(columns=inert)
    for name, column in table.items():
        if column.dtype.kind == "O":
            table[name] = column.astype(object).map({value: inert(value) for value in column.unique()})
    return table
