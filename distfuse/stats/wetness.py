"""Rain that lasts, which keeps people from setting out at all, and rain that has just fallen, which leaves wet roads.

Nothing here knows that a covariate is rain. It serves any that is mostly absent, and comes and goes within a day.
"""

import numpy as np
import pandas as pd

from distfuse.data.times import HOURS_PER_DAY

DAYTIME = slice(7, 21)
DRYING_HOURS = 2  # the half-life of a wet hour
TERMS = 2


def comes_and_goes(is_present: pd.Series) -> bool:
    """Say whether, on most days that have some, there are hours without. The index is the hours."""
    by_day = is_present.groupby(is_present.index.normalize()).agg(["any", "all"])
    return bool(2 * by_day["all"].sum() < by_day["any"].sum())


def daytime_share(wetness: np.ndarray) -> np.ndarray:
    """Return each day's mean over its daytime, from days x hours. It is NaN unless most of those hours are known."""
    daytime = wetness[:, DAYTIME]
    known = (~np.isnan(daytime)).sum(axis=1)
    return np.where(2 * known > daytime.shape[1], np.nansum(daytime, axis=1) / np.maximum(known, 1), np.nan)


def lingering_terms(wetness: np.ndarray) -> np.ndarray:
    """Return hours x TERMS, from the wetness of each hour of whole days, which is from 0 to 1 or NaN."""
    of_the_day = np.repeat(daytime_share(wetness.reshape(-1, HOURS_PER_DAY)), HOURS_PER_DAY)
    of_the_roads = pd.Series(wetness).ewm(halflife=DRYING_HOURS).mean().to_numpy()
    return np.column_stack([of_the_day, np.where(np.isnan(wetness), np.nan, of_the_roads)])
