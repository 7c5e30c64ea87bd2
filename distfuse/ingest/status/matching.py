"""Matching a feed's stations to a dataset's, whose ids may be another column of the feed's table, or none of them."""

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
    keys = [[own[row] if row >= 0 else "" for row in rows] for own in table.keys.values()]
    return table.places.reindex(rows).reset_index(drop=True), keys


def dataset_rows(
    ids: list[str], tables: list[StationTable], stations: pd.DataFrame, known: dict[str, str]
) -> np.ndarray:
    """For each of the feed's ids its row in `stations`, or -1. `known` has the station of some ids already.

    The column of ids that matches most is used, then the names, and then the places. The first table to place
    an id is believed.
    """
    own, told = pd.Index(stations["station_id"]), [described(ids, table) for table in tables]
    here, there = in_metres(stations["lat"], stations["lon"]), np.full((len(ids), 3), np.nan)
    for places, _ in told[::-1]:
        there = np.where(places[["lat"]].notna(), in_metres(places["lat"], places["lon"]), there)
    row_of = _positions(list(map(without_last_zeros, own))) | _positions(list(map(station_key, own)))
    row_of |= {key: own.get_loc(station) for key, station in known.items() if station in own}

    def plausible(rows: list[int]) -> np.ndarray:
        return np.where(np.linalg.norm(here[rows] - there, axis=1) > MOVED_METRES, -1, rows)

    columns = [ids, *(column for _, keys in told for column in keys)]
    by_id = max(
        (plausible([row_of.get(key, -1) for key in column]) for column in columns), key=lambda r: (r >= 0).sum()
    )
    named = _positions([plain(str(name)) for name in stations.get("name", ())])
    by_name = [plausible([named.get(plain(key), -1) for key in column]) for column in columns]
    by_place = np.full(len(ids), -1)
    if has_coordinates(stations):
        distance, nearest = KDTree(here).query(np.nan_to_num(there), 2)
        by_place = np.where((distance < SAME_PLACE_METRES).sum(axis=1) == 1, nearest[:, 0], -1)

    # A remembered id keeps its station. A new one may share it, since feeds change their ids.
    remembered, rows = own.get_indexer([known.get(key) for key in ids]), np.full(len(ids), -1)
    for found in (by_id, *by_name, by_place):
        free = (rows < 0) & (remembered < 0) & ~np.isin(found, rows)
        free &= ~pd.Index(np.where(free, found, -1)).duplicated(keep=False if found is not by_id else "first")
        rows = np.where(free, found, rows)
    return np.where(remembered >= 0, remembered, rows)


def _positions(keys: list[str]) -> dict[str, int]:
    """Of those that occur once."""
    return {
        key: at
        for at, (key, twice) in enumerate(zip(keys, pd.Index(keys).duplicated(False), strict=True))
        if key and not twice
    }


def check_same_city(ids: list[str], rows: np.ndarray, docks: np.ndarray, stations: pd.DataFrame, source: str) -> None:
    """`docks` is each id's capacity in its reports. Many cities share small ids, but not the capacities behind them."""
    matched = rows >= 0
    capacity = stations.get("capacity", pd.Series(np.nan, stations.index)).to_numpy(float)[rows]
    compared = matched & (docks > 0) & (capacity > 0)
    differ = (np.abs(np.log(docks[compared] / capacity[compared])) > np.log(OTHER_SIZE)).sum()
    other_sizes = compared.sum() >= 10 and differ > 0.4 * compared.sum() and matched.mean() < 0.95
    if matched.sum() < max(FEWEST_MATCHED * min(len(ids), len(stations)), 1) or other_sizes:
        cause = f"{differ:,} of those differ in their number of docks. " if other_sizes else ""
        raise InputError(
            f"The status seems to be for another city: {matched.sum():,} of its {len(ids):,} stations match {source}. "
            f"{cause}It has ids such as {name_some(ids[:3])}, against {name_some(stations['station_id'][:3])}. "
            "If it is the same city, give the feed's station_information.json too, with --status."
        )
