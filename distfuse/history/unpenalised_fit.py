"""A quick fit of the profiles and the city's level without penalties, which is enough to find the outages."""

from functools import partial

import numpy as np

from distfuse.data.times import HOURS_PER_DAY
from distfuse.history.outages import Outages, find_outages
from distfuse.history.reader import History
from distfuse.history.totals import CityTotals
from distfuse.stats.cells import unpenalised_profiles

ROUNDS = 2


def unpenalised_fit(history: History, weights: np.ndarray) -> tuple[np.ndarray, CityTotals, np.ndarray]:
    """Alternate between the stations' profiles and the city's level in each hour, with a weight for each day.

    Return the profiles, the city's totals under them, and the level.
    """
    level = np.ones((len(weights), HOURS_PER_DAY))
    by_kind = history.days.by_kind(weights)
    for _ in range(ROUNDS):
        profiles = unpenalised_profiles(history.cells(level, weights))
        totals = history.totals(profiles)
        # The level averages 1 in each hour of each kind of day, so that a profile is the station's usual demand.
        level = totals.ratio()
        mean_level = (by_kind @ (level * totals.exposure) + 1e-9) / (by_kind @ totals.exposure + 1e-9)
        level /= mean_level[history.days.kinds]
    return profiles, totals, level


def without_outages(history: History) -> tuple[History, CityTotals]:
    """Return the history with its outages marked, and its totals from before that."""
    profiles, totals, _ = unpenalised_fit(history, np.ones(len(history.days)))
    outages = Outages.join(history.each(partial(find_outages, profiles, totals)))
    return history.changed(outages=outages), totals
