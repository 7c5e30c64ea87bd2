"""The calendar of consecutive days: how each behaves, and whether it is a holiday or lies near one."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.week import DAYS_PER_WEEK

# The profiles' kinds of day in a week that ends with two days off. `CityCalendar.layout` has a city's own names.
THREE_KINDS = CityCalendar().layout
KINDS = THREE_KINDS.kinds
# Places in the week.
FIRST = 0
MIDWEEK = 2
LAST = 6
_MARGIN = 2 * DAYS_PER_WEEK  # days on either side of the dates that can bear on them


@dataclass(frozen=True, kw_only=True)
class Days:
    """Consecutive days. A place counts from the day after the weekend, so that the weekend's last day is 6."""

    dates: np.ndarray
    places: np.ndarray  # a holiday takes the last
    acts_as: np.ndarray  # the place whose part it plays: a holiday's eve ends a working week, and the next starts one
    kinds: np.ndarray  # positions in KINDS
    weekend: np.ndarray
    holiday: np.ndarray
    from_year_end: np.ndarray  # days before 24 December or after 1 January, where Christmas is a holiday; up to a week
    bridge: np.ndarray  # a working day between days off, or at the turn of the year
    between_holidays: np.ndarray  # any other working day between holidays that are a week apart at most
    beside_holiday: np.ndarray  # any other working day next to a holiday

    @classmethod
    def of(cls, dates: np.ndarray, calendar: CityCalendar) -> "Days":
        padded_dates = np.arange(dates[0] - _MARGIN, dates[-1] + _MARGIN + 1)
        padded_holiday = calendar.holidays.among(padded_dates)
        padded_weekend = calendar.on_weekend(padded_dates)
        padded_off = padded_holiday | padded_weekend
        holiday = _shifted(padded_holiday)
        off = _shifted(padded_off)
        off_yesterday = _shifted(padded_off, -1)
        off_tomorrow = _shifted(padded_off, 1)

        from_year_end = _days_from_year_end(padded_dates, padded_holiday)
        since_holiday = _days_to_holiday(padded_holiday, direction=-1)
        until_holiday = _days_to_holiday(padded_holiday, direction=1)
        next_to_holiday = np.minimum(since_holiday, until_holiday) == 1
        lone = off_yesterday & off_tomorrow & next_to_holiday
        bridge = ~off & (lone | (from_year_end == 0))
        between_holidays = ~off & ~bridge & (since_holiday + until_holiday <= DAYS_PER_WEEK)
        beside_holiday = ~off & ~bridge & ~between_holidays & next_to_holiday

        places = calendar.places(dates)
        usually_off = np.isin(places, calendar.weekend_places)
        last_working_place = np.setdiff1d(np.arange(DAYS_PER_WEEK), calendar.weekend_places)[-1]
        rules: list[tuple[np.ndarray, np.ndarray | int]] = [  # of which the first that holds decides
            (holiday, LAST),
            (off & usually_off, places),
            (off, calendar.weekend_places[0]),
            (off_tomorrow, last_working_place),
            (off_yesterday, FIRST),
            (usually_off, MIDWEEK),
        ]
        acts_as = np.select([holds for holds, _ in rules], [place for _, place in rules], places)
        return cls(
            dates=dates,
            places=np.select([holiday, off == usually_off], [LAST, places], acts_as),
            acts_as=acts_as,
            kinds=np.select([acts_as == LAST, off], [2, 1]),
            weekend=_shifted(padded_weekend),
            holiday=holiday,
            from_year_end=from_year_end,
            bridge=bridge,
            between_holidays=between_holidays,
            beside_holiday=beside_holiday,
        )

    def __len__(self) -> int:
        return len(self.dates)

    def __getitem__(self, part: slice) -> "Days":
        return Days(**{field.name: getattr(self, field.name)[part] for field in fields(self)})

    def by_kind(self, weights: np.ndarray) -> np.ndarray:
        """Return the matrix of kinds x days that totals days by their kind, with these weights."""
        return np.equal.outer(np.arange(len(KINDS)), self.kinds) * weights


def _shifted(padded: np.ndarray, shift: int = 0) -> np.ndarray:
    """Return for each date the value of the day that is `shift` later. `padded` has a margin on either side."""
    return padded[_MARGIN + shift : len(padded) - _MARGIN + shift]


def _days_to_holiday(padded_holiday: np.ndarray, direction: int) -> np.ndarray:
    """Count the days to the next holiday, or with a direction of -1 from the last one, up to a week."""
    distances = [
        np.where(_shifted(padded_holiday, direction * distance), distance, DAYS_PER_WEEK)
        for distance in range(1, DAYS_PER_WEEK)
    ]
    return np.min(distances, axis=0)


def _days_from_year_end(padded_dates: np.ndarray, padded_holiday: np.ndarray) -> np.ndarray:
    """Count the days before 24 December or after 1 January, up to a week. Christmas must be a holiday."""
    stamps = pd.DatetimeIndex(padded_dates)
    christmas = padded_holiday & (stamps.month == 12) & (stamps.day == 25)
    distances = []
    for until_christmas in range(-2 * DAYS_PER_WEEK, DAYS_PER_WEEK + 2):
        before_christmas_eve = until_christmas - 1
        after_new_year = -until_christmas - DAYS_PER_WEEK
        distance = max(before_christmas_eve, after_new_year, 0)
        distances.append(np.where(_shifted(christmas, until_christmas), distance, DAYS_PER_WEEK))
    return np.min(distances, axis=0)


def day_of(hour: np.datetime64) -> np.datetime64:
    return hour.astype("datetime64[D]")


def dates_until(first: np.datetime64, end: np.datetime64) -> np.ndarray:
    """Return the days from `first` to the last that has an hour before `end`."""
    return np.arange(first, day_of(end - 1) + 1)


def hours_between(first: np.datetime64, last: np.datetime64) -> int:
    return int((last - first) // np.timedelta64(1, "h"))


def days_between(first: np.datetime64, last: np.datetime64) -> int:
    return int((last - first) // np.timedelta64(1, "D"))
