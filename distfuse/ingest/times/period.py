"""Deciding which days and hours a dataset covers, from the user's options and from the trips themselves."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from distfuse.data.days import parse_day
from distfuse.errors import InputError, name_some, warn
from distfuse.options import PrepareOptions, as_list

LONGEST_SPAN_YEARS = 20
STRAY_GAP_DAYS = 366
STRAY_SHARE = 0.01
THIN_SHARE = 0.05


def _day(number: int) -> np.datetime64:
    return np.datetime64(int(number), "D")


def _number(day: object, option: str) -> int:
    return int(parse_day(str(day), option).astype(int))


FEWEST_MISSING_TRIPS = 20  # that the rest of a day usually has, before its silence is taken for the files' end


class RequestedPeriod:
    """Days are numbered from 1970."""

    def __init__(self, options: PrepareOptions) -> None:
        self._first = None if options.start is None else _number(options.start, "--from")
        self._last = None if options.end is None else _number(options.end, "--to")
        if self._first is not None and self._last is not None and self._first > self._last:
            raise InputError(f"--from {options.start} is after --to {options.end}. Swap them.")
        self._excluded: list[int] = []
        for entry in as_list(options.exclude_days):
            ends = [_number(day, "--exclude-days") for day in str(entry).split("..", 1)]
            self._excluded += range(min(ends), max(ends) + 1)

    def includes(self, days: np.ndarray) -> np.ndarray:
        return (days >= (-np.inf if self._first is None else self._first)) & (
            days <= (np.inf if self._last is None else self._last)
        )

    def excludes(self, days: np.ndarray) -> np.ndarray:
        return np.isin(days, self._excluded)

    def check_span(self, days: np.ndarray, trips: np.ndarray, source: str) -> None:
        """Refuse stray dates, which would otherwise become observed days and bend the trend."""
        days, trips = _by_day(days, trips)
        wanted = self.includes(days) & ~self.excludes(days)
        days, trips = days[wanted], trips[wanted]
        if not len(days):
            return
        spell = np.cumsum(np.diff(days, prepend=days[0]) > STRAY_GAP_DAYS)
        shares = np.bincount(spell, trips) / trips.sum()
        if shares.min() < STRAY_SHARE or days[-1] - days[0] > LONGEST_SPAN_YEARS * 365.25:
            stray, main = days[spell == shares.argmin()], days[spell == len(shares) - 1 - shares[::-1].argmax()]
            raise InputError(
                f"{source} has trips on {_day(stray[0])}, far from those of {_day(main[0])} to {_day(main[-1])}. "
                f"The limit is {LONGEST_SPAN_YEARS} years in all, and a year's gap round a stray date. "
                "Keep the right days with --from and --to."
            )

    def observed_days(self, days: np.ndarray, trips: np.ndarray) -> np.ndarray:
        """Of trips within the period. A day without any is a gap in the data, or no day to learn demand from."""
        days, trips = _by_day(days, trips)
        asked = np.arange(
            days[0] if self._first is None else self._first, (days[-1] if self._last is None else self._last) + 1
        )
        if len(empty := np.setdiff1d(asked[~self.excludes(asked)], days)):
            warn(f"There are no trips at all on {len(empty):,} day(s), which are left out: {_spells(empty)}.")
        if len(thin := days[trips < THIN_SHARE * np.median(trips)]):
            warn(
                f"These days have under {THIN_SHARE:.0%} of a usual day's trips: {_spells(thin)}. "
                "If their data is incomplete, leave them out with --exclude-days."
            )
        return days


def _by_day(days: np.ndarray, trips: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = days.min() if len(days) else 0
    totals = np.bincount(days - first, trips)
    return first + np.flatnonzero(totals), totals[totals > 0]


def _spells(days: np.ndarray) -> str:
    spells = np.split(days, np.flatnonzero(np.diff(days) > 1) + 1)
    return name_some(f"{_day(s[0])}..{_day(s[-1])}" if len(s) > 1 else _day(s[0]) for s in spells)


def skipped_by_clocks(hours: np.ndarray, zone: ZoneInfo | None) -> np.ndarray:
    """Which wall-clock hours never happen, because the clocks go forward."""
    if zone is None:
        return np.zeros(len(hours), bool)
    late = pd.DatetimeIndex((hours * 3600 + 3599).astype("datetime64[s]"))
    return late.tz_localize(zone, ambiguous=np.zeros(len(hours), bool), nonexistent="NaT").isna()


def without_hours_to_come(hours: np.ndarray, trip_hours: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Files that end in the middle of a day say nothing of the rest of it, so those hours are no zeros."""
    last = trip_hours.max()
    earlier = (trip_hours >= last - last % 24 - 7 * 24) & (trip_hours < last - last % 24)
    later_in_day = earlier & (trip_hours % 24 > last % 24)
    if counts[later_in_day].sum() < FEWEST_MISSING_TRIPS * max(len(np.unique(trip_hours[earlier] // 24)), 1):
        return hours
    warn(f"The files end at {pd.Timestamp(np.datetime64(int(last) + 1, 'h'))}, so the rest of that day is unobserved.")
    return hours[hours <= last]
