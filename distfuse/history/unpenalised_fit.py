"""A quick fit of the profiles and the city's level without penalties, which is enough to find the outages."""

from functools import partial

import numpy as np

from distfuse.data.panel import HOURS_PER_DAY
from distfuse.history.outages import Outages, find_outages
from distfuse.history.reader import History
from distfuse.history.totals import CityTotals
from distfuse.stats.cells import unpenalised_profiles

ROUNDS = 2


def unpenalised_fit(history: History, weights: np.ndarray) -> tuple[np.ndarray, CityTotals, np.ndarray]:
    """Alternate between the stations' rates and the city's level in each hour. Returns them, with the totals."""
    ratio, by_kind = np.ones((len(weights), HOURS_PER_DAY)), history.days.by_kind(weights)
    for _ in range(ROUNDS):
        profiles = unpenalised_profiles(history.cells(ratio, weights))
        totals = history.totals(profiles)
        # The level averages 1 in each cell, so that a profile is the station's usual demand.
        ratio = totals.ratio()
        ratio /= ((by_kind @ (ratio * totals.exposure) + 1e-9) / (by_kind @ totals.exposure + 1e-9))[history.days.kinds]
    return profiles, totals, ratio


def without_outages(history: History) -> tuple[History, CityTotals]:
    """The history with its outages marked, and its totals from before that."""
    profiles, totals, _ = unpenalised_fit(history, np.ones(len(history.days)))
    return history.changed(outages=Outages.join(history.each(partial(find_outages, profiles, totals)))), totals
