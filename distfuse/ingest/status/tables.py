"""Reading a table of status, with a row for each station and time, in batches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.errors import InputError
from distfuse.ingest.covariates.rules import scoped_entries
from distfuse.ingest.reading.columns import find_columns, missing_column, named_column
from distfuse.ingest.reading.names import STATUS_ROLES
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_numbers, as_text
from distfuse.ingest.status.gbfs import means_no
from distfuse.ingest.times.columns import TimeColumns
from distfuse.options import PrepareOptions


@dataclass(frozen=True)
class StatusRows:
    """As a source gives them, before any check. A number that is missing is NaN."""

    source: str
    ids: list[str]
    station: np.ndarray  # positions in `ids`
    second: np.ndarray  # on the local wall clock
    bikes: np.ndarray
    docks: np.ndarray
    renting: np.ndarray
    places: np.ndarray | None = None  # lat and lon x rows
    malformed: int = 0


def _named(options: PrepareOptions) -> dict[str, str]:
    named = dict(scoped_entries(options.status_column))
    if unknown := named.keys() - STATUS_ROLES.keys():
        raise InputError(
            f"--status-column has the unknown role '{min(unknown)}'. Write ROLE=NAME, "
            f"with one of {', '.join(STATUS_ROLES)}."
        )
    return named


def _roles(header: list[str], options: PrepareOptions) -> dict[str, list[int]]:
    named = _named(options)
    return {role: find_columns(header, patterns, named.get(role)) for role, patterns in STATUS_ROLES.items()}


def is_status_header(header: list[str], options: PrepareOptions) -> bool:
    found = _roles(header, options)
    return bool(found["station"] and found["bikes"] and (found["time"] or found["date"]))


def not_a_status_table(table: Table, options: PrepareOptions) -> InputError:
    found = _roles(table.header, options)
    role = next((role for role in ("bikes", "station") if not found[role]), "time")
    return missing_column(table.name, table.header, f"the {role}", f"--status-column {role}=NAME")


def status_rows(table: Table, options: PrepareOptions) -> Iterator[StatusRows]:
    for role, name in _named(options).items():
        if named_column(table.header, name) is None:
            raise missing_column(table.name, table.header, f"'{name}'", f"--status-column {role}=NAME")
    found = _roles(table.header, options)
    times, dates = found.pop("time"), found.pop("date")
    stamps = TimeColumns.choose(table, times, dates, options)
    stamps.check_has_days(table, "--status-column date=NAME")
    at = {role: own[0] for role, own in found.items() if own}
    for parse in table.batches([*stamps.positions, *at.values()]):
        batch = parse()
        columns = {role: batch.columns[position] for role, position in at.items()}
        if not (size := len(columns["station"])):
            continue
        numbers = {role: as_numbers(columns[role], table.semicolons) for role in columns.keys() & _NUMBERS}
        docks = numbers["docks"] if "docks" in numbers else numbers.get("capacity", np.nan) - numbers["bikes"]
        renting = np.ones(size, bool)
        for values, position in (_distinct(columns[role]) for role in ("renting", "installed") if role in columns):
            renting &= ~np.array(list(map(means_no, values)))[position]
        places = np.stack([numbers["lat"], numbers["lon"]]) if {"lat", "lon"} <= numbers.keys() else None
        (ids, station), seconds = _distinct(columns["station"]), stamps.read(batch).seconds
        yield StatusRows(table.name, ids, station, seconds, numbers["bikes"], docks, renting, places, batch.malformed)


_NUMBERS = {"bikes", "docks", "capacity", "lat", "lon"}


def _distinct(column: pa.Array) -> tuple[list[str], np.ndarray]:
    """The values as text, and each row's position among them."""
    coded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    values = [*as_text(coded.dictionary).to_pylist(), ""]
    return values, pc.fill_null(coded.indices.cast(pa.int32()), len(values) - 1).to_numpy()
