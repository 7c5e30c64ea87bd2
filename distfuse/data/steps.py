"""The step of a dataset, which is the length of time that one count covers."""

import math
import re
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from distfuse.errors import InputError

MINUTES_PER_HOUR = 60
MINUTES_PER_DAY = 1440
SHORTEST_MINUTES = 5
_UNITS = {"m|min|mins|minutes?|t": 1, "h|hr|hours?": MINUTES_PER_HOUR, "d|days?": MINUTES_PER_DAY}

# Gaps between times that it takes to believe in a step longer than an hour, and not in hours that are absent.
FEWEST_DAILY_GAPS = 2
FEWEST_GAPS = 25


@dataclass(frozen=True, order=True)
class Step:
    """It divides a day, and its first one begins at midnight on the wall clock."""

    minutes: int

    @classmethod
    def parse(cls, given: object, source: object = "--step") -> "Step":
        """Read a length such as 15min, 2h or 1d."""
        minutes = given.total_seconds() / 60 if isinstance(given, timedelta) else _minutes_in(str(given))
        if not _divides_a_day(minutes):
            raise InputError(
                f"{source}: '{given}' is not a step that divides a day. Give one from 5min to 1d, such as 15min or 2h."
            )
        return cls(int(minutes))

    @classmethod
    def asked(cls, option: object) -> "Step":
        """Return the step of --step, which is an hour if it is not given."""
        return HOURLY if option is None else cls.parse(option)

    @classmethod
    def of_times(cls, times: np.ndarray) -> "Step":
        """Return the usual gap between these times. A few stray ones do not change it, and so can be refused."""
        minutes = np.unique(times[~np.isnat(times)].astype("datetime64[m]")).astype(np.int64)
        gaps = np.diff(minutes)
        if not len(gaps):
            return HOURLY
        lengths, frequencies = np.unique(gaps, return_counts=True)
        usual = int(lengths[frequencies.argmax()])
        if usual % MINUTES_PER_HOUR:
            divisor = math.gcd(usual, MINUTES_PER_DAY)
            return cls(divisor) if divisor >= SHORTEST_MINUTES else HOURLY
        is_daily = len(gaps) >= FEWEST_DAILY_GAPS and gaps.min() >= MINUTES_PER_DAY - MINUTES_PER_HOUR
        if is_daily:
            return DAILY
        common = math.gcd(int(np.gcd.reduce(gaps)), MINUTES_PER_DAY)
        return cls(common) if len(gaps) >= FEWEST_GAPS and not common % MINUTES_PER_HOUR else HOURLY

    @classmethod
    def of_day_in(cls, parts: int) -> "Step":
        return cls(MINUTES_PER_DAY // parts)

    def __str__(self) -> str:
        if self.minutes == MINUTES_PER_DAY:
            return "1d"
        hours, minutes = divmod(self.minutes, MINUTES_PER_HOUR)
        return f"{self.minutes}min" if minutes else f"{hours}h"

    @property
    def per_day(self) -> int:
        return MINUTES_PER_DAY // self.minutes

    @property
    def divides_an_hour(self) -> bool:
        return not MINUTES_PER_HOUR % self.minutes

    @property
    def part_of_hour(self) -> int:
        """The longest time, in minutes, that never lies in two steps or in two hours."""
        return math.gcd(self.minutes, MINUTES_PER_HOUR)

    @property
    def noun(self) -> str:
        """What a message calls one step, such as "hour" or "15-minute step"."""
        hours, minutes = divmod(self.minutes, MINUTES_PER_HOUR)
        length = f"{self.minutes}-minute" if minutes else f"{hours}-hour"
        return {HOURLY: "hour", DAILY: "day"}.get(self, f"{length} step")

    @property
    def starts(self) -> np.ndarray:
        """The minute of the day at which each step begins."""
        return np.arange(0, MINUTES_PER_DAY, self.minutes)

    @property
    def clock_times(self) -> list[str]:
        return ["{:02d}:{:02d}".format(*divmod(minute, MINUTES_PER_HOUR)) for minute in self.starts.tolist()]

    def times_of(self, days: np.ndarray) -> np.ndarray:
        """Return the start of every step of these days, as a days x steps array."""
        return days.astype("datetime64[m]")[:, None] + self.starts.astype("timedelta64[m]")


HOURLY = Step(MINUTES_PER_HOUR)
DAILY = Step(MINUTES_PER_DAY)


def _minutes_in(text: str) -> float:
    for unit, minutes in _UNITS.items():
        if found := re.fullmatch(rf"(\d+(?:\.\d+)?)? *(?:{unit})", text.strip().lower()):
            return float(found[1] or 1) * minutes
    return math.nan


def _divides_a_day(minutes: float) -> bool:
    return minutes >= SHORTEST_MINUTES and minutes % 1 == 0 and MINUTES_PER_DAY % minutes == 0
