"""Factors on the demand of single stations at known times: in a weekly pattern, or during a listed event."""

from dataclasses import dataclass

import numpy as np

from distfuse.calendars.days import Days, hours_between
from distfuse.calendars.week import DAYS_PER_WEEK, weekday_of
from distfuse.data.times import HOURS_PER_DAY


@dataclass(frozen=True)
class WeeklyPattern:
    """Some hours of one weekday in which a station differs from its profile, as for a market.

    It holds on working days. Stored forecasters keep the fields under these names.
    """

    station: int  # its position
    weekday: int  # 0 is Monday
    start: int  # the first hour of the day
    end: int  # the hour after its last
    factor: float


@dataclass(frozen=True)
class DatedFactor:
    """What an event does to the demand, from its first hour to the hour after its last."""

    station: int | None  # None for every station
    start: np.datetime64
    end: np.datetime64
    factor: float
    hides_counts: bool = False  # with the factor 0, which makes the hours count as unobserved


@dataclass(frozen=True)
class LocalFactors:
    weekly: tuple[WeeklyPattern, ...] = ()
    dated: tuple[DatedFactor, ...] = ()

    @property
    def contradictions(self) -> "LocalFactors":
        return LocalFactors(dated=tuple(event for event in self.dated if event.hides_counts))

    def applied(self, values: np.ndarray, stations: range, days: Days) -> np.ndarray:
        """Multiply `values`, which are stations x days x hours, by the factors. It works in place, and returns them."""
        if len(days) and (self.weekly or self.dated):
            self._apply_weekly(values, stations, days)
            self._apply_dated(values, stations, days)
        return values

    def _apply_weekly(self, values: np.ndarray, stations: range, days: Days) -> None:
        weekdays = weekday_of(days.dates)
        is_working = days.kinds == 0
        working_days = [np.flatnonzero((weekdays == weekday) & is_working) for weekday in range(DAYS_PER_WEEK)]
        for pattern in self.weekly:
            if pattern.station in stations:
                of_station = values[pattern.station - stations.start]
                of_station[working_days[pattern.weekday], pattern.start : pattern.end] *= pattern.factor

    def _apply_dated(self, values: np.ndarray, stations: range, days: Days) -> None:
        for event in self.dated:
            if event.station is None:
                affected = values
            elif event.station in stations:
                affected = values[event.station - stations.start, None]
            else:
                continue
            start = max(hours_between(days.dates[0], event.start), 0)
            end = min(hours_between(days.dates[0], event.end), values[0].size)
            day, hour = np.divmod(np.arange(start, end), HOURS_PER_DAY)
            affected[:, day, hour] *= event.factor
