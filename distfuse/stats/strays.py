"""Finding stray time stamps: a few counts that lie far before or after all the rest, as a wrong clock writes them."""

import numpy as np

from distfuse.data.times import HOURS_PER_DAY

FEWEST_TO_JUDGE = 10  # of the weights in all
FEW = 3  # a group this light is never taken as evidence by itself
SHARE_OF_A_DAY = 0.02  # nor is one with under this share of a usual day
SHARE_WHEN_FAR = 0.2  # or this share, if it lies a week or more from the rest
FAR_HOURS = 7 * HOURS_PER_DAY
USUAL_SILENCE = 30  # a gap in which less than this weight was expected is nothing unusual
RECENT_HOURS = 28 * HOURS_PER_DAY


def main_span(hours: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Return the first and last hour that are no strays, or infinity on a side without any.

    `hours` are ascending numbers, and `weights` say how much happened in each. Real files often hold a few long trips
    from the days before their own, so early counts are strays only from a week away.
    """
    hours = hours[weights > 0]
    weights = weights[weights > 0]
    if weights.sum() < FEWEST_TO_JUDGE:
        return -np.inf, np.inf
    first = -_last_hour(-hours[::-1], weights[::-1], shortest_gap=FAR_HOURS)
    last = _last_hour(hours, weights, shortest_gap=0)
    return first, last


def _last_hour(hours: np.ndarray, weights: np.ndarray, shortest_gap: int) -> float:
    """Return the hour before the first long silence that only light groups of hours follow, or else infinity."""
    gaps = np.diff(hours, prepend=hours[0])
    firsts = np.r_[0, np.flatnonzero(gaps > 2)]  # of each group of hours
    proportion_needed = np.where(gaps[firsts] >= FAR_HOURS, SHARE_WHEN_FAR, SHARE_OF_A_DAY)
    enough = np.maximum(FEW, _usual_day(hours, weights) * proportion_needed)
    solid = np.flatnonzero(np.add.reduceat(weights, firsts) > enough)
    if not len(solid) or solid[-1] == len(firsts) - 1:
        return np.inf

    doubtful = firsts[solid[-1] + 1]
    recent = np.arange(np.searchsorted(hours, hours[doubtful - 1] - RECENT_HOURS), doubtful)
    expected = _expected_in_gaps(hours, weights, recent)
    limit = max(USUAL_SILENCE, 1.5 * expected[recent[1:]].max(initial=0))
    is_long = (expected[doubtful:] > limit) & (gaps[doubtful:] >= shortest_gap)
    beyond = doubtful + np.flatnonzero(is_long)
    return float(hours[beyond[0] - 1]) if len(beyond) else np.inf


def _usual_day(hours: np.ndarray, weights: np.ndarray) -> float:
    """Return the median of the days' totals, in which each day counts as much as its total."""
    _, day = np.unique(hours // HOURS_PER_DAY, return_inverse=True)
    totals = np.sort(np.bincount(day, weights))
    return totals[np.searchsorted(np.cumsum(totals), totals.sum() / 2)]


def _expected_in_gaps(hours: np.ndarray, weights: np.ndarray, recent: np.ndarray) -> np.ndarray:
    """Return the weight expected in the gap before each hour, so that a night is short and an afternoon is long."""
    recent_days = len(np.unique(hours[recent] // HOURS_PER_DAY))
    by_clock = np.bincount(hours[recent] % HOURS_PER_DAY, weights[recent], HOURS_PER_DAY) / recent_days
    since_midnight = np.r_[0, np.cumsum(by_clock)]

    def expected_before(hour: np.ndarray) -> np.ndarray:
        return hour // HOURS_PER_DAY * by_clock.sum() + since_midnight[hour % HOURS_PER_DAY]

    return np.r_[0, expected_before(hours[1:]) - expected_before(hours[:-1] + 1)]
