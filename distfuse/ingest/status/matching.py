"""Matching a feed's stations to a dataset's, whose ids may be another column of the feed's table, or none of them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from distfuse.data.checks import has_coordinates
from distfuse.errors import InputError, name_some
from distfuse.ingest.reading.columns import plain
from distfuse.ingest.reading.values import station_key
from distfuse.ingest.stations.coordinates import in_metres
from distfuse.ingest.stations.matching import matched_rows, without_last_zeros
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.trips.station_list import MOVED_METRES

SAME_PLACE_METRES = 40
FEWEST_MATCHED = 0.2  # of the feed's stations or the dataset's, whichever are fewer
OTHER_SIZE = 1.25  # the ratio of two capacities that can hardly be one station's


def described(ids: list[str], table: StationTable) -> tuple[pd.DataFrame, list[list[str]]]:
    """For each id: the table's row, which is empty if there is none, and what each column of keys calls it."""
    rows = matched_rows(table, ids, np.ones(len(ids)))
    keys = [[column[row] if row >= 0 else "" for row in rows] for column in table.keys.values()]
    return table.places.reindex(rows).reset_index(drop=True), keys


def dataset_rows(
    ids: list[str], tables: list[StationTable], stations: pd.DataFrame, known: dict[str, str]
) -> np.ndarray:
    """For each of the feed's ids its row in `stations`, or -1. `known` has the station of some ids already.

    The column of ids that matches most is used, then the names, and then the places. The first table to place
    an id is believed.
    """
    dataset_ids = pd.Index(stations["station_id"])
    descriptions = [described(ids, table) for table in tables]
    dataset_places = in_metres(stations["lat"], stations["lon"])
    feed_places = _first_places(len(ids), [places for places, _ in descriptions])
    key_columns = [ids, *(column for _, keys in descriptions for column in keys)]

    def looked_up(keys: Iterable[str], row_of: dict[str, int]) -> np.ndarray:
        """Return each key's row, or -1 if it has none or that station is too far away."""
        rows = [row_of.get(key, -1) for key in keys]
        distance = np.linalg.norm(dataset_places[rows] - feed_places, axis=1)
        return np.where(distance > MOVED_METRES, -1, rows)

    row_of_id = _rows_by_id(dataset_ids, known)
    by_id = max((looked_up(column, row_of_id) for column in key_columns), key=lambda rows: (rows >= 0).sum())
    row_of_name = _positions([plain(str(name)) for name in stations.get("name", ())])
    by_name = [looked_up(map(plain, column), row_of_name) for column in key_columns]
    by_place = _rows_by_place(dataset_places, feed_places) if has_coordinates(stations) else np.full(len(ids), -1)
    remembered = dataset_ids.get_indexer([known.get(key) for key in ids])
    return _combined(remembered, by_id, [*by_name, by_place])


def _first_places(size: int, tables: list[pd.DataFrame]) -> np.ndarray:
    """Return each row's place in metres, from the first table that has one. It is NaN if none has."""
    places = np.full((size, 3), np.nan)
    for table in reversed(tables):
        places = np.where(table[["lat"]].notna(), in_metres(table["lat"], table["lon"]), places)
    return places


def _rows_by_id(dataset_ids: pd.Index, known: dict[str, str]) -> dict[str, int]:
    """Return the dataset's row for each way in which a feed may write an id. The more exact ways prevail."""
    row_of = _positions(list(map(without_last_zeros, dataset_ids)))
    row_of |= _positions(list(map(station_key, dataset_ids)))
    row_of |= {key: dataset_ids.get_loc(station) for key, station in known.items() if station in dataset_ids}
    return row_of


def _rows_by_place(dataset_places: np.ndarray, feed_places: np.ndarray) -> np.ndarray:
    """Return the row of the dataset's station at each of the feed's places, or -1 unless there is exactly one."""
    distance, nearest = KDTree(dataset_places).query(np.nan_to_num(feed_places), 2)
    has_exactly_one = (distance < SAME_PLACE_METRES).sum(axis=1) == 1
    return np.where(has_exactly_one, nearest[:, 0], -1)


def _combined(remembered: np.ndarray, by_id: np.ndarray, fallbacks: list[np.ndarray]) -> np.ndarray:
    """Give each id the first row that was found for it and that no other new id has taken.

    A remembered id keeps its station. A new one may share it, since feeds change their ids.
    """
    rows = np.full(len(remembered), -1)
    for found in (by_id, *fallbacks):
        free = (rows < 0) & (remembered < 0) & ~np.isin(found, rows)
        # Of several that claim one station by its id, the first gets it. By its name or place, none does.
        claims = pd.Index(np.where(free, found, -1))
        free &= ~claims.duplicated(keep="first" if found is by_id else False)
        rows = np.where(free, found, rows)
    return np.where(remembered >= 0, remembered, rows)


def _positions(keys: list[str]) -> dict[str, int]:
    """Return the position of each key that occurs once, and is not empty."""
    is_repeated = pd.Index(keys).duplicated(keep=False)
    return {key: at for at, key in enumerate(keys) if key and not is_repeated[at]}


def check_same_city(ids: list[str], rows: np.ndarray, docks: np.ndarray, stations: pd.DataFrame, source: str) -> None:
    """Refuse a feed of which too few stations match the dataset's, or too many of those differ in size.

    `docks` is each id's capacity in its reports. Many cities share small ids, but not the capacities behind them.
    """
    matched = rows >= 0
    capacity = stations.get("capacity", pd.Series(np.nan, stations.index)).to_numpy(float)[rows]
    compared = matched & (docks > 0) & (capacity > 0)
    log_ratios = np.log(docks[compared] / capacity[compared])
    differ = (np.abs(log_ratios) > np.log(OTHER_SIZE)).sum()
    other_sizes = compared.sum() >= 10 and differ > 0.4 * compared.sum() and matched.mean() < 0.95
    fewest = max(FEWEST_MATCHED * min(len(ids), len(stations)), 1)
    if matched.sum() < fewest or other_sizes:
        cause = f"{differ:,} of those differ in their number of docks. " if other_sizes else ""
        raise InputError(
            f"The status seems to be for another city: {matched.sum():,} of its {len(ids):,} stations match {source}. "
            f"{cause}It has ids such as {name_some(ids[:3])}, against {name_some(stations['station_id'][:3])}. "
            "If it is the same city, give the feed's station_information.json too, with --status."
        )
