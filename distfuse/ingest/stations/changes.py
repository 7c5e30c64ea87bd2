"""Finding stations that were renumbered, and those whose coordinates lie far from all the rest."""

from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from distfuse.data.checks import has_coordinates
from distfuse.errors import name_some, warn
from distfuse.ingest.reading.columns import plain
from distfuse.ingest.stations.coordinates import in_metres
from distfuse.ingest.stations.matching import without_last_zeros

SAME_NAME_METRES = 150
SAME_SPOT_METRES = 15
FEWEST_TRIPS = 5  # of each, for a name or a spot alone to show that two ids are one station
MOST_SHARED = 0.02  # of two ids' trips, in the time that both were in use
FAR_METRES = 25_000
FAR_TIMES = 20  # the usual distance between stations


def same_stations(stations: pd.DataFrame, active: dict[int, tuple[np.ndarray, np.ndarray]]) -> list[list[int]]:
    """Groups of rows that are one station, in the order of their use. `active` has the hours and trips of each row.

    The rows have a `station_id`, a `name` that may be empty, a `lat` and `lon` that may be unknown, and `listed`.
    """
    names, ids, listed = (
        stations["name"].map(plain).tolist(),
        stations["station_id"].tolist(),
        stations["listed"].tolist(),
    )
    points = in_metres(stations["lat"], stations["lon"])
    trips = [int(active[row][1].sum()) if row in active else 0 for row in range(len(stations))]

    def in_turn(first: int, second: int) -> bool:
        if not trips[first] or not trips[second]:
            return True
        pair = active[first], active[second]
        start, end = max(hours[0] for hours, _ in pair), min(hours[-1] for hours, _ in pair)
        return all(
            counts[(hours >= start) & (hours <= end)].sum() <= MOST_SHARED * counts.sum() for hours, counts in pair
        )

    def lost_zero(first: int, second: int) -> bool:
        return without_last_zeros(ids[first]) == without_last_zeros(ids[second]) != ""

    links: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for first, second in _near_or_alike(points, names):
        metres, fewest = np.linalg.norm(points[first] - points[second]), min(trips[first], trips[second])
        same_name, near = names[first] == names[second] != "", metres <= SAME_NAME_METRES
        if listed[first] and listed[second] and not fewest:
            continue
        if lost_zero(first, second) and (metres <= SAME_SPOT_METRES or (same_name and near)):
            links[0].append((first, second))
        elif same_name and (near or (np.isnan(metres) and fewest >= FEWEST_TRIPS)) and in_turn(first, second):
            links[1].append((first, second))
        elif metres <= SAME_SPOT_METRES and fewest >= FEWEST_TRIPS and in_turn(first, second):
            links[2].append((first, second))

    groups = {row: [row] for row in range(len(stations))}
    for kind, pairs in sorted(links.items()):
        for first, second in pairs:
            rivals = {a + b - own for a, b in pairs for own in (first, second) if own in (a, b)} - {first, second}
            one, other = groups[first], groups[second]
            # Of two counters at one place, either could be the successor.
            in_doubt = kind and not all(in_turn(rival, own) for rival in rivals for own in (first, second))
            if one is not other and not in_doubt and (not kind or all(in_turn(a, b) for a in one for b in other)):
                groups |= dict.fromkeys(joined := one + other, joined)
    found = {min(group): group for group in groups.values() if len(group) > 1}.values()
    return [sorted(group, key=lambda row: active[row][0][-1] if trips[row] else np.inf) for group in found]


def _near_or_alike(points: np.ndarray, names: list[str]) -> list[tuple[int, int]]:
    placed = np.flatnonzero(~np.isnan(points[:, 0]))
    pairs = set(
        map(tuple, placed[KDTree(points[placed]).query_pairs(SAME_NAME_METRES, output_type="ndarray")].tolist())
    )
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
    metres = KDTree(spots).query(points, [min(2 + len(spots) // 10, 4, len(spots))])[0][:, 0]
    if (far := metres > max(FAR_METRES, FAR_TIMES * np.median(metres))).any():
        listed = (
            f"{key} ({km:,.0f} km)" for key, km in zip(stations["station_id"][far], metres[far] / 1000, strict=True)
        )
        warn(f"These stations lie far from all the rest: {name_some(listed)}. Check their coordinates and signs.")
