"""Reading the events and periods that a user lists, from a file or a table."""

import datetime
import os
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from distfuse.calendars.events import Event
from distfuse.data.dataset import Dataset
from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some
from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.formats import open_small_table
from distfuse.ingest.reading.small_tables import as_frame, cell_text, role_positions
from distfuse.ingest.reading.table import read_whole
from distfuse.ingest.reading.values import as_numbers
from distfuse.ingest.stations.matching import spelt_as
from distfuse.ingest.times.grammar import DAY, HOUR, UNREADABLE, Fields
from distfuse.ingest.times.reader import TimeReader

LARGEST_FACTOR = 100
_ROLES = {
    "name": [r"event(name)?|name|title|period|label"],
    "start": [r"(start|from|begin|first)(date|day|time)?|date|day"],
    "end": [r"(end|to|until|last)(date|day|time)?"],
    "station": [r"stations?(ids?)?"],
    "factor": [r"factor|multiplier"],
}
_COLUMNS = "Give it the columns `event` and `start`, and if you wish `end`, `station_id` and `factor`."


@dataclass(frozen=True)
class _EventCells:
    """The user's table, as text."""

    source: str
    header: list[str]
    columns: list[list[str]]
    timestamps: set[tuple[int, str]]  # the column and the text of each cell that was a timestamp, and not text


def read_events(given: Any, dataset: Dataset) -> tuple[Event, ...]:
    """Read and check the events in a file, or in anything that pandas takes for a table."""
    if given is None:
        return ()
    cells = _cells_of_file(Location.of(given)) if isinstance(given, str | os.PathLike) else _cells_of_frame(given)
    source = cells.source
    positions = _positions(cells)
    table = _distinct_rows(cells, positions)
    if table.empty:
        return ()
    _refuse(source, table[table["name"] == ""], "has no name")
    typed_ends = {text for at, text in cells.timestamps if at == positions.get("end")}
    starts, ends = _hours(table, source, dataset.timezone, typed_ends)
    factors = _factors(table, source)
    stations = _stations(table, source, dataset.ids)
    return tuple(
        Event(name=name, start=start, end=end, station_id=station, factor=factor)
        for name, start, end, station, factor in zip(table["name"], starts, ends, stations, factors, strict=True)
    )


def _cells_of_file(file: Location) -> _EventCells:
    with open_small_table(file, lambda row: bool(find_columns(row, _ROLES["start"]))) as table:
        columns = [column.to_pylist() for column in read_whole(table)]
        return _EventCells(source=str(file), header=table.header, columns=columns, timestamps=table.timestamps())


def _cells_of_frame(given: Any) -> _EventCells:
    frame = as_frame(given, f"events is neither a file nor a table. {_COLUMNS}")
    columns = [list(map(cell_text, frame[name])) for name in frame]
    timestamps = {
        (at, cell_text(value))
        for at, name in enumerate(frame)
        for value in frame[name]
        if isinstance(value, datetime.datetime | np.datetime64)
    }
    return _EventCells(source="events", header=list(map(str, frame.columns)), columns=columns, timestamps=timestamps)


def _positions(cells: _EventCells) -> dict[str, int]:
    header = cells.header
    positions = role_positions(cells.source, header, cells.columns, _ROLES)
    for role in ("name", "start"):
        if role not in positions:
            raise InputError(
                f"{cells.source} has no column for each event's {role} among: {name_some(header)}. {_COLUMNS}"
            )
    return positions


def _distinct_rows(cells: _EventCells, positions: dict[str, int]) -> pd.DataFrame:
    """Return a column of text for every role, without blank or repeated rows."""
    by_role = {role: [text.strip() for text in cells.columns[at]] for role, at in positions.items()}
    table = pd.DataFrame(by_role, dtype=object)
    filled = table[(table != "").any(axis=1)]
    return filled.reindex(columns=list(_ROLES), fill_value="").drop_duplicates()


def _refuse(source: str, wrong_rows: pd.DataFrame, fault: str) -> None:
    """Raise an error that quotes the first of the wrong rows, if there are any."""
    if not wrong_rows.empty:
        row = ", ".join(filter(None, wrong_rows.iloc[0]))
        raise InputError(f"{source}: the row '{row}' {fault}.")


def _factors(table: pd.DataFrame, source: str) -> list[float | None]:
    factors = as_numbers(pa.array(table["factor"], pa.string()), semicolons=True)
    is_usable = (factors >= 0) & (factors <= LARGEST_FACTOR)
    is_wrong = (table["factor"] != "") & ~is_usable
    _refuse(source, table[is_wrong], "has no usable factor. Give 0 for a closure, or 1.5 for half more")
    return [None if np.isnan(factor) else factor for factor in factors.tolist()]


def _stations(table: pd.DataFrame, source: str, known: pd.Index) -> list[str | None]:
    """Return each event's station as the dataset spells it, or None for the whole city."""
    ids = spelt_as(known, table["station"].tolist())
    is_unknown = (table["station"] != "") & ~pd.Index(ids, dtype=object).isin(known)
    _refuse(source, table[is_unknown], "names a station that the dataset lacks")
    return [key if text else None for key, text in zip(ids, table["station"], strict=True)]


def _hours(table: pd.DataFrame, source: str, zone: str | None, typed_ends: set[str]) -> tuple[list[str], list[str]]:
    """Return the first hour that each event touches, and the one after its last."""
    start_text = pa.array(table["start"], pa.string())
    end_text = pa.array(table["end"].mask(table["end"] == "", table["start"]), pa.string())
    try:
        reader = TimeReader(source, ZoneInfo(zone) if zone else None).settled([start_text, end_text], None)
        start = reader.read(start_text).seconds
        end = reader.read(end_text).seconds
    except InputError:
        raise InputError(
            f"{source}: its dates leave doubt. Write local times, as 2025-04-27 or 2025-04-27 09:00."
        ) from None
    is_unreadable = (start == UNREADABLE) | (end == UNREADABLE)
    _refuse(source, table[is_unreadable], "has a date that cannot be read. Write it as YYYY-MM-DD")
    next_midnight = (end // DAY + 1) * DAY
    end = np.where(_ends_with_whole_day(table["end"], start, end, typed_ends), next_midnight, end)
    _refuse(source, table[end <= start], "ends before it starts")
    return _hours_as_text(start // HOUR), _hours_as_text(-(-end // HOUR))


def _ends_with_whole_day(written: pd.Series, start: np.ndarray, end: np.ndarray, typed_ends: set[str]) -> np.ndarray:
    """Whether each end, as it is `written`, stands for a whole day and not for a moment."""
    is_blank = (written == "").to_numpy()
    is_midnight = end % DAY == 0
    has_clock = Fields(pa.array(written, pa.string())).has_clock
    is_day = is_blank | (is_midnight & ~has_clock)
    # A timestamp can give a day only as its midnight, so two of those mean whole days.
    return is_day | (written.isin(typed_ends).to_numpy() & is_midnight & (start % DAY == 0))


def _hours_as_text(hours: np.ndarray) -> list[str]:
    return [str(minute) for minute in (hours * 60).astype("datetime64[m]")]
