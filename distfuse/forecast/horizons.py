"""The origins and lead times of a past week that is forecast a week, a day or an hour ahead."""

from collections.abc import Sequence

import numpy as np

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.city.kalman import CityFilter, FilterState, FilterStep, LogLevels, ObservedDay
from distfuse.forecast.stations.ratios import LeadTimes

HOURS_BETWEEN_ORIGINS = {"hour": 1, "day": HOURS_PER_DAY, "week": DAYS_PER_WEEK * HOURS_PER_DAY}
TYPICAL_LEAD = {"hour": 1, "day": 12, "week": 84}  # in hours


def leads_of(horizon: str, first_hour: int) -> LeadTimes:
    """Return each hour of the week that starts at this hour of a window, with the origin that it is forecast from."""
    hours = np.arange(DAYS_PER_WEEK * HOURS_PER_DAY)
    stride = HOURS_BETWEEN_ORIGINS[horizon]
    origins = hours // stride * stride
    return LeadTimes(first_hour + origins, first_hour + hours)


def levels_of(
    horizon: str, city: CityFilter, before: FilterState, days: Sequence[ObservedDay], steps: Sequence[FilterStep]
) -> LogLevels:
    """Return the city's levels in a past week, as they were forecast at this horizon.

    `before` is the filter's state at the start of the week's `days`, and `steps` are its steps over them.
    """
    if horizon == "week":
        return LogLevels.join(city.ahead(before, (observed.day for observed in days)))
    return LogLevels.join(step.day_ahead if horizon == "day" else step.hour_ahead for step in steps)
