"""Finding stations that were renumbered, and those whose coordinates lie far from all the rest."""

from collections.abc import Collection
from enum import IntEnum

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from distfuse.data.checks import has_coordinates
from distfuse.errors import AlertCode, InputError, alert, name_some
from distfuse.ingest.reading.columns import plain
from distfuse.ingest.stations.coordinates import in_metres
from distfuse.ingest.stations.matching import without_last_zeros

SAME_NAME_METRES = 150
SAME_SPOT_METRES = 15
FEWEST_TRIPS = 5  # of each, for a name or a spot alone to show that two ids are one station
MOST_SHARED = 0.02  # of two ids' trips, in the time that both were in use
FAR_METRES = 25_000
MOST_FAR = 0.2  # of an append's trips or stations
FAR_TIMES = 20  # the usual distance between stations


class _Evidence(IntEnum):
    """What shows that two ids are one station, the strongest first."""

    LOST_ZERO = 0  # as when a spreadsheet writes 5329.10 as 5329.1
    SAME_NAME = 1
    SAME_SPOT = 2


class _StationUse:
    """When each row of a table of stations had trips."""

    def __init__(self, active: dict[int, tuple[np.ndarray, np.ndarray]], rows: int) -> None:
        self._active = active
        self.trips = [int(active[row][1].sum()) if row in active else 0 for row in range(rows)]

    def last_hour(self, row: int) -> float:
        """Return the hour of a row's last trip. A row without trips is yet to be used, and so comes last."""
        return self._active[row][0][-1] if self.trips[row] else np.inf

    def in_turn(self, first: int, second: int) -> bool:
        """Whether two rows were hardly ever in use at the same time."""
        if not self.trips[first] or not self.trips[second]:
            return True
        pair = self._active[first], self._active[second]
        start = max(hours[0] for hours, _ in pair)
        end = min(hours[-1] for hours, _ in pair)
        return all(
            counts[(hours >= start) & (hours <= end)].sum() <= MOST_SHARED * counts.sum() for hours, counts in pair
        )

    def all_in_turn(self, some: Collection[int], others: Collection[int]) -> bool:
        return all(self.in_turn(one, other) for one in some for other in others)


def same_stations(stations: pd.DataFrame, active: dict[int, tuple[np.ndarray, np.ndarray]]) -> list[list[int]]:
    """Return the groups of rows that are one station, in the order of their use.

    The rows have a `station_id`, a `name` that may be empty, a `lat` and `lon` that may be unknown, and `listed`.
    `active` has the hours and trips of each row.
    """
    use = _StationUse(active, len(stations))
    group_of = {row: [row] for row in range(len(stations))}
    for evidence, pairs in _links(stations, use).items():
        for first, second in pairs:
            one, other = group_of[first], group_of[second]
            if one is other:
                continue
            if evidence is not _Evidence.LOST_ZERO:
                # Of two counters at one place, either could be the successor.
                in_doubt = not use.all_in_turn(_rivals(pairs, first, second), (first, second))
                if in_doubt or not use.all_in_turn(one, other):
                    continue
            joined = one + other
            group_of |= dict.fromkeys(joined, joined)
    groups = {min(group): group for group in group_of.values() if len(group) > 1}
    return [sorted(group, key=use.last_hour) for group in groups.values()]


def _links(stations: pd.DataFrame, use: _StationUse) -> dict[_Evidence, list[tuple[int, int]]]:
    """Return the pairs of rows that may be one station, by their evidence and with the strongest first."""
    names = stations["name"].map(plain).tolist()
    ids = stations["station_id"].tolist()
    listed = stations["listed"].tolist()
    points = in_metres(stations["lat"], stations["lon"])
    links: dict[_Evidence, list[tuple[int, int]]] = {evidence: [] for evidence in _Evidence}
    for first, second in _near_or_alike(points, names):
        fewest_trips = min(use.trips[first], use.trips[second])
        if listed[first] and listed[second] and not fewest_trips:
            continue
        metres = np.linalg.norm(points[first] - points[second])
        enough_trips = fewest_trips >= FEWEST_TRIPS
        near = metres <= SAME_NAME_METRES
        same_spot = metres <= SAME_SPOT_METRES
        same_name = names[first] == names[second] != ""
        lost_zero = without_last_zeros(ids[first]) == without_last_zeros(ids[second]) != ""
        if lost_zero and (same_spot or (same_name and near)):
            links[_Evidence.LOST_ZERO].append((first, second))
        elif same_name and (near or (np.isnan(metres) and enough_trips)) and use.in_turn(first, second):
            links[_Evidence.SAME_NAME].append((first, second))
        elif same_spot and enough_trips and use.in_turn(first, second):
            links[_Evidence.SAME_SPOT].append((first, second))
    return links


def _rivals(pairs: list[tuple[int, int]], first: int, second: int) -> set[int]:
    """Return the other rows that are paired with either of the two."""
    return {row for pair in pairs if first in pair or second in pair for row in pair} - {first, second}


def _near_or_alike(points: np.ndarray, names: list[str]) -> list[tuple[int, int]]:
    """Return the pairs of rows that lie near each other, or have one name where either has no coordinates."""
    placed = np.flatnonzero(~np.isnan(points[:, 0]))
    near = KDTree(points[placed]).query_pairs(SAME_NAME_METRES, output_type="ndarray")
    pairs = set(map(tuple, placed[near].tolist()))
    rows_of = pd.Series(names).groupby(names).indices
    for row in np.flatnonzero(np.isnan(points[:, 0])):
        pairs |= {(min(row, other), max(row, other)) for other in rows_of[names[row]] if names[row] and other != row}
    return sorted(pairs)


def warn_of_outliers(stations: pd.DataFrame) -> None:
    if len(stations) < 3 or not has_coordinates(stations):
        return
    points = in_metres(stations["lat"], stations["lon"])
    spots = np.unique(points, axis=0)
    # Not the very nearest, since a few may have gone astray together.
    rank = min(2 + len(spots) // 10, 4, len(spots))
    distances, _ = KDTree(spots).query(points, [rank])
    metres = distances[:, 0]
    far = metres > max(FAR_METRES, FAR_TIMES * np.median(metres))
    if far.any():
        listed = (
            f"{key} ({km:,.0f} km)" for key, km in zip(stations["station_id"][far], metres[far] / 1000, strict=True)
        )
        alert(
            AlertCode.FAR_STATIONS,
            f"These stations lie far from all the rest: {name_some(listed)}. Check their coordinates and signs.",
        )


def check_near(places: pd.DataFrame, weights: np.ndarray, stations: pd.DataFrame, what: str, force: bool) -> None:
    """Refuse new data if much of its weight lies far from every one of a dataset's `stations`. Alert of any less."""
    is_placed = places["lat"].notna().to_numpy()
    if not is_placed.any() or not has_coordinates(stations):
        return
    places = places[is_placed]
    weights = weights[is_placed]
    known = KDTree(np.unique(in_metres(stations["lat"], stations["lon"]), axis=0))
    metres, _ = known.query(in_metres(places["lat"], places["lon"]))
    spacing = np.median(known.query(known.data, [2])[0]) if known.n > 1 else 0
    is_far = metres > max(FAR_METRES, FAR_TIMES * spacing)
    if not is_far.any():
        return
    said = (
        f"{what} at {is_far.sum():,} station(s) that lie about {np.median(metres[is_far]) / 1000:,.0f} km from the "
        f"dataset's: {name_some(places['station_id'][is_far], 4)}."
    )
    if weights[is_far].sum() > MOST_FAR * weights.sum() and not force:
        raise InputError(f"{said} They seem to be of another city. If they belong here, give `prepare --force`.")
    alert(AlertCode.FAR_STATIONS, f"{said} Check their coordinates. `prepare --undo` takes the append back.")
