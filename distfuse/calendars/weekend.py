"""Finding which days of the week are a city's weekend, from its country or from its counts."""

from dataclasses import replace

import numpy as np

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.holidays import holidays_of
from distfuse.calendars.week import DAYS_PER_WEEK, SATURDAY_AND_SUNDAY, WEEKDAYS, weekday_of
from distfuse.errors import warn

WEEKS = 26
# Another weekend must explain this many times as much as Saturday and Sunday do, and one day as the best two.
CLEARLY_BETTER = 1.8
LEAST_F_RATIO = 5.0  # of what it explains to a day's noise


def weekend_of_country(code: str, day: np.datetime64) -> tuple[int, ...]:
    """As it was in the weeks before that day."""
    known, days = holidays_of(code), (day - np.arange(8 * DAYS_PER_WEEK)).tolist()
    ordinary = [past for past in days if past not in known]
    votes = np.zeros(DAYS_PER_WEEK)
    np.add.at(votes, [past.weekday() for past in ordinary], [1 - 2 * known.is_working_day(past) for past in ordinary])
    off = np.flatnonzero(votes > 0).tolist()
    return tuple(sorted(off, key=lambda weekday: (weekday + 1) % DAYS_PER_WEEK not in off)) or SATURDAY_AND_SUNDAY


def weekend_in_counts(
    counts: np.ndarray, exposure: np.ndarray, dates: np.ndarray, holiday: np.ndarray
) -> tuple[int, ...] | None:
    """The one or two days whose hourly shape differs most from the others'. None if no days stand out.

    The city's `counts` and `exposure` are days x hours.
    """
    observed = exposure > 0
    hours = observed.sum(axis=0) >= 0.5 * observed.sum(axis=0).max()
    kept = np.flatnonzero(observed[:, hours].all(axis=1) & counts[:, hours].any(axis=1) & ~holiday)
    if len(kept := kept[-WEEKS * DAYS_PER_WEEK :]) < DAYS_PER_WEEK + 3:
        return None
    rates = counts[kept][:, hours] / exposure[kept][:, hours]
    shapes, weekdays = np.sqrt(rates / rates.sum(axis=1, keepdims=True)), weekday_of(dates[kept])
    shapes -= shapes.mean(axis=0)

    def explained(weekend: tuple[int, ...]) -> float:
        off = np.isin(weekdays, weekend)
        return float((shapes[off].sum(axis=0) ** 2).sum() * len(off) / max(off.sum() * (~off).sum(), 1))

    best: tuple[int, ...] = SATURDAY_AND_SUNDAY
    for rivals in (
        [(day, (day + 1) % DAYS_PER_WEEK) for day in range(DAYS_PER_WEEK)],
        [(day,) for day in range(DAYS_PER_WEEK)],
    ):
        if explained(rival := max(rivals, key=explained)) > CLEARLY_BETTER * explained(best):
            best = rival
    noise = ((shapes**2).sum() - explained(best)) / (len(kept) - 2)
    return best if explained(best) > LEAST_F_RATIO * noise + 1e-12 else None


def with_weekend(calendar: CityCalendar, counted: tuple[int, ...] | None, last_day: np.datetime64) -> CityCalendar:
    """The country's weekend if the holidays name a country, and otherwise the one that is `counted` in the trips."""
    code = calendar.holidays.code
    if code is None:
        return replace(calendar, weekend=counted or SATURDAY_AND_SUNDAY, official=False)
    weekend = weekend_of_country(code, last_day)
    if counted and not (set(counted) <= set(weekend) or set(weekend) <= set(counted)):
        warn(
            f"The weekend of {code} is {weekend_in_words(weekend)}, but the counts look as if it were "
            f"{weekend_in_words(counted)}. Check the code and the dates. With a file of holidays in place of the code, "
            "the weekend is taken from the counts."
        )
    return replace(calendar, weekend=weekend, official=True)


def weekend_in_words(weekend: tuple[int, ...]) -> str:
    return " and ".join(WEEKDAYS[day] for day in weekend)
