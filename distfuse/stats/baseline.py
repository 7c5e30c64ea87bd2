"""The mean of the same hour in the last four weeks: the simple forecast that ours are measured against."""

import numpy as np

from distfuse.calendars.week import DAYS_PER_WEEK

WEEKS = 4
PRIOR_WEEKS = 1.0  # of the station's mean for that hour on all days


def four_week_mean(counts: np.ndarray, days: int, weeks: int = WEEKS) -> np.ndarray:
    """Forecast the `days` that follow `counts` by the same hour of the last four weeks, or of another number of them.

    Both are stations x consecutive days x hours, and a negative count is an unobserved hour.
    """
    span = DAYS_PER_WEEK * weeks
    last = counts[:, -span:]
    last = np.pad(last, ((0, 0), (span - last.shape[1], 0), (0, 0)), constant_values=-1)
    by_week = last.reshape(len(last), weeks, DAYS_PER_WEEK, -1)
    trips = np.maximum(by_week, 0).sum(axis=1)
    rows = (by_week >= 0).sum(axis=1)
    overall = (trips.sum(axis=(1, 2), keepdims=True) + 0.5) / (rows.sum(axis=(1, 2), keepdims=True) + 1)
    by_hour = (trips.sum(axis=1, keepdims=True) + overall) / (rows.sum(axis=1, keepdims=True) + 1)
    week = (trips + PRIOR_WEEKS * by_hour) / (rows + PRIOR_WEEKS)
    return week[:, np.arange(days) % DAYS_PER_WEEK]
