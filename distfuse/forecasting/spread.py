"""How far counts fall from their forecasts, and the negative binomial quantiles that follow.

A count's variance is mean + mean^2 x (shared + own). The shared part is the variance of the city's log level, so it
does not average out in totals over stations.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from scipy.special import betainc, nbdtrik

from distfuse.data.panel import HOURS
from distfuse.forecasting.days import WEEK
from distfuse.forecasting.stations.blend import between
from distfuse.model.dispersion import DEMAND_LEVELS

FEWEST_ROWS = 50
MOST_ROWS = 5000
# The weeks to come hold surprises that the replayed ones may lack, so a 90% interval is set to hold more of those.
OWN_COVERAGE = 0.91
CITY_COVERAGE = 0.93
UNSEEN_CHANGE = 0.6  # and the city's variance grows by this share over a week, for a lockdown or the like
USUAL_OWN = 0.15
USUAL_SHARE = 1.8
PRIOR_DAYS = 14
_BANDS = (*DEMAND_LEVELS[1:-1], 1000, 3000, 10_000)


@dataclass(frozen=True)
class Errors:
    """Counts, their forecasts, and the excess variance of each but for a factor that is to be found."""

    counts: np.ndarray
    expected: np.ndarray
    excess: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray, expected: np.ndarray, excess: np.ndarray | float = 1.0) -> "Errors":
        return cls(counts, expected, np.broadcast_to(excess, counts.shape)).at(expected > 0)

    @classmethod
    def join(cls, parts: Sequence["Errors"]) -> "Errors":
        return cls(*(np.concatenate([[], *(getattr(part, field.name) for part in parts)]) for field in fields(cls)))

    def at(self, rows: np.ndarray) -> "Errors":
        return Errors(self.counts[rows], self.expected[rows], self.excess[rows])

    def coverage(self, factor: float) -> float:
        """Of the 90% interval. A count at one of its ends is held in part, as if counts were continuous."""
        size = 1 / np.maximum(factor * self.excess, 1e-8)
        chance = size / (size + self.expected)
        up_to = betainc(size, self.counts + 1, chance)
        below = np.where(self.counts > 0, betainc(size, np.maximum(self.counts, 1), chance), 0)
        held = np.clip(np.minimum(up_to, 0.95) - np.maximum(below, 0.05), 0, None)
        return float(np.mean(held / np.maximum(up_to - below, 1e-300)))

    def least_factor(self, low: float, high: float, coverage: float) -> float:
        some = self.at(np.random.default_rng(0).permutation(len(self.counts))[:MOST_ROWS])
        factors = np.geomspace(low, high, 128).tolist()
        return float(f"{factors[bisect_left(factors, coverage, hi=len(factors) - 1, key=some.coverage)]:.3g}")


@dataclass(frozen=True)
class Spread:
    """For one lead time."""

    lead: float  # in hours
    share: float
    means: tuple[float, ...]  # a few levels of demand
    owns: tuple[float, ...]  # a station's own variance at each

    @classmethod
    def measured(cls, lead: float, city: Errors, days: int, stations: Errors) -> "Spread":
        """`city` has the errors of its totals on that many `days`, and `stations` theirs given those totals."""
        # Few days say little of a tail.
        trust = days / (days + PRIOR_DAYS) if len(city.counts) else 0
        share = (
            (city.least_factor(0.1, 30, CITY_COVERAGE) / USUAL_SHARE) ** trust * USUAL_SHARE if trust else USUAL_SHARE
        )
        bands = np.digitize(stations.expected, _BANDS)
        # The lowest band is nearly all zeros, which fit any spread.
        parts = [stations.at(bands == band) for band in np.unique(bands[bands > 0])]
        found = [
            (float(np.median(part.expected)), part.least_factor(1e-5, 2, OWN_COVERAGE))
            for part in parts
            if len(part.counts) >= FEWEST_ROWS
        ]
        means, owns = zip(*found or [(1.0, USUAL_OWN)], strict=True)
        return cls(lead, round(share, 3), means, owns)


@dataclass(frozen=True)
class Spreads:
    """Each by rising lead."""

    hours: tuple[Spread, ...]
    days: tuple[Spread, ...]


def shared_variance(spreads: Sequence[Spread], variance: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """The filter's `variance` of the city's log level, scaled to the errors that it made."""
    share = np.dot([spread.share for spread in spreads], between([spread.lead for spread in spreads], leads))
    return variance * share * (1 + UNSEEN_CHANGE * np.minimum(leads / (WEEK * HOURS), 1))


def own_variance(spreads: Sequence[Spread], expected: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """`leads` go with the last axis of `expected`."""
    logs, variance = np.log(np.maximum(expected, 1e-9)), np.zeros(expected.shape)
    for spread, weight in zip(spreads, between([spread.lead for spread in spreads], leads), strict=True):
        variance += weight * np.interp(logs, np.log(spread.means), spread.owns)
    return variance


def quantiles(expected: np.ndarray, excess: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """shares x the shape of `expected`: the least count that each share of outcomes does not exceed."""
    # Quantiles are slow, so means that agree to 0.4% and variances to 5% share theirs.
    mean_steps = np.round(250 * np.log(np.maximum(expected, 1e-9))).astype(np.int64).ravel()
    excess_steps = np.round(20 * np.log(np.clip(excess, 1e-6, 1e3))).astype(np.int64).ravel()
    position, distinct = pd.factorize(1000 * mean_steps + excess_steps + 500)
    mean, size = np.exp(distinct // 1000 / 250), np.exp((500 - distinct % 1000) / 20)
    chance = size / (size + mean)
    counts = np.zeros((len(shares), len(distinct)), np.int64)
    for row, share in zip(counts, shares, strict=True):
        above = chance**size < share
        row[above] = np.ceil(nbdtrik(share, size[above], chance[above]))
    return counts[:, position].reshape(len(shares), *expected.shape)
