"""Deciding whether each station is open, new or closed at a forecast's origin."""

from enum import IntEnum

import numpy as np

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.checks import service_hours
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.stations.ratios import LeadTimes
from distfuse.history.window import OUTAGE, Window, opening_hours

NEW_FOR = np.timedelta64(14, "D")
CLOSED_AFTER_HOURS = DAYS_PER_WEEK * HOURS_PER_DAY  # without a row, while other stations have them


class Operation(IntEnum):
    OPEN = 0
    NEW = 1
    CLOSED = 2


OPERATION_NAMES = np.array([operation.name.lower() for operation in Operation])


def operation_of_stations(
    model: ForecastModel, window: Window, leads: LeadTimes, is_in_use: np.ndarray | None = None
) -> np.ndarray:
    """Return the `Operation` of each station at each target.

    Only the counts before the target's origin have a say, and the dates in the station table. A station that
    `is_in_use` by other evidence is not closed for its lack of counts.
    """
    counts = window.counts.reshape(len(window.counts), -1)
    start = window.days.dates[0].astype("datetime64[h]")
    first_observed = np.fmin(model.opened, opening_hours(window))
    opens, closes = service_hours(model.stations)
    origins, origin_of_target = np.unique(leads.origins, return_inverse=True)
    by_origin = np.empty((len(counts), len(origins)), np.int8)
    for at, origin in enumerate(origins):
        now = start + origin
        last_observed = _last_true(counts[:, :origin] >= 0)
        in_outage = _last_true(counts[:, :origin] == OUTAGE) > last_observed
        has_opened = first_observed < now
        is_announced = model.planned | (opens > (now - NEW_FOR).astype(np.int64))
        is_closed = in_outage | (_has_gone(last_observed) & (has_opened | ~is_announced))
        if is_in_use is not None:
            is_closed &= ~is_in_use
        # A station that is there from the history's first day did not open then.
        opened_lately = (first_observed > now - NEW_FOR) & (first_observed >= model.first_day + 1)
        is_new = ~has_opened | opened_lately
        by_origin[:, at] = np.select([is_closed, is_new], [Operation.CLOSED, Operation.NEW], Operation.OPEN)
    hours = start.astype(np.int64) + leads.targets
    in_service = (hours >= opens[:, None]) & (hours < closes[:, None])
    return np.where(in_service, by_origin[:, origin_of_target], np.int8(Operation.CLOSED))


def _has_gone(last_observed: np.ndarray) -> np.ndarray:
    """Say which stations have no rows in the window, or none for a week in which others had them."""
    has_rows = last_observed >= 0
    has_stopped = has_rows & (last_observed < last_observed.max() - CLOSED_AFTER_HOURS)
    if 2 * has_stopped.sum() > has_rows.sum():  # most of a network is late, not closed
        return ~has_rows
    return ~has_rows | has_stopped


def _last_true(flags: np.ndarray) -> np.ndarray:
    """Return the position of each row's last true value, or -1."""
    from_end = flags[:, ::-1].argmax(axis=1)
    return np.where(flags.any(axis=1), flags.shape[1] - 1 - from_end, -1)
