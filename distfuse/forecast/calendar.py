"""Settling a city's calendar for a fit: the dates of its holidays, and which days are its weekend."""

from dataclasses import replace

import numpy as np

from distfuse.data.panel import HOURS
from distfuse.errors import warn
from distfuse.history.calendar import SATURDAY_AND_SUNDAY, WEEK, CityCalendar
from distfuse.history.days import KINDS
from distfuse.history.reader import History
from distfuse.history.weekend import WEEKS, weekend_in_counts, weekend_of_country
from distfuse.stats.calendar import WEEKDAYS

HOLIDAYS_AHEAD = np.timedelta64(366, "D")


def weekend_in_words(weekend: tuple[int, ...]) -> str:
    return " and ".join(WEEKDAYS[day] for day in weekend)


def settled_calendar(calendar: CityCalendar, history: History, stations: int) -> CityCalendar:
    dates, recent = history.days.dates, history.changed(days=history.days[-2 * WEEKS * WEEK :])
    holidays = calendar.holidays.settled(dates[0] - 2 * WEEK, dates[-1] + HOLIDAYS_AHEAD)
    totals = recent.totals(np.ones((stations, len(KINDS), HOURS)))
    counted = weekend_in_counts(totals, recent.days.dates, recent.days.holiday)
    if holidays.code is None:
        return replace(calendar, holidays=holidays, weekend=counted or SATURDAY_AND_SUNDAY, official=False)
    weekend = weekend_of_country(holidays.code, dates[-1])
    if counted and not (set(counted) <= set(weekend) or set(weekend) <= set(counted)):
        warn(
            f"The weekend of {holidays.code} is {weekend_in_words(weekend)}, but the counts look as if it were "
            f"{weekend_in_words(counted)}. Check the code and the dates. With a file of holidays in place of the code, "
            "the weekend is taken from the counts."
        )
    return replace(calendar, holidays=holidays, weekend=weekend, official=True)
