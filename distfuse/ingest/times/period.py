"""The days that the user asks a dataset to cover, and the checks of the trips' dates against them."""

from datetime import datetime

import numpy as np

from distfuse.data.times import HOURS_PER_DAY, parse_day
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.times.observed import THIN_SHARE
from distfuse.options import PrepareOptions, as_list
from distfuse.stats.strays import main_span

LONGEST_SPAN_YEARS = 20
STRAY_GAP_DAYS = 366
STRAY_SHARE = 0.01


def _day(number: int) -> np.datetime64:
    return np.datetime64(int(number), "D")


def _number(day: object, option: str) -> int:
    return int(parse_day(str(day), option).astype(int))


def _minute_of(text: str) -> np.datetime64:
    """Return the local time, or NaT if the text is none or names another clock."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return np.datetime64("NaT", "m")
    return np.datetime64("NaT" if moment.tzinfo else moment, "m")


def _hours_of_period(text: str) -> tuple[int, int]:
    """Return the first hour of a shutdown, and the one after its last. A day at either end is included whole."""
    first, _, last = (part.strip() for part in text.partition(".."))
    last = last or first
    start = _minute_of(first)
    end = _minute_of(last)
    if len(last) <= len("YYYY-MM-DD"):
        end += np.timedelta64(1, "D")
    if not start < end:
        raise InputError(
            f"--shutdown: '{text}' is not a period. Write a day, or two days or local times in order, "
            "as in 2025-01-06T14:00..2025-01-08."
        )
    return int(start.astype("datetime64[h]").astype(int)), -(-int(end.astype(int)) // 60)


class RequestedPeriod:
    """The days that --from, --to and --exclude-days select. Days are numbered from 1970."""

    def __init__(self, options: PrepareOptions) -> None:
        self._first = None if options.start is None else _number(options.start, "--from")
        self._last = None if options.end is None else _number(options.end, "--to")
        if self._first is not None and self._last is not None and self._first > self._last:
            raise InputError(f"--from {options.start} is after --to {options.end}. Swap them.")
        self._excluded: list[int] = []
        for entry in as_list(options.exclude_days):
            ends = [_number(day, "--exclude-days") for day in str(entry).split("..", 1)]
            self._excluded += range(min(ends), max(ends) + 1)
        self._shutdowns = [_hours_of_period(str(entry)) for entry in as_list(options.shutdown)]

    def is_shut(self, hours: np.ndarray) -> np.ndarray:
        """Tell which hours since 1970 the user has declared a shutdown."""
        is_shut = np.zeros(len(hours), bool)
        for first, end in self._shutdowns:
            is_shut |= (hours >= first) & (hours < end)
        return is_shut

    def before(self, days: np.ndarray) -> np.ndarray:
        return days < (-np.inf if self._first is None else self._first)

    def after(self, days: np.ndarray) -> np.ndarray:
        return days > (np.inf if self._last is None else self._last)

    def includes(self, days: np.ndarray) -> np.ndarray:
        return ~self.before(days) & ~self.after(days)

    def excludes(self, days: np.ndarray) -> np.ndarray:
        return np.isin(days, self._excluded)

    def check_span(self, hours: np.ndarray, trips: np.ndarray, source: str) -> None:
        """Refuse far dates that are too many to be set aside as strays, and would bend the trend."""
        days, trips = _days_without_strays(hours, trips)
        wanted = self.includes(days) & ~self.excludes(days)
        days, trips = days[wanted], trips[wanted]
        if not len(days):
            return
        spell = np.cumsum(np.diff(days, prepend=days[0]) > STRAY_GAP_DAYS)
        proportions = np.bincount(spell, trips) / trips.sum()
        if proportions.min() < STRAY_SHARE or days[-1] - days[0] > LONGEST_SPAN_YEARS * 365.25:
            busiest = len(proportions) - 1 - proportions[::-1].argmax()  # of equals, the latest
            stray = days[spell == proportions.argmin()]
            rest = days[spell == busiest]
            raise InputError(
                f"{source} has trips on {_day(stray[0])}, far from those of {_day(rest[0])} to {_day(rest[-1])}. "
                f"The limit is {LONGEST_SPAN_YEARS} years in all, and a year's gap round a stray date. "
                "Keep the right days with --from and --to."
            )

    def warn_of_empty_days(self, observed: np.ndarray, first: int | None = None) -> None:
        """Warn of the requested days that were not `observed`. With `first`, only of those from that day on."""
        start = observed[0] if self._first is None else self._first
        last = observed[-1] if self._last is None else self._last
        asked = np.arange(first or start, last + 1)
        empty = np.setdiff1d(asked[~self.excludes(asked)], observed)
        if len(empty):
            warn(f"There are no trips at all on {len(empty):,} day(s), which are left out: {days_in_words(empty)}.")


def warn_of_thin_days(days: np.ndarray, trips: np.ndarray) -> None:
    days, trips = _by_day(days, trips)
    if not len(days):
        return
    # The thin days may be most of the days, so they have no say in what is usual.
    day_of_median_trip = np.quantile(trips, 0.5, weights=trips, method="inverted_cdf")
    usual = np.median(trips[trips >= THIN_SHARE * day_of_median_trip])
    thin = days[trips < THIN_SHARE * usual]
    if len(thin):
        warn(
            f"These days have under {THIN_SHARE:.0%} of a usual day's trips: {days_in_words(thin)}. "
            "If their data is incomplete, leave them out with --exclude-days."
        )


def _days_without_strays(hours: np.ndarray, trips: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the days with trips and the total of each, apart from a few rows that lie far from the rest."""
    hours, position = np.unique(hours[trips > 0], return_inverse=True)
    first, last = main_span(hours, np.bincount(position))
    main = (hours >= first) & (hours <= last)
    trips_by_hour = np.bincount(position, trips[trips > 0])
    return _by_day(hours[main] // HOURS_PER_DAY, trips_by_hour[main])


def _by_day(days: np.ndarray, trips: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the days with trips, and the total of each."""
    first = days.min() if len(days) else 0
    totals = np.bincount(days - first, trips)
    return first + np.flatnonzero(totals), totals[totals > 0]


def days_in_words(days: np.ndarray) -> str:
    spells = np.split(days, np.flatnonzero(np.diff(days) > 1) + 1)
    return name_some(f"{_day(spell[0])}..{_day(spell[-1])}" if len(spell) > 1 else _day(spell[0]) for spell in spells)
