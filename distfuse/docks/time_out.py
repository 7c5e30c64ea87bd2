"""The hours that each station was empty and full in each week, which is what cities hold their operators to."""

import numpy as np
import pandas as pd

from distfuse.calendars.week import weekday_of
from distfuse.data.status import HourlyStatus
from distfuse.docks.risk.history import MINUTES_PER_HOUR


def hours_out_by_week(status: HourlyStatus, ids: pd.Series) -> pd.DataFrame:
    """Return a row for each station and week, from Monday, in which it was known to be in service."""
    days = status.hours.astype("datetime64[D]")
    weeks, first_hours = np.unique(days - weekday_of(days), return_index=True)
    minutes = {
        "hours_in_service": status.minutes,
        "hours_empty": status.minutes_empty,
        "hours_full": status.minutes_full,
    }
    table = pd.DataFrame(
        {"station_id": ids.repeat(len(weeks)).array, "week": np.tile(weeks.astype("datetime64[ms]"), len(ids))}
    )
    for name, values in minutes.items():
        sums = np.add.reduceat(np.maximum(values, 0), first_hours, axis=1, dtype=int)
        table[name] = (sums.ravel() / MINUTES_PER_HOUR).round(2)
    return table[table["hours_in_service"] > 0].reset_index(drop=True)
