"""Factors on the demand of single stations at known times: in a weekly pattern, or during a listed event."""

from dataclasses import dataclass

import numpy as np

from distfuse.calendars.days import Days, hours_between
from distfuse.calendars.week import weekday_of
from distfuse.data.panel import HOURS_PER_DAY


@dataclass(frozen=True)
class WeeklyPattern:
    """Such as a market. It holds on working days. Stored forecasters keep the fields under these names."""

    station: int  # its position
    weekday: int  # 0 is Monday
    start: int  # the first hour of the day
    end: int  # the hour after its last
    factor: float


@dataclass(frozen=True)
class DatedFactor:
    station: int | None  # None for every station
    start: np.datetime64
    end: np.datetime64
    factor: float


@dataclass(frozen=True)
class LocalFactors:
    weekly: tuple[WeeklyPattern, ...] = ()
    dated: tuple[DatedFactor, ...] = ()

    def applied(self, values: np.ndarray, stations: range, days: Days) -> np.ndarray:
        """Multiplies `values`, which are stations x days x hours, in place."""
        working = [np.flatnonzero((weekday_of(days.dates) == day) & (days.kinds == 0)) for day in range(7)]
        for pattern in self.weekly:
            if pattern.station in stations:
                own = values[pattern.station - stations.start]
                own[working[pattern.weekday], pattern.start : pattern.end] *= pattern.factor
        for event in self.dated if len(days) else ():
            if event.station is None or event.station in stations:
                span = np.clip([hours_between(days.dates[0], at) for at in (event.start, event.end)], 0, values[0].size)
                own = values if event.station is None else values[event.station - stations.start, None]
                day, hour = np.divmod(np.arange(*span), HOURS_PER_DAY)
                own[:, day, hour] *= event.factor
        return values
