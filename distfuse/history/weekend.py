"""Finding which days of the week are a city's weekend, from its country or from its counts."""

import numpy as np

from distfuse.history.calendar import SATURDAY_AND_SUNDAY, WEEK
from distfuse.history.totals import CityTotals
from distfuse.stats.calendar import weekday_of
from distfuse.stats.holidays import holidays_of

WEEKS = 26
# Another weekend must explain this many times as much as Saturday and Sunday do, and one day as the best two.
CLEARLY_BETTER = 1.8
LEAST_F_RATIO = 5.0  # of what it explains to a day's noise


def weekend_of_country(code: str, day: np.datetime64) -> tuple[int, ...]:
    """As it was in the weeks before that day."""
    known, days = holidays_of(code), (day - np.arange(8 * WEEK)).tolist()
    ordinary = [past for past in days if past not in known]
    votes = np.zeros(WEEK)
    np.add.at(votes, [past.weekday() for past in ordinary], [1 - 2 * known.is_working_day(past) for past in ordinary])
    off = np.flatnonzero(votes > 0).tolist()
    return tuple(sorted(off, key=lambda weekday: (weekday + 1) % WEEK not in off)) or SATURDAY_AND_SUNDAY


def weekend_in_counts(totals: CityTotals, dates: np.ndarray, holiday: np.ndarray) -> tuple[int, ...] | None:
    """The one or two days whose hourly shape differs most from the others'. None if no days stand out."""
    observed = totals.exposure > 0
    hours = observed.sum(axis=0) >= 0.5 * observed.sum(axis=0).max()
    kept = np.flatnonzero(observed[:, hours].all(axis=1) & totals.counts[:, hours].any(axis=1) & ~holiday)
    if len(kept := kept[-WEEKS * WEEK :]) < WEEK + 3:
        return None
    rates = totals.counts[kept][:, hours] / totals.exposure[kept][:, hours]
    shapes, weekdays = np.sqrt(rates / rates.sum(axis=1, keepdims=True)), weekday_of(dates[kept])
    shapes -= shapes.mean(axis=0)

    def explained(weekend: tuple[int, ...]) -> float:
        off = np.isin(weekdays, weekend)
        return float((shapes[off].sum(axis=0) ** 2).sum() * len(off) / max(off.sum() * (~off).sum(), 1))

    best: tuple[int, ...] = SATURDAY_AND_SUNDAY
    for rivals in ([(day, (day + 1) % WEEK) for day in range(WEEK)], [(day,) for day in range(WEEK)]):
        if explained(rival := max(rivals, key=explained)) > CLEARLY_BETTER * explained(best):
            best = rival
    noise = ((shapes**2).sum() - explained(best)) / (len(kept) - 2)
    return best if explained(best) > LEAST_F_RATIO * noise + 1e-12 else None
