"""Writing a dataset's status: the reports day by day, and from them the hours month by month."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.folders import Change
from distfuse.data.status import HOURS_FOLDER, UNKNOWN, HourlyStatus, StatusFiles
from distfuse.data.storage import Location
from distfuse.data.times import HOURS_PER_DAY
from distfuse.ingest.status.docks import DockRules
from distfuse.ingest.status.doubts import Doubt, StatusDoubts
from distfuse.ingest.status.hourly import summarise_day
from distfuse.ingest.status.polling import HOUR, LONGEST_HOLD_DAYS
from distfuse.ingest.status.reports import Reports
from distfuse.ingest.status.spool import DaySpool
from distfuse.ingest.times.grammar import DAY
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.stats.silences import REFERENCE_DAYS

FEW_STATIONS = 0.2  # of all that reported, whose stamps alone do not show that a time has come
LONG_SILENCE = 3 * HOUR
FAR_DAYS = 7
SNAPSHOT_SPREAD = 600  # seconds between the stamps of one snapshot
REPORTS_FOLDER = "status/reports/"
ROWS_PER_GROUP = 2**17


def _reports_file(day: int) -> str:
    return f"{REPORTS_FOLDER}{np.datetime64(day, 'D')}.parquet"


def _consecutive_runs(days: list[int]) -> list[list[int]]:
    """Split ascending days wherever one is missing."""
    runs: list[list[int]] = []
    for day in days:
        if runs and day == runs[-1][-1] + 1:
            runs[-1].append(day)
        else:
            runs.append([day])
    return runs


def _month_of(day: int) -> np.datetime64:
    return np.datetime64(day, "D").astype("datetime64[M]")


@dataclass
class StatusDays:
    """The reports of a dataset's days, both the stored ones and the new ones in the spool."""

    change: Change
    folder: Location
    stored: set[str]  # the dataset's files that are added to
    ids: pd.Series
    spool: DaySpool
    rows: np.ndarray  # for each station of the spool: its row in the dataset, or -1
    docks: DockRules | None = None  # None if the spool's free docks stand as they are
    late: dict[int, Reports] = field(default_factory=dict)  # by day: further new reports, in the dataset's terms
    doubts: StatusDoubts = field(default_factory=StatusDoubts)
    new: set[int] = field(default_factory=set)  # the spool's days that are used
    # By day, how many new reports have another's station and time.
    repeats: dict[int, int] = field(default_factory=dict)
    contradicted: dict[int, Reports] = field(default_factory=dict)  # those of them that say something else
    _cache: dict[int, Reports] = field(default_factory=dict)

    def set_strays_aside(self) -> list[int]:
        """Choose the `new` days, and return the others, which lie apart and have only a few stations or stamps."""
        stations_by_day = self._stations_reporting()
        most = max(stations_by_day.values(), default=0)
        if self.stored:
            most = max(most, len(self.ids))
        for run in _consecutive_runs(list(stations_by_day)):
            joins_stored = any(_reports_file(day) in self.stored for day in range(run[0] - 1, run[-1] + 2))
            well_attended = [day for day in run if stations_by_day[day] >= FEW_STATIONS * most]
            if joins_stored:
                self.new.update(run)
            elif well_attended and not self._is_lone_snapshot(run, [*stations_by_day, *self._stored_days]):
                self.new.update(day for day in run if day >= well_attended[0] - 1)
        self.new.update(self.late)
        return sorted(stations_by_day.keys() - self.new)

    @property
    def _stored_days(self) -> list[int]:
        names = (name.removeprefix(REPORTS_FOLDER) for name in self.stored if name.startswith(REPORTS_FOLDER))
        return [int(np.datetime64(name.removesuffix(".parquet"), "D").astype(int)) for name in names]

    def _is_lone_snapshot(self, run: list[int], days: list[int]) -> bool:
        """Whether the run is one moment, and far from days of other reports. A feed that resumes soon adds to it."""
        others = np.setdiff1d(days, run)
        is_far = np.any(np.diff(others) == 1) and np.abs(others - run[0]).min() > FAR_DAYS
        return bool(is_far and len(run) == 1 and np.ptp(self.spooled(run[0]).second) < SNAPSHOT_SPREAD)

    def judge(self, latest: int, period: RequestedPeriod) -> list[Doubt]:
        """Judge the new days, and the stored ones before them if that has never been done. Return what has changed."""
        days = set(self.new)
        if not self.doubts.hours:
            days.update(day for day in self._stored_days if 0 < min(self.new) - day <= REFERENCE_DAYS)
        return self.doubts.judge(sorted(days), self.reports, latest, period)

    def _stations_reporting(self) -> dict[int, int]:
        """Return how many of the dataset's stations have a new report, for each day on which any has, in order."""
        numbers = {}
        for day, stations in self.spool.stations_by_day().items():
            if number := int(np.count_nonzero(self.rows[stations] >= 0)):
                numbers[day] = number
        return numbers

    def reports(self, day: int) -> Reports:
        """Return the day's stored and new reports, in order. A new one replaces a stored one of the same time."""
        if day not in self._cache:
            parts = []
            if _reports_file(day) in self.stored:
                parts.append(self._stored_reports(day))
            if day in self.late:
                parts.append(self.late[day])
            if day in self.new:
                parts.append(self._without_repeats(day))
            self._cache = {near: kept for near, kept in self._cache.items() if abs(near - day) <= LONGEST_HOLD_DAYS}
            is_ordered = day in self.new and len(parts) == 1
            self._cache[day] = parts[0] if is_ordered else Reports.join(parts).in_order()
        return self._cache[day]

    def _stored_reports(self, day: int) -> Reports:
        table = formats.read_parquet(self.folder / _reports_file(day))
        return Reports.from_table(table, self.ids)

    def spooled(self, day: int, positions: np.ndarray | None = None) -> Reports:
        """The day's new reports that are of the dataset's stations, in its terms. Other `positions` choose others."""
        reports = self.spool.day(day)
        if self.docks:
            reports = self.docks.applied_to(reports)
        rows = (self.rows if positions is None else positions)[reports.station]
        matched = replace(reports, station=rows).at(rows >= 0)
        return Reports.join([matched])  # which restores the usual types

    def _without_repeats(self, day: int) -> Reports:
        given = self.spooled(day)
        ordered = given.in_order()
        if len(ordered) < len(given):
            self.repeats[day] = len(given) - len(ordered)
            self.contradicted[day] = given.contradicted_by(ordered)
        return ordered

    def latest(self) -> int:
        """The second of the last new report, unless that is one of a few that follow a long silence."""
        last_day = max(self.new)
        reports = Reports.join([self.reports(last_day - 1), self.reports(last_day)])
        stamps = np.unique(reports.second)
        everyone = len(np.unique(reports.station))
        for before in stamps[:-1][np.diff(stamps) > LONG_SILENCE]:
            heard_since = np.unique(reports.station[reports.second > before])
            if len(heard_since) < FEW_STATIONS * everyone:
                return int(before)
        return int(stamps[-1])

    def put(
        self, earlier: StatusFiles | None, latest: int, end: np.datetime64, others: set[int]
    ) -> Iterator[HourlyStatus]:
        """Put the new days' reports and each month of hours that they change, and yield those months.

        `latest` is the second of the last report that is believed. The trips are unknown from the hour `end` on.
        The hours of the `others` days are made again too.
        """
        last_day = (latest - 1) // DAY
        for month, days in groupby(self._changed_days(earlier, others), _month_of):
            hours = self._stored_month(earlier, month)
            for day in days:
                before = [self.doubts.believed(self.reports(past)) for past in range(day - LONGEST_HOLD_DAYS, day)]
                today = self.reports(day)
                if day in self.new:
                    self.change.put(_reports_file(day), formats.parquet_bytes(today.table(self.ids)))
                today = self.doubts.believed(today)
                if day <= last_day and not any(map(len, [*before, today])):
                    midnight = np.datetime64(day, "D")
                    _replace_day(hours, HourlyStatus.unknown(len(self.ids), midnight, midnight + 1))
                elif day <= last_day:
                    summary = summarise_day(day, before, today, self.ids.tolist())
                    _replace_day(hours, summary)
            _forget_unfinished(hours, latest, end)
            table = hours.table(self.ids)
            name = f"{HOURS_FOLDER}/{month}.parquet"
            if len(table) or name in self.stored:
                self.change.put(name, formats.parquet_bytes(table, ROWS_PER_GROUP))
                yield hours

    def _changed_days(self, earlier: StatusFiles | None, others: set[int]) -> list[int]:
        """Return the days whose hours may change, which include those over which a new report may hold."""
        reached = self.new | others
        if earlier:  # its last day was unfinished
            reached.add((int(earlier.latest.astype(int)) - 1) // DAY)
        return sorted({day + step for day in reached for step in range(LONGEST_HOLD_DAYS + 1)})

    def _stored_month(self, earlier: StatusFiles | None, month: np.datetime64) -> HourlyStatus:
        first = month.astype("datetime64[h]")
        end = (month + 1).astype("datetime64[h]")
        if earlier:
            return earlier.read(pd.Index(self.ids), first, end)
        return HourlyStatus.unknown(len(self.ids), first, end)


def _replace_day(month: HourlyStatus, day: HourlyStatus) -> None:
    first = int((day.first - month.first).astype(int))
    for in_month, in_day in zip(month.arrays, day.arrays, strict=True):
        in_month[:, first : first + HOURS_PER_DAY] = in_day


def _forget_unfinished(status: HourlyStatus, latest: int, end: np.datetime64) -> None:
    """Make the state unknown in hours after the `latest` second, and the flows there and from the hour `end` on."""
    status.bikes[:, status.hours >= np.datetime64(latest, "s")] = UNKNOWN
    is_unknown = (status.hours >= end) | (status.bikes == UNKNOWN)
    for flows in (status.departures, status.arrivals, status.brought, status.taken):
        flows[is_unknown] = UNKNOWN
