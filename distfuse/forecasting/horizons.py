"""The three ways to replay a week."""

from collections.abc import Sequence

import numpy as np

from distfuse.data.panel import HOURS
from distfuse.forecasting.city.kalman import Belief, CityFilter, Levels, Observed, Step
from distfuse.forecasting.days import WEEK
from distfuse.forecasting.stations.recent import Leads

HOURS_BETWEEN_ORIGINS = {"hour": 1, "day": HOURS, "week": WEEK * HOURS}
TYPICAL_LEAD = {"hour": 1, "day": 12, "week": 84}


def leads_of(horizon: str, first_hour: int) -> Leads:
    hours, stride = np.arange(WEEK * HOURS), HOURS_BETWEEN_ORIGINS[horizon]
    return Leads(first_hour + hours // stride * stride, first_hour + hours)


def levels_of(
    horizon: str, city: CityFilter, before: Belief, days: Sequence[Observed], steps: Sequence[Step]
) -> Levels:
    """`steps` are the filter's over the week's `days`."""
    if horizon == "week":
        return Levels.join(city.ahead(before, (observed.day for observed in days)))
    return Levels.join(step.day_ahead if horizon == "day" else step.hour_ahead for step in steps)
