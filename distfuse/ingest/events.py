"""Reading the events and periods that a user lists, from a file or a table."""

import os
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from distfuse.calendars.events import Event
from distfuse.data.dataset import Dataset
from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.formats import read_small_table
from distfuse.ingest.reading.values import as_numbers
from distfuse.ingest.stations.matching import spelt_as
from distfuse.ingest.times.grammar import DAY, UNREADABLE
from distfuse.ingest.times.reader import TimeReader

LARGEST_FACTOR = 100
_HOUR = 3600
_ROLES = {
    "name": [r"event(name)?|name|title|period|label"],
    "start": [r"(start|from|begin|first)(date|day|time)?|date|day"],
    "end": [r"(end|to|until|last)(date|day|time)?"],
    "station": [r"stations?(ids?)?"],
    "factor": [r"factor|multiplier"],
}
_COLUMNS = "Give it the columns `event` and `start`, and if you wish `end`, `station_id` and `factor`."


def read_events(given: Any, dataset: Dataset) -> tuple[Event, ...]:
    if given is None:
        return ()
    source, header, columns = _table(given)
    found = {role: at[0] for role, patterns in _ROLES.items() if (at := find_columns(header, patterns))}
    if missing := [role for role in ("name", "start") if role not in found]:
        raise InputError(f"{source} has no column for each event's {missing[0]} among: {name_some(header)}. {_COLUMNS}")
    if unused := [name for at, name in enumerate(header) if at not in found.values() and any(columns[at])]:
        warn(f"{source}: these columns are not used: {name_some(unused)}.")
    table = pd.DataFrame({role: [text.strip() for text in columns[at]] for role, at in found.items()}, dtype=object)
    table = table[(table != "").any(axis=1)].reindex(columns=list(_ROLES), fill_value="").drop_duplicates()
    if table.empty:
        return ()

    def refuse(wrong: Any, fault: str) -> None:
        if np.any(wrong):
            row = table[np.asarray(wrong)].iloc[0]
            raise InputError(f"{source}: the row '{', '.join(filter(None, row))}' {fault}.")

    refuse(table["name"] == "", "has no name")
    starts, ends = _hours(table, source, dataset.timezone, refuse)
    factors = as_numbers(pa.array(table["factor"], pa.string()), semicolons=True)
    is_factor = (factors >= 0) & (factors <= LARGEST_FACTOR)
    refuse((table["factor"] != "") & ~is_factor, "has no usable factor. Give 0 for a closure, or 1.5 for half more")
    ids = np.array(spelt_as(dataset.ids, table["station"].tolist()), object)
    refuse((table["station"] != "") & ~pd.Index(ids).isin(dataset.ids), "names a station that the dataset lacks")
    stations = [key if text else None for key, text in zip(ids, table["station"], strict=True)]
    stated = [None if np.isnan(factor) else factor for factor in factors.tolist()]
    return tuple(map(Event, table["name"], starts, ends, stations, stated))


def _table(given: Any) -> tuple[str, list[str], list[list[str]]]:
    if isinstance(given, str | os.PathLike):
        file = Location.of(given)
        return str(file), *read_small_table(file, lambda row: bool(find_columns(row, _ROLES["start"])))
    try:
        frame = given.to_pandas() if hasattr(given, "to_pandas") else pd.DataFrame(given)
    except (TypeError, ValueError):
        raise InputError(f"events is neither a file nor a table. {_COLUMNS}") from None

    def text(value: Any) -> str:
        return "" if pd.isna(value) else str(int(value) if isinstance(value, float) and value.is_integer() else value)

    return "events", list(map(str, frame.columns)), [list(map(text, frame[name])) for name in frame]


def _hours(table: pd.DataFrame, source: str, zone: str | None, refuse: Any) -> tuple[list[str], list[str]]:
    """The first hour that each event touches, and the one after its last. An end without a time is a whole day."""
    last = table["end"].mask(table["end"] == "", table["start"])
    texts = [pa.array(column, pa.string()) for column in (table["start"], last)]
    try:
        reader = TimeReader(source, ZoneInfo(zone) if zone else None).settled(texts, None)
        start, end = (reader.read(text).seconds for text in texts)
    except InputError:
        raise InputError(
            f"{source}: its dates leave doubt. Write local times, as 2025-04-27 or 2025-04-27 09:00."
        ) from None
    refuse((start == UNREADABLE) | (end == UNREADABLE), "has a date that cannot be read. Write it as YYYY-MM-DD")
    # Workbooks and parquet files give days as midnights, so an event from one midnight to another has its last day too.
    is_day = (table["end"] == "") | ((end % DAY == 0) & ((start % DAY == 0) | ~last.str.contains(":")))
    end = np.where(is_day, (end // DAY + 1) * DAY, end)
    refuse(end <= start, "ends before it starts")
    first, after = ((hours * 60).astype("datetime64[m]") for hours in (start // _HOUR, -(-end // _HOUR)))
    return list(map(str, first)), list(map(str, after))
