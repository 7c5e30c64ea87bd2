"""The calendar of consecutive days: how each behaves, and whether it is a holiday or lies near one."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.week import DAYS_PER_WEEK

# The profiles' kinds of day in a week that ends with two days off. `CityCalendar.layout` has a city's own names.
THREE_KINDS = CityCalendar().layout
KINDS = THREE_KINDS.kinds
FIRST, MIDWEEK, LAST = 0, 2, 6  # places in the week
_MARGIN = 2 * DAYS_PER_WEEK


@dataclass(frozen=True)
class Days:
    """Consecutive days. A place counts from the day after the weekend, so that the weekend's last day is 6."""

    dates: np.ndarray
    places: np.ndarray  # a holiday takes the last
    acts_as: np.ndarray  # the place whose part it plays: a holiday's eve ends a working week, and the next starts one
    kinds: np.ndarray
    weekend: np.ndarray
    holiday: np.ndarray
    from_year_end: np.ndarray  # days before 24 December or after 1 January, where Christmas is a holiday; up to a week
    bridge: np.ndarray  # a working day between days off, or at the turn of the year
    between_holidays: np.ndarray  # any other working day between holidays that are a week apart at most
    beside_holiday: np.ndarray  # any other working day next to a holiday

    @classmethod
    def of(cls, dates: np.ndarray, calendar: CityCalendar) -> "Days":
        around = np.arange(dates[0] - _MARGIN, dates[-1] + _MARGIN + 1)
        holiday, weekend, places = calendar.holidays.among(around), calendar.on_weekend(around), calendar.places(dates)
        off = holiday | weekend

        def at(values: np.ndarray, shift: int = 0) -> np.ndarray:
            return values[_MARGIN + shift : _MARGIN + shift + len(dates)]

        def days_to_holiday(direction: int) -> np.ndarray:
            steps = [np.where(at(holiday, direction * step), step, DAYS_PER_WEEK) for step in range(1, DAYS_PER_WEEK)]
            return np.min(steps, axis=0)

        stamps = pd.DatetimeIndex(around)
        christmas = holiday & (stamps.month == 12) & (stamps.day == 25)
        shifts = range(-2 * DAYS_PER_WEEK, DAYS_PER_WEEK + 2)
        from_year_end = np.min(
            [np.where(at(christmas, by), max(by - 1, -by - DAYS_PER_WEEK, 0), DAYS_PER_WEEK) for by in shifts], axis=0
        )
        since, until = days_to_holiday(-1), days_to_holiday(1)
        lone = at(off, -1) & at(off, 1) & (at(holiday, -1) | at(holiday, 1))
        bridge = ~at(off) & (lone | (from_year_end == 0))
        between = ~at(off) & ~bridge & (since + until <= DAYS_PER_WEEK)
        beside_holiday = ~at(off) & ~bridge & ~between & (np.minimum(since, until) == 1)

        usually_off = np.isin(places, calendar.weekend_places)
        eve = np.setdiff1d(np.arange(DAYS_PER_WEEK), calendar.weekend_places)[-1]
        acts_as = np.select(
            [at(holiday), at(off) & usually_off, at(off), at(off, 1), at(off, -1), usually_off],
            [LAST, places, calendar.weekend_places[0], eve, FIRST, MIDWEEK],
            places,
        )
        kinds = np.select([acts_as == LAST, at(off)], [2, 1])
        places = np.where(at(holiday), LAST, np.where(at(off) == usually_off, places, acts_as))
        return cls(
            dates, places, acts_as, kinds, at(weekend), at(holiday), from_year_end, bridge, between, beside_holiday
        )

    def __len__(self) -> int:
        return len(self.dates)

    def __getitem__(self, part: slice) -> "Days":
        return Days(*(getattr(self, field.name)[part] for field in fields(self)))

    def by_kind(self, weights: np.ndarray) -> np.ndarray:
        """kinds x days: the matrix that totals days by their kind, with these weights."""
        return np.equal.outer(np.arange(len(KINDS)), self.kinds) * weights


def day_of(hour: np.datetime64) -> np.datetime64:
    return hour.astype("datetime64[D]")


def dates_until(first: np.datetime64, end: np.datetime64) -> np.ndarray:
    """From the day `first` to the last that has an hour before `end`."""
    return np.arange(first, day_of(end - 1) + 1)


def hours_between(first: np.datetime64, last: np.datetime64) -> int:
    return int((last - first) // np.timedelta64(1, "h"))
