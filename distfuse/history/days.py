"""The calendar of consecutive days: how each behaves, and whether it is a holiday or lies near one."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from distfuse.stats.calendar import Layout, weekday_of
from distfuse.stats.holidays import Holidays

KINDS = ("working day", "Saturday", "Sunday or holiday")
THREE_KINDS = Layout(KINDS, KINDS, (0, 1, 2), (0, 0, 0, 0, 0, 1, 2))
MONDAY, FRIDAY, SATURDAY, SUNDAY = 0, 4, 5, 6
WEEK = 7


@dataclass(frozen=True)
class Days:
    """Consecutive days."""

    dates: np.ndarray
    weekdays: np.ndarray  # as the day behaves: a holiday is a Sunday, its eve a Friday and the day after a Monday
    holiday: np.ndarray
    year_end: np.ndarray  # 24 December to 1 January, where Christmas is a holiday
    bridge: np.ndarray  # a working day between days off, or in a week between holidays
    beside_holiday: np.ndarray  # any other working day next to a holiday

    @classmethod
    def of(cls, dates: np.ndarray, holidays: Holidays) -> "Days":
        around = np.arange(dates[0] - WEEK, dates[-1] + WEEK + 1)
        holiday, weekday = holidays.among(around), weekday_of(around)
        off = holiday | (weekday >= SATURDAY)

        def at(values: np.ndarray, shift: int = 0) -> np.ndarray:
            return values[WEEK + shift : WEEK + shift + len(dates)]

        def days_to_holiday(direction: int) -> np.ndarray:
            steps = [np.where(at(holiday, direction * step), step, WEEK) for step in range(1, WEEK)]
            return np.min(steps, axis=0)

        stamps = pd.DatetimeIndex(around)
        christmas = holiday & (stamps.month == 12) & (stamps.day == 25)
        year_end = np.any([at(christmas, shift) for shift in range(-WEEK, 2)], axis=0)
        since, until = days_to_holiday(-1), days_to_holiday(1)
        bridge = ~at(off) & ((at(off, -1) & at(off, 1)) | (since + until <= WEEK) | year_end)
        beside_holiday = ~at(off) & ~bridge & (np.minimum(since, until) == 1)
        weekdays = np.select(
            [at(holiday), at(off), at(off, 1), at(off, -1)], [SUNDAY, at(weekday), FRIDAY, MONDAY], at(weekday)
        )
        return cls(dates, weekdays, at(holiday), year_end, bridge, beside_holiday)

    def __len__(self) -> int:
        return len(self.dates)

    def __getitem__(self, part: slice) -> "Days":
        return Days(*(getattr(self, field.name)[part] for field in fields(self)))

    @property
    def kinds(self) -> np.ndarray:
        return np.array(THREE_KINDS.kind_of_weekday)[self.weekdays]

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
