"""The mean of the same hour in the last four weeks: the simple forecast that ours are measured against."""

import numpy as np

WEEKS = 4
PRIOR_WEEKS = 1.0  # of the station's mean for that hour on all days


def four_week_mean(counts: np.ndarray, days: int, weeks: int = WEEKS) -> np.ndarray:
    """For the `days` that follow `counts`: the same hour of the last four weeks, or of another number of them.

    Both are stations x consecutive days x hours, and a negative count is an unobserved hour.
    """
    last = counts[:, -7 * weeks :]
    last = np.pad(last, ((0, 0), (7 * weeks - last.shape[1], 0), (0, 0)), constant_values=-1)
    by_week = last.reshape(len(last), weeks, 7, -1)
    trips, rows = np.maximum(by_week, 0).sum(axis=1), (by_week >= 0).sum(axis=1)
    overall = (trips.sum(axis=(1, 2), keepdims=True) + 0.5) / (rows.sum(axis=(1, 2), keepdims=True) + 1)
    by_hour = (trips.sum(axis=1, keepdims=True) + overall) / (rows.sum(axis=1, keepdims=True) + 1)
    return ((trips + PRIOR_WEEKS * by_hour) / (rows + PRIOR_WEEKS))[:, np.arange(days) % 7]
