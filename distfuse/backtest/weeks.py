"""Choosing the weeks that a backtest replays, and checking those that the user names."""

from typing import Any

import numpy as np

from distfuse.calendars.days import day_of
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.times import parse_day
from distfuse.errors import InputError
from distfuse.forecast.fit import check_history
from distfuse.history.period import FEWEST_DAYS, ObservedPeriod
from distfuse.options import as_list

USUAL_WEEKS = 4


def weeks_given(weeks: Any) -> list[np.datetime64] | None:
    """Parse the first days that the user named. None stands for the last few weeks."""
    if weeks is None:
        return None
    days = as_list(weeks)
    if not days:
        raise InputError("The list of weeks is empty. Give first days, or leave it out for the last few weeks.")
    return sorted({parse_day(day, "--weeks") for day in days})


def weeks_to_replay(given: list[np.datetime64] | None, period: ObservedPeriod, source: str) -> list[np.datetime64]:
    """Return the `given` weeks once they are checked, or else the last few that have enough history."""
    days = period.days

    def has_rows(first: np.datetime64) -> bool:
        return bool(((days >= first) & (days < first + DAYS_PER_WEEK)).any())

    if given is None:
        latest = day_of(period.end) - DAYS_PER_WEEK * np.arange(1, len(days) // DAYS_PER_WEEK + 1)
        weeks = [first for first in latest if has_rows(first) and period.before(first).whole_days >= FEWEST_DAYS]
        if not weeks:
            raise InputError(
                f"{source} has too little history: {period.whole_days} days, where a backtest needs "
                f"{FEWEST_DAYS + DAYS_PER_WEEK}. Add earlier days."
            )
        return sorted(weeks[:USUAL_WEEKS])
    for first in given:
        if first < days[0] or first + DAYS_PER_WEEK - 1 > days[-1] or not has_rows(first):
            gap = "" if has_rows(first) else ", and has no counts in that week"
            raise InputError(
                f"The week from {first} is outside the data: {source} runs from {days[0]} to {days[-1]}{gap}. "
                "Choose another in --weeks."
            )
        check_history(period.before(first), source, f" before the week from {first}")
    return given
