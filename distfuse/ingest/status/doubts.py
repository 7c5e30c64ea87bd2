"""Finding the periods in which a feed cannot be believed: it stands still, or has lost nearly all its bicycles.

The dataset keeps those reports, and leaves them out of its hours. To a model the feed has then simply stopped.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from distfuse.data.status import EARLY_SECONDS
from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import AlertCode
from distfuse.ingest.status.polling import HOUR
from distfuse.ingest.status.reports import Reports
from distfuse.ingest.times.grammar import DAY
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.stats.silences import REFERENCE_DAYS, unlikely_silences

KEPT_HOURS = (REFERENCE_DAYS + 2) * HOURS_PER_DAY  # before the last change
FEWEST_LEFT = 0.1  # of the bicycles that the stations had in the hours before
FEWEST_BICYCLES = 20  # in the whole city, below which they may all be out at once
FEWEST_STATIONS = 5
SNAPSHOT_SECONDS = 60  # reports within one minute are taken for one snapshot


class Doubt(NamedTuple):
    after: int  # the second of the last report before it that is believed
    until: int  # and of its own last report
    code: str  # of its alert


class HourOfFeed(NamedTuple):
    changes: int  # of a station's bicycles or docks, from one report to the next
    first_change: int  # their seconds, or 0
    last_change: int
    bikes: float  # in a mean report


@dataclass
class StatusDoubts:
    doubts: list[Doubt] = field(default_factory=list)
    hours: dict[int, HourOfFeed] = field(default_factory=dict)  # the last weeks', since 1970

    @classmethod
    def stored(cls, doubts: Iterable[list] = (), hours: dict[str, list] | None = None) -> "StatusDoubts":
        by_hour = {int(hour): HourOfFeed(*values) for hour, values in (hours or {}).items()}
        return cls([Doubt(*values) for values in doubts], by_hour)

    def believed(self, reports: Reports) -> Reports:
        if not len(reports):
            return reports
        first = reports.second.min()
        last = reports.second.max()
        for doubt in self.doubts:
            if doubt.after < last and doubt.until >= first:
                reports = reports.at((reports.second <= doubt.after) | (reports.second > doubt.until))
        return reports

    def last_believed(self, second: int) -> int:
        for doubt in sorted(self.doubts, reverse=True):
            if doubt.after < second <= doubt.until:
                second = doubt.after
        return second

    def judge(
        self, days: list[int], reports_of: Callable[[int], Reports], latest: int, period: RequestedPeriod
    ) -> list[Doubt]:
        """Judge these days again. Return the doubts that have come, gone or changed."""
        earlier = set(self.doubts)
        start = days[0] * DAY
        end = (days[-1] + 1) * DAY
        judged = set(days)
        self.doubts = [
            doubt
            for doubt in self.doubts
            if doubt.code != AlertCode.EMPTY_STATUS or (doubt.until - 1) // DAY not in judged
        ]
        for day in days:
            before = self.believed(reports_of(day - 1)).last_of_each()
            today = reports_of(day)
            empty = self._empty_snapshots(day, before, today)
            self.doubts += empty
            self.hours |= _hours_of(before, StatusDoubts(empty).believed(today))

        frozen = [doubt for doubt in self._frozen(latest, period) if doubt.until > start and doubt.after < end]
        starts = {doubt.after for doubt in frozen}

        def is_replaced(doubt: Doubt) -> bool:
            was_judged = doubt.until > start and doubt.after < end and doubt.after // HOUR in self.hours
            return doubt.code == AlertCode.FROZEN_STATUS and (was_judged or doubt.after in starts)

        self.doubts = sorted([*(doubt for doubt in self.doubts if not is_replaced(doubt)), *frozen])
        last_active = max((hour for hour, about in self.hours.items() if about.changes), default=0)
        self.hours = {hour: self.hours[hour] for hour in sorted(self.hours) if hour > last_active - KEPT_HOURS}
        return sorted(earlier ^ set(self.doubts))

    def _empty_snapshots(self, day: int, before: Reports, today: Reports) -> list[Doubt]:
        """Find the snapshots of most stations in which nearly all the bicycles of the hours before are gone."""
        if not len(today):
            return []
        snapshot, _ = pd.factorize(today.second // SNAPSHOT_SECONDS, sort=True)
        size = np.bincount(snapshot)
        bikes = np.bincount(snapshot, today.bikes) / size
        is_renting = np.bincount(snapshot, today.renting) > size / 2  # one that is shut may well be empty
        stations = len(np.unique(np.r_[before.station, today.station]))
        is_whole = size >= max(stations / 2, FEWEST_STATIONS)
        believed_hours = sorted(hour for hour in self.hours if hour < day * HOURS_PER_DAY)
        earlier = [self.hours[hour].bikes for hour in believed_hours[-HOURS_PER_DAY:]]
        usual = np.maximum(np.maximum.accumulate(bikes * is_whole), np.median(earlier or [0]))
        is_empty = is_whole & is_renting & (bikes <= FEWEST_LEFT * usual) & (usual * stations >= FEWEST_BICYCLES)
        if not is_empty.any():
            return []
        last_before = before.second.max() if len(before) else day * DAY
        seconds = np.r_[last_before, pd.Series(today.second).groupby(snapshot).max()]
        edges = np.flatnonzero(np.diff(is_empty, prepend=False, append=False)).reshape(-1, 2)
        return [Doubt(int(seconds[first]), int(seconds[end]), AlertCode.EMPTY_STATUS) for first, end in edges]

    def _frozen(self, latest: int, period: RequestedPeriod) -> list[Doubt]:
        """Find the silences among the changes. Each lasts from the change before it to the one after it."""
        hours = pd.DataFrame(list(self.hours.values()), list(self.hours), HourOfFeed._fields).sort_index()
        is_finished = (hours.index + 1) * HOUR <= latest + EARLY_SECONDS
        is_open = ~period.is_shut(hours.index.to_numpy())
        active = hours[hours["changes"] > 0]
        doubts = []
        for first, end in unlikely_silences(hours["changes"][is_finished & is_open]):
            after = active["last_change"].loc[:first].max()
            until = active["first_change"].loc[end:].min() - 1
            doubts.append(Doubt(int(after), latest if np.isnan(until) else int(until), AlertCode.FROZEN_STATUS))
        return doubts


def _hours_of(before: Reports, today: Reports) -> dict[int, HourOfFeed]:
    """Sum up each hour of today. `before` has each station's last report of the day before."""
    reports = Reports.join([before, today]).in_order()
    follows = np.diff(reports.station, prepend=-1) == 0
    differs = (np.diff(reports.bikes, prepend=0) != 0) | (np.diff(reports.docks, prepend=0) != 0)
    is_today = reports.second > before.second.max(initial=0)
    second = reports.second[is_today]
    is_change = (follows & differs)[is_today]
    position, hours = pd.factorize((second - 1) // HOUR, sort=True)
    bikes = np.bincount(position, reports.bikes[is_today]) / np.bincount(position)
    changes = np.sort(second[is_change])
    by_hour = np.split(changes, np.searchsorted(changes, hours[1:] * HOUR, "right"))
    summed_up = {}
    for hour, seconds, mean_bikes in zip(hours.tolist(), by_hour, bikes.tolist(), strict=False):
        first, last = seconds[[0, -1]].tolist() if len(seconds) else (0, 0)
        summed_up[hour] = HourOfFeed(len(seconds), first, last, round(mean_bikes, 2))
    return summed_up
