"""Deciding whether each station is open, new or closed at a forecast's origin."""

from enum import IntEnum

import numpy as np

from distfuse.data.checks import service_hours
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.stations.ratios import LeadTimes
from distfuse.history.window import OUTAGE, Window, opening_hours

NEW_FOR = np.timedelta64(14, "D")
CLOSED_AFTER_HOURS = 7 * HOURS_PER_DAY  # without a row, while other stations have them


class Operation(IntEnum):
    OPEN = 0
    NEW = 1
    CLOSED = 2


OPERATION_NAMES = np.array([status.name.lower() for status in Operation])


def statuses(model: ForecastModel, window: Window, leads: LeadTimes) -> np.ndarray:
    """stations x targets. Only the counts before each target's origin have a say, and the station table's dates."""
    counts = window.counts.reshape(len(window.counts), -1)
    start = window.days.dates[0].astype("datetime64[h]")
    opened = np.fmin(model.opened, opening_hours(window))
    opens, closes = service_hours(model.stations)
    distinct, position = np.unique(leads.origins, return_inverse=True)
    result = np.empty((len(counts), len(distinct)), np.int8)
    for at, origin in enumerate(distinct):
        last_open, last_outage = _last(counts[:, :origin] >= 0), _last(counts[:, :origin] == OUTAGE)
        has_opened = opened < start + origin
        gone = (last_open < 0) | (last_open < last_open.max() - CLOSED_AFTER_HOURS)
        if 2 * (gone & (last_open >= 0)).sum() > (last_open >= 0).sum():  # most of a network is late, not closed
            gone = last_open < 0
        is_due = model.planned | (opens > (start + origin - NEW_FOR).astype(np.int64))
        is_new = ~has_opened | ((opened > start + origin - NEW_FOR) & (opened >= model.first_day + 1))
        closed = (last_outage > last_open) | (gone & (has_opened | ~is_due))
        result[:, at] = np.select([closed, is_new], [Operation.CLOSED, Operation.NEW], Operation.OPEN)
    hours = start.astype(np.int64) + leads.targets
    in_service = (hours >= opens[:, None]) & (hours < closes[:, None])
    return np.where(in_service, result[:, position], np.int8(Operation.CLOSED))


def _last(flags: np.ndarray) -> np.ndarray:
    return np.where(flags.any(axis=1), flags.shape[1] - 1 - flags[:, ::-1].argmax(axis=1), -1)
