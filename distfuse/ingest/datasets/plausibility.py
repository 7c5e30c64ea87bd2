"""Finding counts that defy common sense, whichever way the files were misread."""

import numpy as np
import pandas as pd

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import name_some
from distfuse.ingest.trips.grid import HourlyCounts
from distfuse.ingest.trips.hashing import row_keys
from distfuse.ingest.trips.tally import pair_keys

NEARLY_ALL = 0.95
FEWEST_HOURS = 20
BUSY_DAY = 30  # trips at a station, from which a doubling stands out of chance
DOUBLE = (1.6, 2.6)
COMPARED_DAYS = 8
NIGHT = slice(1, 5)


def plausibility_warnings(cells: HourlyCounts, hours: np.ndarray, ids: pd.Series) -> list[str]:
    """Return a warning for each way in which the counts look misread. `hours` are the observed ones."""
    cells = cells.by_hour()
    kept = np.flatnonzero((cells.count > 0) & np.isin(cells.hour, hours))
    kept = kept[np.argsort(pair_keys(cells.station[kept], cells.hour[kept]), kind="stable")]
    cells = cells.at(kept)

    messages = _odd_stations(cells, ids)
    days, hours_of_day = np.unique(hours // HOURS_PER_DAY, return_counts=True)
    whole_days = days[hours_of_day >= HOURS_PER_DAY - 1]  # beside a part of a day, any other would look doubled
    if doubled := _doubled_days(cells.at(np.isin(cells.day, whole_days)), len(ids)):
        messages.append(
            f"These days have about twice the trips of the days around them, at every station: {name_some(doubled)}. "
            "They may have been loaded twice. If so, remove the repeats, or leave the days out with --exclude-days."
        )
    peak = _peak_at_night(cells, hours)
    if peak is not None:
        messages.append(
            f"The city is busiest at {peak:02d}:00, which is unlikely. The times may be in UTC without "
            "saying so, or on a 12-hour clock without AM and PM. If they are in UTC, give --trip-timezone UTC, and the "
            "city's zone with --timezone."
        )
    return messages


def new_plausibility_warnings(
    earlier: HourlyCounts, gained: HourlyCounts, hours: np.ndarray, ids: pd.Series
) -> list[str]:
    """Return the warnings that an append brings about, by what it `gained` alone or among the days round that."""
    days = gained.days_with_trips
    if not len(days):
        return []

    def is_near(some_hours: np.ndarray) -> np.ndarray:
        day = some_hours // HOURS_PER_DAY
        return (day >= days.min() - COMPARED_DAYS) & (day <= days.max() + COMPARED_DAYS)

    hours = hours[is_near(hours)]
    earlier = earlier.at(is_near(earlier.hour))
    together = plausibility_warnings(HourlyCounts.join([earlier, gained]).summed(), hours, ids)
    known = plausibility_warnings(earlier, hours, ids) if together else []
    own_hours = hours[(hours >= gained.hour.min()) & (hours <= gained.hour.max())]
    alone = plausibility_warnings(gained, own_hours, ids) if len(own_hours) >= HOURS_PER_DAY else []
    return [message for message in dict.fromkeys(alone + together) if message not in known]


def _odd_stations(cells: HourlyCounts, ids: pd.Series) -> list[str]:
    """Return warnings of stations that are stuck, only rise or copy another. The cells go by station, then hour."""
    messages = []

    def by_station(values: np.ndarray | None = None, first: int = 0) -> np.ndarray:
        return np.bincount(cells.station[first:], values, len(ids))

    def tell(stations: np.ndarray, fault: str, cause: str) -> None:
        if stations.any():
            messages.append(f"These stations {fault}: {name_some(ids[stations])}. {cause}")

    steps = np.diff(cells.count.astype(np.int64))
    follows = np.diff(cells.station) == 0  # whether a step is within one station
    filled = by_station()
    same = by_station(follows & (steps == 0) & (np.diff(cells.hour) == 1), first=1)
    rises = by_station(follows & (steps > 0), first=1)
    falls = by_station(follows & (steps < 0), first=1)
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
    has_twin = pd.Series(signatures).duplicated(keep=False).to_numpy()
    tell(
        has_twin & (filled >= FEWEST_HOURS / 2) & (rises > 0),
        "have exactly the same counts as another one",
        "One counter may be there twice, under two names.",
    )
    return messages


def _peak_at_night(cells: HourlyCounts, hours: np.ndarray) -> int | None:
    """Return the city's busiest hour of the day, if that is at night and there are enough trips to tell."""
    trips = np.bincount(cells.hour % HOURS_PER_DAY, cells.count, HOURS_PER_DAY)
    times_observed = np.bincount(hours % HOURS_PER_DAY, minlength=HOURS_PER_DAY)
    profile = trips / np.maximum(times_observed, 1)
    peak = int(profile.argmax())
    is_night = profile[NIGHT].mean() > 1.3 * profile.mean() and peak < NIGHT.stop
    is_enough = len(hours) >= HOURS_PER_DAY and cells.trips >= 10 * HOURS_PER_DAY
    return peak if is_night and is_enough else None


def _doubled_days(cells: HourlyCounts, stations: int) -> list[np.datetime64]:
    """Return the days that seem to be counted twice.

    Fine weather may double the city's total, but not by the same factor at every busy station.
    """
    position, days = pd.factorize(cells.day, sort=True)
    totals = np.bincount(position * stations + cells.station, cells.count, len(days) * stations).reshape(-1, stations)
    even = np.bincount(position, cells.count % 2 == 0, len(days))
    filled = np.bincount(position, minlength=len(days))
    all_even = (even >= NEARLY_ALL * filled) & (filled >= 2 * FEWEST_HOURS) & (even.sum() < 0.8 * filled.sum())

    def is_double(at: int, others: np.ndarray) -> bool:
        usual = np.median(totals[others], axis=0)
        is_busy = usual >= BUSY_DAY
        ratios = totals[at][is_busy] / usual[is_busy]
        low, high = DOUBLE
        return len(ratios) > 1 and ((ratios > low) & (ratios < high)).mean() >= 0.9

    doubled: list[np.datetime64] = []
    for at, day in enumerate(days):
        apart = np.abs(days - day)
        near = np.flatnonzero(np.isin(apart, (1, 2)))
        weekly = np.flatnonzero(apart == DAYS_PER_WEEK)
        beside = [others for others in (near, weekly) if len(others)]
        if all_even[at] or (len(near) > 1 and all(is_double(at, others) for others in beside)):
            doubled.append(np.datetime64(int(day), "D"))
    return doubled
