"""Finding counts that defy common sense, whichever way the files were misread."""

import numpy as np
import pandas as pd

from distfuse.data.panel import HOURS_PER_DAY
from distfuse.errors import name_some
from distfuse.ingest.trips.grid import HourlyCounts
from distfuse.ingest.trips.hashing import row_keys
from distfuse.ingest.trips.tally import pair_keys

NEARLY_ALL = 0.95
FEWEST_HOURS = 20
BUSY_DAY = 30  # trips at a station, from which a doubling stands out of chance
DOUBLE = (1.6, 2.6)
NIGHT = slice(1, 5)


def plausibility_warnings(cells: HourlyCounts, hours: np.ndarray, ids: pd.Series) -> list[str]:
    """`hours` are the observed ones."""
    messages = []
    kept = np.flatnonzero((cells.count > 0) & np.isin(cells.hour, hours))
    cells = cells.at(kept[np.argsort(pair_keys(cells.station[kept], cells.hour[kept]), kind="stable")])

    def by_station(values: np.ndarray | None = None, first: int = 0) -> np.ndarray:
        return np.bincount(cells.station[first:], values, len(ids))

    def tell(stations: np.ndarray, fault: str, cause: str) -> None:
        if stations.any():
            messages.append(f"These stations {fault}: {name_some(ids[stations])}. {cause}")

    steps = np.diff(cells.count.astype(np.int64))
    follows, filled = (np.diff(cells.station) == 0), by_station()
    same = by_station(follows & (steps == 0) & (np.diff(cells.hour) == 1), 1)
    rises, falls = (by_station(follows & own, 1) for own in (steps > 0, steps < 0))
    tell(
        (filled >= FEWEST_HOURS) & (same >= NEARLY_ALL * (filled - 1)),
        "have the same count in every hour",
        "A counter may be stuck, or its rows may be totals that were counted as single trips.",
    )
    tell(
        (rises >= FEWEST_HOURS) & (rises >= 10 * falls),
        "have counts that only rise",
        "They may be running totals, in which case give their differences.",
    )
    signatures = np.zeros(len(ids), np.uint64)
    np.add.at(signatures, cells.station, row_keys(cells.hour, cells.count).view(np.uint64))
    tell(
        pd.Series(signatures).duplicated(keep=False).to_numpy() & (filled >= FEWEST_HOURS / 2) & (rises > 0),
        "have exactly the same counts as another one",
        "One counter may be there twice, under two names.",
    )
    if doubled := _doubled_days(cells, len(ids)):
        messages.append(
            f"These days have about twice the trips of the days around them, at every station: {name_some(doubled)}. "
            "They may have been loaded twice. If so, remove the repeats, or leave the days out with --exclude-days."
        )
    by_hour = np.bincount(cells.hour % HOURS_PER_DAY, cells.count, HOURS_PER_DAY) / np.maximum(
        np.bincount(hours % HOURS_PER_DAY, None, HOURS_PER_DAY), 1
    )
    is_night = by_hour[NIGHT].mean() > 1.3 * by_hour.mean() and by_hour.argmax() <= NIGHT.stop - 1
    if is_night and len(hours) >= HOURS_PER_DAY and cells.trips >= 10 * HOURS_PER_DAY:
        messages.append(
            f"The city is busiest at {by_hour.argmax():02d}:00, which is unlikely. The times may be in UTC without "
            "saying so, or on a 12-hour clock without AM and PM. If they are in UTC, give --trip-timezone UTC, and the "
            "city's zone with --timezone."
        )
    return messages


def _doubled_days(cells: HourlyCounts, stations: int) -> list[np.datetime64]:
    """Fine weather may double the city's total, but not by the same factor at every busy station."""
    day, days = pd.factorize(cells.hour // HOURS_PER_DAY, sort=True)
    totals = np.bincount(day * stations + cells.station, cells.count, len(days) * stations).reshape(-1, stations)
    even, filled = (np.bincount(day, weights, len(days)) for weights in (cells.count % 2 == 0, None))
    all_even = (even >= NEARLY_ALL * filled) & (filled >= 2 * FEWEST_HOURS) & (even.sum() < 0.8 * filled.sum())

    def is_double(at: int, others: np.ndarray) -> bool:
        usual = np.median(totals[others], axis=0)
        ratios = totals[at][usual >= BUSY_DAY] / usual[usual >= BUSY_DAY]
        return len(ratios) > 1 and ((ratios > DOUBLE[0]) & (ratios < DOUBLE[1])).mean() >= 0.9

    doubled: list[np.datetime64] = []
    for at, own in enumerate(days):
        near, weekly = (np.flatnonzero(np.isin(np.abs(days - own), apart)) for apart in ((1, 2), (7,)))
        beside = [others for others in (near, weekly) if len(others)]
        if all_even[at] or (len(near) > 1 and all(is_double(at, others) for others in beside)):
            doubled.append(np.datetime64(int(own), "D"))
    return doubled
