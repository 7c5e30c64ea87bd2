"""Finding stray time stamps: a few counts that lie far before or after all the rest, as a wrong clock writes them."""

import numpy as np

from distfuse.data.panel import HOURS_PER_DAY

FEWEST_TO_JUDGE = 10  # of the weights in all
FEW = 3  # a group this light is never taken as evidence by itself
SHARE_OF_A_DAY = 0.02  # nor is one with under this share of a usual day
SHARE_WHEN_FAR = 0.2  # or this share, if it lies a week or more from the rest
FAR_HOURS = 7 * HOURS_PER_DAY
USUAL_SILENCE = 30  # a gap in which less than this weight was due is no surprise
RECENT_HOURS = 28 * HOURS_PER_DAY


def main_span(hours: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The first and last hour that are no strays, or infinity on a side without any.

    `hours` are ascending numbers, and `weights` say how much happened in each. Real files often hold a few long trips
    from the days before their own, so early counts are strays only from a week away.
    """
    hours, weights = hours[weights > 0], weights[weights > 0]
    if weights.sum() < FEWEST_TO_JUDGE:
        return -np.inf, np.inf
    return -_last_hour(-hours[::-1], weights[::-1], FAR_HOURS), _last_hour(hours, weights, 0)


def _last_hour(hours: np.ndarray, weights: np.ndarray, shortest_gap: int) -> float:
    days = np.sort(np.bincount(np.unique(hours // HOURS_PER_DAY, return_inverse=True)[1], weights))
    usual_day = days[np.searchsorted(np.cumsum(days), days.sum() / 2)]
    gaps = np.diff(hours, prepend=hours[0])
    firsts = np.r_[0, np.flatnonzero(gaps > 2)]  # of each group of hours
    enough = np.maximum(FEW, usual_day * np.where(gaps[firsts] >= FAR_HOURS, SHARE_WHEN_FAR, SHARE_OF_A_DAY))
    solid = np.flatnonzero(np.add.reduceat(weights, firsts) > enough)
    if not len(solid) or solid[-1] == len(firsts) - 1:
        return np.inf

    # A gap is measured in the weight that was due in it, so that a night is short and an afternoon is long.
    doubtful = firsts[solid[-1] + 1]
    recent = np.arange(np.searchsorted(hours, hours[doubtful - 1] - RECENT_HOURS), doubtful)
    by_clock = np.bincount(hours[recent] % HOURS_PER_DAY, weights[recent], HOURS_PER_DAY) / len(
        np.unique(hours[recent] // HOURS_PER_DAY)
    )

    def due_before(hour: np.ndarray) -> np.ndarray:
        return hour // HOURS_PER_DAY * by_clock.sum() + np.r_[0, np.cumsum(by_clock)][hour % HOURS_PER_DAY]

    due = np.r_[0, due_before(hours[1:]) - due_before(hours[:-1] + 1)]
    limit = max(USUAL_SILENCE, 1.5 * due[recent[1:]].max(initial=0))
    beyond = doubtful + np.flatnonzero((due[doubtful:] > limit) & (gaps[doubtful:] >= shortest_gap))
    return float(hours[beyond[0] - 1]) if len(beyond) else np.inf
