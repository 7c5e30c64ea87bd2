"""Whether each station is open, new or closed."""

from enum import IntEnum

import numpy as np

from distfuse.data.panel import HOURS
from distfuse.forecasting.stations.window import OUTAGE, Window

NEW_FOR = np.timedelta64(14, "D")
CLOSED_AFTER_HOURS = 7 * HOURS  # without a row, while other stations have them


class Status(IntEnum):
    OPEN = 0
    NEW = 1
    CLOSED = 2


STATUS_NAMES = np.array([status.name.lower() for status in Status])


def opening_hours(window: Window) -> np.ndarray:
    """Each station's first hour that was observed and no outage, or NaT."""
    usable = window.counts.reshape(len(window.counts), -1) >= 0
    first = window.days.dates[0].astype("datetime64[h]") + usable.argmax(axis=1)
    return np.where(usable.any(axis=1), first, np.datetime64("NaT", "h"))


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
        result[:, at] = np.select([closed, is_new], [Status.CLOSED, Status.NEW], Status.OPEN)
    return result[:, position]


def _last(flags: np.ndarray) -> np.ndarray:
    return np.where(flags.any(axis=1), flags.shape[1] - 1 - flags[:, ::-1].argmax(axis=1), -1)
