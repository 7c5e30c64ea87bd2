"""Matching the ids in the trips to the rows of a station table, whichever column and spelling they use."""

import re
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from distfuse.errors import name_some, warn
from distfuse.ingest.reading.columns import best_matching, plain
from distfuse.ingest.reading.values import station_key
from distfuse.ingest.stations.table import StationTable

_ID_AND_NAME = re.compile(r"[(\[#]?([A-Za-z_-]*\d[\w.-]*?)[)\].:]?(?: - | |(?<=\.)(?=\D))(.+)")


def id_in_front(key: str) -> str:
    """Return the id in "0101 Mill Lane" or in "BikePoints_101", or an empty string if there is none."""
    found = _ID_AND_NAME.fullmatch(key) or re.fullmatch(r"[A-Za-z]+_(\d+)", key)
    return station_key(found[1]) if found else ""


def without_last_zeros(key: str) -> str:
    """Return an id such as 5329.10 as a spreadsheet writes it, or an empty string for an id without decimals."""
    return key.rstrip("0") if re.fullmatch(r"\d+\.\d+", key) else ""


def _rows(keys: list[str], ids: list[str], spelling: Callable[[str], str]) -> np.ndarray:
    """Return each id's row among the keys by a looser spelling, or -1 where there is none or that leaves doubt."""
    spelt = list(map(spelling, keys))
    times = Counter(spelt)
    row_of = {key: row for row, key in enumerate(spelt) if key and times[key] == 1}
    return np.array([row_of.get(spelling(key), -1) for key in ids], int)


def _readings(table: StationTable, ids: list[str]) -> dict[tuple[str, bool], np.ndarray]:
    """Return each id's row in the table under each way of reading its keys, the most literal first.

    A reading is a column, and whether only a part of its keys is meant.
    """
    readings = {}
    for column, keys in table.keys.items():
        row_of = {key: row for row, key in enumerate(keys) if key}
        rows = np.array([row_of.get(key, -1) for key in ids], int)
        loosely = _rows(keys, ids, lambda key: "" if re.fullmatch(r"[\d\W]*", key) else plain(key))
        readings[column, False] = np.where(rows >= 0, rows, loosely)
    for column, keys in table.keys.items():
        rows = _rows(keys, ids, lambda key: id_in_front(key) or key)
        if _names_agree(table, ids, rows):
            readings[column, True] = rows
    return readings


def _names_agree(table: StationTable, ids: list[str], rows: np.ndarray) -> bool:
    """Whether the words after the ids mostly fit the stations' names, or "5 Ave & E 78 St" would pass for station 5."""
    if "name" not in table.places:
        return True
    agree = []
    for key, row in zip(ids, rows, strict=True):
        parts = _ID_AND_NAME.fullmatch(key) if row >= 0 else None
        if parts:
            listed_name = str(table.places["name"].iloc[row])
            agree.append(plain(parts[2])[:4] in plain(listed_name))
    return 2 * sum(agree) >= len(agree)


def matched_rows(table: StationTable, ids: list[str], trips: np.ndarray) -> np.ndarray:
    """Return each id's row in the table, or -1, by whichever reading matches most trips."""
    return max(_readings(table, ids).values(), key=lambda rows: trips[rows >= 0].sum())


def match(table: StationTable, ids: list[str], trips: np.ndarray) -> tuple[tuple[str, bool], np.ndarray]:
    """Return how the trips use the table, and the row of each id in it, or -1."""
    readings = _readings(table, ids)
    reading = best_matching({reading: (trips + 1e-9)[rows >= 0].sum() for reading, rows in readings.items()})
    rows = readings[reading]
    column, _ = reading
    # A lost zero is restored only where no other station could be meant.
    spare = _rows(table.keys[column], ids, without_last_zeros)
    mended = (rows < 0) & (spare >= 0) & ~np.isin(spare, rows)
    if mended.any():
        rows[mended] = spare[mended]
        warn(f"These ids match {table.source} only apart from trailing zeros: {name_some(np.array(ids)[mended])}.")
    return reading, rows


def spelt_as(ids: pd.Index, given: Iterable[object]) -> list[str]:
    """Return each given id as `ids` spells it, if it is there in any spelling."""
    spellings = {station_key(name): name for name in ids} | {name: name for name in ids}
    return [spellings.get(str(name)) or spellings.get(station_key(str(name)), str(name)) for name in given]
