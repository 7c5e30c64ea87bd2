"""Finding rows that are there twice: repeated totals within a table, and shared rows of tables that overlap."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import name_some, warn
from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.names import TRIP_ID
from distfuse.ingest.trips.count_columns import NEARLY_ALL, STEP
from distfuse.ingest.trips.hashing import among, row_keys
from distfuse.ingest.trips.records import TripRows

SUSPECT = 0.5
MOST_REVISED = 0.12  # of the counts of a day that is loaded again
FEWEST_TO_TELL = 12  # rows, where only their counts show them to be the same


def _again(*columns: np.ndarray) -> np.ndarray:
    """Tell which rows have the same values as an earlier one."""
    return pd.Index(row_keys(*columns)).duplicated()


def repeated_totals(rows: TripRows, source: str, ids: list[str]) -> TripRows:
    """Return the rows of one table's totals that repeat others.

    Two directions may have the same count by chance, so rows are repeats only if nearly all that could be, are.
    """
    slot = row_keys(rows.station, rows.seconds)
    crowded = _again(slot)
    none = np.zeros(len(slot), bool)
    if _clocks_may_go_back(rows.hour[crowded]).all() or rows.weight.max() == 1:
        return rows.at(none)

    alike = _again(slot, rows.rest)
    repeats = _again(slot, rows.rest, rows.weight)
    are_repeats = repeats.sum() >= max(NEARLY_ALL * alike.sum(), 1)
    if not are_repeats:
        # Rows that differ in other columns are told by their counts alone, and counts of 1 are the same by chance.
        repeats = _again(slot, rows.weight)
        telling = rows.weight > 1
        are_repeats = (repeats & telling).sum() >= max(NEARLY_ALL * (crowded & telling).sum(), FEWEST_TO_TELL)
    if are_repeats:
        warn(f"{source} repeats {repeats.sum():,} rows of totals, from {_first_hour(rows, repeats)}. They count once.")
        return rows.at(repeats)

    reloaded = _days_loaded_again(rows, slot, source, ids)
    if reloaded.any():
        return rows.at(reloaded)
    if alike.any():
        warn(
            f"{source} repeats a station and time in {alike.sum():,} rows, from {_first_hour(rows, alike)}, mostly "
            "with another count. They are added: if some were loaded twice, remove them."
        )
    return rows.at(none)


def _clocks_may_go_back(hours: np.ndarray) -> np.ndarray:
    """Tell which hours are early on a Sunday in a month when summer time ends somewhere."""
    times = pd.DatetimeIndex(hours.astype("datetime64[h]"))
    return (times.day_of_week == 6) & times.hour.isin([1, 2, 3]) & times.month.isin([4, 10, 11])


def _days_loaded_again(rows: TripRows, slot: np.ndarray, source: str, ids: list[str]) -> np.ndarray:
    """Tell which rows are the earlier load of a day that was loaded twice.

    On such a day a station has twice its usual rows for each time, in pairs with nearly the same count.
    """
    table = pd.DataFrame(
        {"station": rows.station, "day": rows.hour // HOURS_PER_DAY, "slot": slot, "weight": rows.weight}
    )
    crowding = table.groupby(["station", "day", "slot"]).size().groupby(["station", "day"]).agg(["median", "size"])
    usual = crowding["median"].groupby("station").transform("quantile", 0.5, interpolation="lower")
    doubled = crowding.index[(crowding["median"] == 2 * usual) & (crowding["size"] >= FEWEST_TO_TELL / 2)]
    table = table[pd.MultiIndex.from_frame(table[["station", "day"]]).isin(doubled)]

    dropped = np.zeros(len(slot), bool)
    loaded_twice = []
    only_crowded = []
    for (station, day), day_rows in table.sort_values(["slot", "weight"]).groupby(["station", "day"]):
        second_of_pair = np.flatnonzero(day_rows.groupby("slot").cumcount() % 2)
        pairs = np.array([second_of_pair - 1, second_of_pair])
        weights = day_rows["weight"].to_numpy()
        trips = weights[second_of_pair].sum()
        if trips < 3 * FEWEST_TO_TELL:  # so few trips fall into pairs by chance
            continue
        said = f"{ids[station]} on {np.datetime64(day, 'D')}"
        revised = np.ptp(weights[pairs], axis=0).sum()
        if revised <= MOST_REVISED * trips:
            dropped[day_rows.index.to_numpy()[pairs].min(axis=0)] = True  # the later load stands
            loaded_twice.append(said)
        else:
            only_crowded.append(said)
    if loaded_twice:
        warn(
            f"{source} has these days twice, with nearly the same counts, and the later rows are used: "
            f"{name_some(loaded_twice)}."
        )
    # Directions that are mostly zero come and go, so only a station that always has one row is sure to be odd.
    if only_crowded and (usual == 1).all() and len(doubled) < len(crowding) / 4:
        warn(
            f"{source} has twice the usual rows for {name_some(only_crowded)}. They are added: "
            "if some were loaded again, remove them."
        )
    return dropped


def _first_hour(rows: TripRows, which: np.ndarray) -> pd.Timestamp:
    return pd.Timestamp(np.datetime64(int(rows.hour[which].min()), "h"))


@dataclass(frozen=True)
class Overlap:
    """What to read again, of the tables that have trips in the same hours."""

    hours: dict[str, np.ndarray]  # by table
    details: tuple[str, ...]  # the columns that all of them have; the trip's id alone, if that is one
    has_ids: bool

    @classmethod
    def of(cls, hours: dict[str, np.ndarray], details: dict[str, tuple[str, ...]]) -> "Overlap":
        every, tables = np.unique(np.concatenate(list(hours.values())), return_counts=True)
        shared_hours = every[tables > 1]
        by_table = {source: np.intersect1d(hours[source], shared_hours) for source in hours}
        shared = {source: found for source, found in by_table.items() if len(found)}
        common = sorted(set.intersection(*(set(details[source]) for source in shared))) if shared else []
        ids = [common[at] for at in find_columns(common, TRIP_ID, translate=False)]
        return cls(hours=shared, details=tuple(ids[:1] or common), has_ids=bool(ids))

    def repeats(self, tables: dict[str, TripRows], totals: set[str]) -> list[TripRows]:
        """Return, for each table, the rows that a larger table has too."""
        dropped = {source: np.zeros(len(rows.hour), bool) for source, rows in tables.items()}
        largest_first = sorted(tables, key=lambda source: -len(tables[source].hour))
        for larger, smaller in combinations(largest_first, 2):
            hours = np.intersect1d(self.hours[larger], self.hours[smaller])
            if not len(hours):
                continue
            in_larger = np.flatnonzero(np.isin(tables[larger].hour, hours))
            in_smaller = np.flatnonzero(np.isin(tables[smaller].hour, hours))
            first = tables[larger].at(in_larger)
            second = tables[smaller].at(in_smaller)
            same = self._shared(first, second, {larger, smaller} <= totals, f"{smaller} and {larger}")
            if (same & ~dropped[smaller][in_smaller]).any():
                warn(f"{smaller} repeats {second.weight[same].sum():,} trips of {larger}, which are counted once.")
                dropped[smaller][in_smaller[same]] = True
        return [tables[source].at(which) for source, which in dropped.items()]

    def _shared(self, first: TripRows, second: TripRows, totals: bool, names: str) -> np.ndarray:
        """Tell which rows of the second are in the first.

        Without ids, two trips may look alike by chance. So they are the same only if, hour by hour, one table's rows
        are nearly all in the other.
        """
        if self.has_ids:
            return among(*(row_keys(rows.station, rows.hour, rows.rest) for rows in (first, second)))
        unit = 1 if all((rows.seconds % 60).any() for rows in (first, second)) else 60
        in_steps = not any((rows.seconds % STEP).any() for rows in (first, second))
        # Times in steps say little, so the other columns must then agree too.
        slots = [row_keys(rows.station, rows.seconds // unit, rows.rest * in_steps) for rows in (first, second)]
        same = among(row_keys(slots[0], first.weight), row_keys(slots[1], second.weight))
        possible = among(*slots) if totals else among(first.hour, second.hour)
        if same.sum() >= max(NEARLY_ALL * possible.sum(), 2):
            return among(*slots)  # a total that was revised is still the same row
        if totals and possible.any():
            warn(f"{names} repeat {possible.sum():,} stations and times with other counts. They are added.")
        elif same.sum() >= max(SUSPECT * possible.sum(), FEWEST_TO_TELL) and not in_steps:
            warn(f"{names} have {same.sum():,} trips that look alike, and may be there twice. Both are counted.")
        return np.zeros(len(same), bool)
