"""Finding which days of the week are a city's weekend, from its country or from its counts."""

from dataclasses import replace

import numpy as np

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.holidays import holidays_of
from distfuse.calendars.week import DAYS_PER_WEEK, SATURDAY_AND_SUNDAY, WEEKDAYS, weekday_of
from distfuse.errors import warn

WEEKS = 26  # of the last counts, from which a weekend is told
FEWEST_DAYS = DAYS_PER_WEEK + 3
# Another weekend must explain this many times as much as Saturday and Sunday do, and one day as the best two.
CLEARLY_BETTER = 1.8
LEAST_F_RATIO = 5.0  # of what it explains to a day's noise


def weekend_of_country(code: str, day: np.datetime64) -> tuple[int, ...]:
    """Return the country's weekend as it was in the eight weeks before that day, with its last day last."""
    known = holidays_of(code)
    votes = np.zeros(DAYS_PER_WEEK)
    for past in (day - np.arange(8 * DAYS_PER_WEEK)).tolist():
        if past not in known:
            votes[past.weekday()] += -1 if known.is_working_day(past) else 1
    off = np.flatnonzero(votes > 0).tolist()

    def is_last(weekday: int) -> bool:
        return (weekday + 1) % DAYS_PER_WEEK not in off

    return tuple(sorted(off, key=is_last)) or SATURDAY_AND_SUNDAY


def weekend_in_counts(
    counts: np.ndarray, exposure: np.ndarray, dates: np.ndarray, holiday: np.ndarray
) -> tuple[int, ...] | None:
    """Return the one or two weekdays whose hourly shape differs most from the others', or None if none stand out.

    The city's `counts` and `exposure` are days x hours.
    """
    observed = exposure > 0
    days_observed = observed.sum(axis=0)
    hours = days_observed >= 0.5 * days_observed.max()  # of the day, which are usually observed
    is_usable = observed[:, hours].all(axis=1) & counts[:, hours].any(axis=1) & ~holiday
    kept = np.flatnonzero(is_usable)[-WEEKS * DAYS_PER_WEEK :]
    if len(kept) < FEWEST_DAYS:
        return None
    rates = counts[kept][:, hours] / exposure[kept][:, hours]
    shapes = np.sqrt(rates / rates.sum(axis=1, keepdims=True))
    shapes -= shapes.mean(axis=0)
    weekdays = weekday_of(dates[kept])

    def explained(weekend: tuple[int, ...]) -> float:
        """Return the sum of squares between the shapes of these days and those of the rest."""
        off = np.isin(weekdays, weekend)
        return float((shapes[off].sum(axis=0) ** 2).sum() * len(off) / max(off.sum() * (~off).sum(), 1))

    pairs = [(day, (day + 1) % DAYS_PER_WEEK) for day in range(DAYS_PER_WEEK)]
    single_days = [(day,) for day in range(DAYS_PER_WEEK)]
    best: tuple[int, ...] = SATURDAY_AND_SUNDAY
    for rival in (max(pairs, key=explained), max(single_days, key=explained)):
        if explained(rival) > CLEARLY_BETTER * explained(best):
            best = rival
    noise = ((shapes**2).sum() - explained(best)) / (len(kept) - 2)
    return best if explained(best) > LEAST_F_RATIO * noise + 1e-12 else None


def with_weekend(calendar: CityCalendar, counted: tuple[int, ...] | None, last_day: np.datetime64) -> CityCalendar:
    """Give the calendar its country's weekend, or without a country the one that is `counted` in the trips."""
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
