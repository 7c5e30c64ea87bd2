"""Deciding whether each station is open, new or closed at a forecast's origin."""

from enum import IntEnum

import numpy as np

from distfuse.data.panel import HOURS
from distfuse.history.window import OUTAGE, Window, opening_hours

NEW_FOR = np.timedelta64(14, "D")
CLOSED_AFTER_HOURS = 7 * HOURS  # without a row, while other stations have them


class StationStatus(IntEnum):
    OPEN = 0
    NEW = 1
    CLOSED = 2


STATUS_NAMES = np.array([status.name.lower() for status in StationStatus])


def statuses(window: Window, opened: np.ndarray, first_day: np.datetime64, origins: np.ndarray) -> np.ndarray:
    """stations x origins, which are hours of the window. Only the counts before each origin have a say."""
    counts = window.counts.reshape(len(window.counts), -1)
    start = window.days.dates[0].astype("datetime64[h]")
    opened = np.fmin(opened, opening_hours(window))
    distinct, position = np.unique(origins, return_inverse=True)
    result = np.empty((len(counts), len(distinct)), np.int8)
    for at, origin in enumerate(distinct):
        last_open, last_outage = _last(counts[:, :origin] >= 0), _last(counts[:, :origin] == OUTAGE)
        has_opened = opened < start + origin
        gone = (last_open < 0) | (last_open < last_open.max() - CLOSED_AFTER_HOURS)
        is_new = ~has_opened | ((opened > start + origin - NEW_FOR) & (opened >= first_day + 1))
        closed = (last_outage > last_open) | (has_opened & gone)
        result[:, at] = np.select([closed, is_new], [StationStatus.CLOSED, StationStatus.NEW], StationStatus.OPEN)
    return result[:, position]


def _last(flags: np.ndarray) -> np.ndarray:
    return np.where(flags.any(axis=1), flags.shape[1] - 1 - flags[:, ::-1].argmax(axis=1), -1)
