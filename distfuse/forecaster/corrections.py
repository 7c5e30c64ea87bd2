"""Telling whether a dataset has been corrected since a forecaster saw it, so that an update must start afresh."""

import numpy as np

from distfuse.calendars.days import day_of
from distfuse.data.dataset import Dataset
from distfuse.forecast.update import RENEWAL_DAYS, RENEWAL_SHARE
from distfuse.forecaster.fitted import FittedForecaster
from distfuse.history.period import FEWEST_DAYS


def correction_of(dataset: Dataset, earlier: FittedForecaster) -> str | None:
    """Say in words how the dataset was corrected, or return None if an ordinary update will do."""
    revision = dataset.revision
    if revision is None or not _has_the_history(dataset, earlier):
        return None
    if revision.takes_back(earlier.revision):
        return "An append has been taken back"
    is_rebuilt = revision.is_after(earlier.revision) and not revision.carries_on(earlier.revision)
    return "The dataset has been made again" if is_rebuilt and _lacks_what_was_seen(dataset, earlier) else None


def _has_the_history(dataset: Dataset, earlier: FittedForecaster) -> bool:
    """A dataset of the new rows alone is made again every hour, and corrects nothing."""
    if dataset.days is None or dataset.until is None:
        return False
    model = earlier.departures
    known = model.first_day + np.flatnonzero(model.totals.counted)
    days = min(int((known < day_of(dataset.until)).sum()), RENEWAL_DAYS)
    return dataset.days > FEWEST_DAYS and dataset.days >= RENEWAL_SHARE * days


def _lacks_what_was_seen(dataset: Dataset, earlier: FittedForecaster) -> bool:
    model = earlier.departures
    has_lost_stations = (~model.stations["station_id"].isin(dataset.ids) & ~np.isnat(model.opened)).any()
    ends_earlier = dataset.until is not None and dataset.until < model.origin - 1
    has_less_status = bool(earlier.risk and dataset.status and dataset.status.latest < earlier.risk.latest)
    return bool(has_lost_stations or ends_earlier or has_less_status)
