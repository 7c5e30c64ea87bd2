"""Writing a dataset's status: the reports day by day, and from them the hours month by month."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.folders import Change
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.data.status import HOURS_FOLDER, UNKNOWN, HourlyStatus, StatusFiles
from distfuse.data.storage import Location
from distfuse.ingest.status.docks import DockRules
from distfuse.ingest.status.hourly import summarise_day
from distfuse.ingest.status.polling import HOUR, LONGEST_HOLD_DAYS
from distfuse.ingest.status.reports import Reports
from distfuse.ingest.status.spool import DaySpool
from distfuse.ingest.times.grammar import DAY

FEW_STATIONS = 0.2  # of all that reported, whose stamps alone do not show that a time has come
LONG_SILENCE = 3 * HOUR
ROWS_PER_GROUP = 2**17


def _reports_file(day: int) -> str:
    return f"status/reports/{np.datetime64(day, 'D')}.parquet"


@dataclass
class StatusDays:
    change: Change
    folder: Location
    stored: set[str]  # the dataset's files that are added to
    ids: pd.Series
    spool: DaySpool
    rows: np.ndarray  # for each station of the spool: its row in the dataset, or -1
    docks: DockRules | None = None  # None if the spool's free docks stand as they are
    new: set[int] = field(default_factory=set)  # the spool's days that are used
    repeats: dict[int, int] = field(
        default_factory=dict
    )  # by day, the new reports that have another's station and time
    contradicted: dict[int, Reports] = field(default_factory=dict)  # those of them that say something else
    _cache: dict[int, Reports] = field(default_factory=dict)

    def set_strays_aside(self) -> list[int]:
        """Choose the `new` days, and return the others, which lie apart and have only a few stations' stamps."""
        by_day = {day: own[self.rows[own] >= 0] for day, own in self.spool.stations_by_day().items()}
        days = np.array([day for day, own in by_day.items() if len(own)], int)
        most = max([len(self.ids) * bool(self.stored), *map(len, by_day.values())])
        for run in np.split(days, np.flatnonzero(np.diff(days) > 1) + 1) if len(days) else ():
            joins = any(_reports_file(day) in self.stored for day in range(run[0] - 1, run[-1] + 2))
            well_attended = [day for day in run.tolist() if len(by_day[day]) >= FEW_STATIONS * most]
            if joins or well_attended:
                self.new |= {day for day in run.tolist() if joins or day >= well_attended[0] - 1}
        return sorted(set(days.tolist()) - self.new)

    def reports(self, day: int) -> Reports:
        if day not in self._cache:
            parts = []
            if _reports_file(day) in self.stored:
                parts.append(Reports.from_table(formats.read_parquet(self.folder / _reports_file(day)), self.ids))
            if day in self.new:
                parts.append(self._without_repeats(day))
            self._cache = {near: kept for near, kept in self._cache.items() if abs(near - day) <= LONGEST_HOLD_DAYS}
            is_ordered = day in self.new and len(parts) == 1
            self._cache[day] = parts[0] if is_ordered else Reports.join(parts).in_order()
        return self._cache[day]

    def spooled(self, day: int) -> Reports:
        """The day's new reports that are of the dataset's stations, in the dataset's terms."""
        reports = self.spool.day(day)
        if self.docks:
            reports = self.docks.applied_to(reports)
        rows = self.rows[reports.station]
        return Reports.join([replace(reports, station=rows).at(rows >= 0)])

    def _without_repeats(self, day: int) -> Reports:
        given = self.spooled(day)
        ordered = given.in_order()
        if len(ordered) < len(given):
            self.repeats[day] = len(given) - len(ordered)
            self.contradicted[day] = given.contradicted_by(ordered)
        return ordered

    def latest(self) -> int:
        """The second of the last new report, unless that is one of a few that follow a long silence."""
        reports = Reports.join([self.reports(day) for day in (max(self.new) - 1, max(self.new))])
        stamps, everyone = np.unique(reports.second), len(np.unique(reports.station))
        for before in stamps[:-1][np.diff(stamps) > LONG_SILENCE]:
            if len(np.unique(reports.station[reports.second > before])) < FEW_STATIONS * everyone:
                return int(before)
        return int(stamps[-1])

    def put(self, earlier: StatusFiles | None, latest: int, end: np.datetime64) -> Iterator[HourlyStatus]:
        """Yields each month that changes. Its trips are unknown from the hour `end` on."""
        last_day, reached = (latest - 1) // DAY, set(self.new)
        if earlier:  # its last day was unfinished
            reached.add((int(earlier.latest.astype(int)) - 1) // DAY)
        days = sorted({day + step for day in reached for step in range(LONGEST_HOLD_DAYS + 1)})
        for month, its_days in groupby(days, lambda day: np.datetime64(day, "D").astype("datetime64[M]")):
            first, stop = (own.astype("datetime64[h]") for own in (month, month + 1))
            hours = (
                earlier.read(pd.Index(self.ids), first, stop)
                if earlier
                else HourlyStatus.unknown(len(self.ids), first, stop)
            )
            for day in its_days:
                before = Reports.join([self.reports(own) for own in range(day - LONGEST_HOLD_DAYS, day)])
                own = self.reports(day)
                if day in self.new:
                    self.change.put(_reports_file(day), formats.parquet_bytes(own.table(self.ids)))
                if day <= last_day and len(before) + len(own):
                    summary = summarise_day(day, before.in_order(), own, self.ids.tolist())
                    at = day * HOURS_PER_DAY - int(first.astype(int))
                    for ours, given in zip(hours.arrays, summary.arrays, strict=True):
                        ours[:, at : at + HOURS_PER_DAY] = given
            hours.bikes[:, hours.hours >= np.datetime64(latest, "s")] = UNKNOWN
            for flows in (hours.departures, hours.arrivals, hours.brought, hours.taken):
                flows[(hours.hours >= end) | (hours.bikes == UNKNOWN)] = UNKNOWN
            if len(table := hours.table(self.ids)):
                self.change.put(f"{HOURS_FOLDER}/{month}.parquet", formats.parquet_bytes(table, ROWS_PER_GROUP))
                yield hours
