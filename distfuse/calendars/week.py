"""The days of the week, which are numbered from 0 for Monday."""

import numpy as np

DAYS_PER_WEEK = 7
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
SATURDAY_AND_SUNDAY = (5, 6)


def weekday_of(days: np.ndarray) -> np.ndarray:
    """Return each day's weekday, with 0 for Monday. Day 0 of numpy's calendar was a Thursday."""
    return (days.astype("datetime64[D]").astype(np.int64) + 3) % DAYS_PER_WEEK
