"""Settling what a source's free docks mean: a true count, a capacity, or nothing at a station that has no docks."""

from dataclasses import dataclass, field, replace

import numpy as np

from distfuse.data.status import UNKNOWN
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.status.matching import described
from distfuse.ingest.status.reports import Reports
from distfuse.ingest.status.rows import StatusRows

FROM_CAPACITY = -2  # stands for the free docks of a table that has none, until the capacities are known
CHANGE_WITHOUT_DOCKS = 3  # bicycles; a station that really is full changes by less, as when one is repaired


class DockEvidence:
    """The extremes of what each station has reported. They are NaN at a station with no such report."""

    def __init__(self) -> None:
        self.doubtful_column: str | None = None  # whose name could mean the free docks or the capacity
        self.without_column: str | None = None  # the first table that has neither
        self._largest: dict[str, np.ndarray] = {}
        self._stations = 0

    def add(self, rows: StatusRows, station: np.ndarray, kept: np.ndarray, stations: int) -> None:
        self._stations = stations

        def note(name: str, values: np.ndarray, which: np.ndarray = kept) -> None:
            largest = self._most(name)
            self._largest[name] = largest
            np.fmax.at(largest, station[which], values[which])

        note("bikes", rows.bikes)
        note("docks", rows.docks)
        note("other_vehicles", rows.other_vehicles)
        note("size", rows.bikes + rows.docks + np.nan_to_num(rows.other_vehicles))
        at_work = kept & rows.returning & (rows.bikes + rows.docks > 0)
        note("working_bikes", rows.bikes, at_work)
        note("-working_bikes", -rows.bikes, at_work)
        if rows.doubtful_docks:
            self.doubtful_column = rows.doubtful_docks
            note("working_docks", rows.docks, at_work)
            note("-working_docks", -rows.docks, at_work)
            note("excess", rows.bikes - rows.docks, at_work)
        if rows.lacks_docks:
            self.without_column = self.without_column or rows.source
            note("lacks_docks", np.ones(len(kept)))

    def _most(self, name: str) -> np.ndarray:
        largest = self._largest.get(name, np.zeros(0))
        return np.pad(largest, (0, self._stations - len(largest)), constant_values=np.nan)

    def _range(self, name: str) -> np.ndarray:
        """Return the largest value less the smallest, whose negative is noted under the name with a minus."""
        return self._most(name) + self._most(f"-{name}")

    @property
    def had_bikes(self) -> np.ndarray:
        return self._most("bikes") > 0

    @property
    def most_docks(self) -> np.ndarray:
        return self._most("docks")

    @property
    def had_free_dock(self) -> np.ndarray:
        return self.most_docks > 0

    @property
    def had_only_other_vehicles(self) -> np.ndarray:
        return (self._most("other_vehicles") > 0) & ~self.had_bikes

    @property
    def lacks_docks(self) -> np.ndarray:
        """Whether it has rows in a table without a column for them."""
        return self._most("lacks_docks") > 0

    @property
    def bikes_changed(self) -> np.ndarray:
        return self._range("working_bikes") >= CHANGE_WITHOUT_DOCKS

    @property
    def size(self) -> np.ndarray:
        """The most vehicles and free docks that it had together, or 0 if it never had a free dock."""
        return np.where(self.had_free_dock, self._most("size"), 0)

    def role_of_doubtful_column(self, capacity: np.ndarray) -> str | None:
        """`docks` or `capacity`, by a vote of the stations. None if they show nothing, as on a still night.

        Free docks change with the bicycles. A capacity does not, and is never below them.
        """
        bikes_range = self._range("working_bikes")
        docks_range = self._range("working_docks")
        is_steady = 2 * docks_range < bikes_range
        is_listed = (docks_range == 0) & (self._most("working_docks") == capacity) & self.had_bikes
        like_capacity = (is_steady | is_listed) & (self._most("excess") <= 0)
        like_docks = ~like_capacity & ((docks_range > 0) | (self._most("excess") > 0))
        if like_capacity.sum() > like_docks.sum():
            return "capacity"
        return "docks" if like_docks.any() else None


def listed_capacities(ids: list[str], tables: list[StationTable]) -> np.ndarray:
    """For each id, from the first table that gives one. NaN if none does."""
    capacity = np.full(len(ids), np.nan)
    for table in tables:
        if "capacity" in table.places:
            places, _ = described(ids, table)
            capacity = np.where(np.isnan(capacity), places["capacity"], capacity)
    return capacity


@dataclass
class DockLedger:
    """What a dataset remembers of its stations' docks, by the feed's ids, since an hour's reports may not show it."""

    capacities: dict[str, float] = field(default_factory=dict)  # from station tables
    virtual: list[str] = field(default_factory=list)  # those that a table calls virtual or valet stations
    counted: dict[str, bool] = field(default_factory=dict)  # whether a station's free docks are a true count

    def learn(self, ids: list[str], evidence: DockEvidence, tables: list[StationTable]) -> None:
        """Add what the station tables and the reports say of these stations."""
        listed = zip(ids, listed_capacities(ids, tables).tolist(), strict=True)
        self.capacities |= {key: capacity for key, capacity in listed if not np.isnan(capacity)}
        self._learn_virtual(ids, tables)
        self._learn_counted(ids, evidence)

    def _learn_virtual(self, ids: list[str], tables: list[StationTable]) -> None:
        """A station that the tables list is virtual only if one of them says so now."""
        listed = set()
        flagged = set()
        for table in tables:
            _, key_columns = described(ids, table)
            for key, key_in_table in zip(ids, key_columns[0], strict=True):
                if key_in_table:
                    listed.add(key)
                if key_in_table in table.virtual:
                    flagged.add(key)
        self.virtual = sorted((set(self.virtual) - listed) | flagged)

    def _learn_counted(self, ids: list[str], evidence: DockEvidence) -> None:
        # Many feeds write 0 free docks at a station that has none. It then never has more, whatever its bicycles do.
        capacity = self.capacity_of(ids)
        has_no_count = evidence.bikes_changed | (capacity == 0) | (np.isnan(capacity) & evidence.had_bikes)
        has_no_count &= ~evidence.lacks_docks
        for key, had_free_dock, no_count in zip(ids, evidence.had_free_dock, has_no_count, strict=True):
            if had_free_dock:
                self.counted[key] = True
            elif no_count:
                self.counted.setdefault(key, False)

    def capacity_of(self, ids: list[str]) -> np.ndarray:
        return np.array([self.capacities.get(key, np.nan) for key in ids], float)

    def rules(self, ids: list[str], otherwise: np.ndarray) -> "DockRules":
        """Return the rules for these stations. `otherwise` is the capacity of one that no table has given one."""
        virtual = set(self.virtual)
        capacity = self.capacity_of(ids)
        return DockRules(
            is_virtual=np.array([key in virtual for key in ids]),
            zero_is_unknown=np.array([not self.counted.get(key, True) for key in ids]),
            is_counted=np.array([self.counted.get(key, False) for key in ids]),
            capacity=np.where(np.isnan(capacity), otherwise, capacity),
        )


@dataclass(frozen=True, kw_only=True)
class DockRules:
    """Each array has an entry for each of the feed's stations."""

    is_virtual: np.ndarray
    zero_is_unknown: np.ndarray
    is_counted: np.ndarray
    capacity: np.ndarray

    def applied_to(self, reports: Reports) -> Reports:
        """Return the reports with free docks as a dataset keeps them: UNKNOWN at a station that cannot be full."""
        station = reports.station
        docks = reports.docks
        has_none = self.is_virtual[station] | (self.zero_is_unknown[station] & (docks == 0))
        # Where the docks are usually counted, no bicycle and no count is another way to be offline.
        docks = np.where(self.is_counted[station] & (docks == UNKNOWN) & (reports.bikes == 0), 0, docks)
        derived = docks == FROM_CAPACITY
        if derived.any():
            capacity = np.nan_to_num(self.capacity).clip(0, 2**14).astype(np.int16)[station]
            in_use = reports.bikes + reports.other_vehicles.clip(0) + reports.bikes_disabled.clip(0)
            docks = np.where(derived, (capacity - in_use).clip(0), docks)
            has_none |= derived & (capacity == 0)
        return replace(reports, docks=np.where(has_none, UNKNOWN, docks))
