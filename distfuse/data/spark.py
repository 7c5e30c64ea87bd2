"""Reading folders as Spark and Hive write them, with columns in the folders' names and bookkeeping files."""

import re
from collections.abc import Iterable
from urllib.parse import unquote

import pandas as pd
import pyarrow.parquet as pq

_FILING = (
    r"(\w+_)?(year|quarter|month|week|day|date|hour|part|partition|bucket|shard|batch|chunk|file)|dt|ds|ym|ymd|yyyy\w*"
)
_NUMBER = r"|true|false|[-+]?\d+(\.\d*)?(e[-+]?\d+)?"


def is_hidden(path: str) -> bool:
    """Whether a path below a folder is bookkeeping, such as what a failed attempt left in _temporary."""
    *folders, name = path.split("/")
    return name.startswith(".") or any(part.startswith((".", "_")) and "=" not in part for part in folders)


def partition_values(path: str) -> dict[str, str]:
    """The columns that stand in the names of the nearest folders, as in year=2024/station_id=7/."""
    values: dict[str, str] = {}
    for folder in reversed(path.split("/")[:-1]):
        found = re.fullmatch(r"([^=]+)=(.*)", folder)
        if not found:
            break
        name, text = found.groups()
        value = "" if text == "__HIVE_DEFAULT_PARTITION__" else unquote(text)
        values = {unquote(name): value} | values
    return values


def partition_columns(paths: Iterable[str]) -> dict[str, bool]:
    """Return the columns in the folders' names, and whether each holds numbers.

    Those that only file the rows by their time, or at random, are left out.
    """
    table = pd.DataFrame(map(partition_values, paths)).fillna("")
    table = table.drop(columns=[name for name in table if re.fullmatch(_FILING, name.lower())])
    return {name: bool(texts.str.fullmatch(_NUMBER, case=False).all()) for name, texts in table.items()}


def with_partitions(rows: pd.DataFrame, path: str, columns: dict[str, bool]) -> pd.DataFrame:
    """Add the `partition_columns` that the rows lack, with the values in their file's path."""

    def typed(name: str, text: str) -> object:
        if name == "time":
            return pd.to_datetime(text, errors="coerce")
        if columns[name] and name != "station_id":
            return float({"": "nan", "true": "1", "false": "0"}.get(text.lower(), text))
        return text or None

    values = partition_values(path)
    return rows.assign(**{name: typed(name, values.get(name, "")) for name in columns if name not in rows})


def utc_columns(parquet: pq.ParquetFile) -> set[str]:
    """Return the columns of the type INT96, which has no zone and holds UTC.

    pyarrow writes that type too, but then says what it meant.
    """
    notes = parquet.metadata.metadata or {}
    if b"ARROW:schema" in notes and not any(key.startswith(b"org.apache.spark") for key in notes):
        return set()
    return {column.name for column in parquet.schema if column.physical_type == "INT96"}
