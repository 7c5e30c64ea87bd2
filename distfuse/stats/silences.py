"""Finding the silences of a whole city that are too unlikely to believe, in its trips or in the changes of its status.

A source that is stuck says that nothing happens. So does a city at night, on a holiday or in a storm. What tells them
apart is how much would have happened in those hours even on a poor day, at the level of the hours just before.
"""

import numpy as np
import pandas as pd

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.times import HOURS_PER_DAY

MOST_MISSED = 25  # events that a poor day would have had in a silence that is still believed
MOST_MISSED_SHARE = 0.002  # of a poor day, if that is more: the few who come before a metro opens
POOR_DAY = 0.25  # the quantile of an hour's events over the reference days
REFERENCE_DAYS = 14
FEWEST_DAYS = 3
LEVEL_HOURS = 3
LEVEL_PRIOR = 5  # events, so that a few quiet hours at night say little of the level


def unlikely_silences(events: pd.Series) -> list[tuple[int, int]]:
    """Return the first hour, and the one after the last, of each run of zeros that is not believed.

    `events` is indexed by the known hours since 1970, in order. A run goes on across hours that are unknown. Only what
    came before a run has a say, so later data changes no verdict unless it fills the run.
    """
    if events.empty:
        return []
    hours = events.index.to_numpy(np.int64)
    counts = events.to_numpy(float)
    days, row = np.unique(hours // HOURS_PER_DAY, return_inverse=True)
    clock = hours % HOURS_PER_DAY
    table = np.full((len(days), HOURS_PER_DAY), np.nan)
    table[row, clock] = counts
    believed = table.copy()

    edges = np.flatnonzero(np.diff(counts == 0, prepend=False, append=False))
    usual_before: dict[int, np.ndarray] = {}
    found = []
    for first, end in edges.reshape(-1, 2):
        today = int(row[first])
        if today not in usual_before:
            usual_before[today] = _poor_week(believed[:today], table[:today], days[:today])
        usual = usual_before[today]
        before = slice(max(first - LEVEL_HOURS, 0), first)
        expected_before = usual[days[row[before]] % DAYS_PER_WEEK, clock[before]].sum()
        level = min((counts[before].sum() + LEVEL_PRIOR) / (expected_before + LEVEL_PRIOR), 1)
        missed = level * usual[days[row[first:end]] % DAYS_PER_WEEK, clock[first:end]].sum()
        if missed > max(MOST_MISSED, MOST_MISSED_SHARE * usual.sum(axis=1).max()):
            found.append((int(hours[first]), int(hours[end - 1]) + 1))
            believed[row[first:end], clock[first:end]] = np.nan  # or a long one would come to be usual
    return found


def _poor_week(believed: np.ndarray, table: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Return the events of a poor day, by day number modulo 7 and by hour, from the last days that were believed.

    The `table` has the doubted silences too. One that comes every week is a closure, as of a network shut on Sundays.
    """
    recent = np.flatnonzero(~np.isnan(believed).all(axis=1))[-REFERENCE_DAYS:]
    known = (~np.isnan(believed[recent])).sum(axis=0)
    if known.max(initial=0) < FEWEST_DAYS:
        return np.zeros((DAYS_PER_WEEK, HOURS_PER_DAY))
    ranks = (POOR_DAY * (known - 1)).astype(int)
    poor = np.sort(believed[recent], axis=0)[ranks, np.arange(HOURS_PER_DAY)]
    poor[known < FEWEST_DAYS] = 0

    busiest_of_weekday = np.full((DAYS_PER_WEEK, HOURS_PER_DAY), np.nan)
    np.fmax.at(busiest_of_weekday, days[recent[0] :] % DAYS_PER_WEEK, table[recent[0] :])
    return np.fmin(poor, busiest_of_weekday)
