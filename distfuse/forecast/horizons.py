"""The origins and lead times of a past week that is forecast a week, a day or an hour ahead."""

from collections.abc import Sequence

import numpy as np

from distfuse.data.panel import HOURS
from distfuse.forecast.city.kalman import CityFilter, FilterState, FilterStep, LogLevels, ObservedDay
from distfuse.forecast.stations.ratios import LeadTimes
from distfuse.history.calendar import WEEK

HOURS_BETWEEN_ORIGINS = {"hour": 1, "day": HOURS, "week": WEEK * HOURS}
TYPICAL_LEAD = {"hour": 1, "day": 12, "week": 84}


def leads_of(horizon: str, first_hour: int) -> LeadTimes:
    hours, stride = np.arange(WEEK * HOURS), HOURS_BETWEEN_ORIGINS[horizon]
    return LeadTimes(first_hour + hours // stride * stride, first_hour + hours)


def levels_of(
    horizon: str, city: CityFilter, before: FilterState, days: Sequence[ObservedDay], steps: Sequence[FilterStep]
) -> LogLevels:
    """`steps` are the filter's over the week's `days`."""
    if horizon == "week":
        return LogLevels.join(city.ahead(before, (observed.day for observed in days)))
    return LogLevels.join(step.day_ahead if horizon == "day" else step.hour_ahead for step in steps)
