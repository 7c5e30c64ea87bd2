"""Reading a small table that the user wrote, from a file or from anything that pandas takes for a table."""

import os
from typing import Any

import pandas as pd

from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.formats import read_small_table

Roles = dict[str, list[str]]  # the patterns of each role's name


def read_roles(given: Any, roles: Roles, name: str) -> tuple[str, pd.DataFrame]:
    """Return the table's name for messages, and its columns as text under their roles. Blank rows are left out."""
    if isinstance(given, str | os.PathLike):
        source = str(given)

        def is_header(row: list[str]) -> bool:
            return any(find_columns(row, patterns) for patterns in roles.values())

        header, columns = read_small_table(Location.of(given), is_header)
    else:
        source = name
        frame = as_frame(given, f"{name} is neither a file nor a table.")
        header = list(map(str, frame.columns))
        columns = [list(map(cell_text, frame[column])) for column in frame]
    positions = role_positions(source, header, columns, roles)
    if not positions:
        raise InputError(f"{source} has none of the columns {name_some(roles, 12)}. It has {name_some(header)}.")
    table = pd.DataFrame({role: pd.Series(columns[at], dtype=str).str.strip() for role, at in positions.items()})
    return source, table[(table != "").any(axis=1)]


def role_positions(source: str, header: list[str], columns: list[list[str]], roles: Roles) -> dict[str, int]:
    """Find the column of each role that the table has, and warn of the columns that are left over."""
    candidates = {role: find_columns(header, patterns) for role, patterns in roles.items()}
    positions = {role: found[0] for role, found in candidates.items() if found}
    unused = [name for at, name in enumerate(header) if at not in positions.values() and any(columns[at])]
    if positions and unused:
        warn(f"{source}: these columns are not used: {name_some(unused)}.")
    return positions


def as_frame(given: Any, refusal: str) -> pd.DataFrame:
    try:
        return given.to_pandas() if hasattr(given, "to_pandas") else pd.DataFrame(given)
    except (TypeError, ValueError):
        raise InputError(refusal) from None


def cell_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float) and value.is_integer():  # a gap turns a column of whole ids into floats
        return str(int(value))
    return str(value)
