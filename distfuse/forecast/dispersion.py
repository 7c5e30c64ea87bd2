"""The variance of a count about its forecast, estimated from past errors, and the quantiles that follow.

A count is negative binomial, with the variance mean + mean^2 x (shared + own). The shared part is the variance of the
city's log level, so it does not average out in totals over stations. The own part is the station's.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from distfuse.data.panel import HOURS
from distfuse.forecast.stations.ratio_weights import lead_interpolation
from distfuse.history.days import WEEK
from distfuse.stats import negative_binomial
from distfuse.stats.coverage import DEMAND_LEVELS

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
class ForecastErrors:
    """Counts, their forecasts, and the excess variance of each but for a factor that is to be found."""

    counts: np.ndarray
    expected: np.ndarray
    excess: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray, expected: np.ndarray, excess: np.ndarray | float = 1.0) -> "ForecastErrors":
        return cls(counts, expected, np.broadcast_to(excess, counts.shape)).at(expected > 0)

    @classmethod
    def join(cls, parts: Sequence["ForecastErrors"]) -> "ForecastErrors":
        return cls(*(np.concatenate([[], *(getattr(part, field.name) for part in parts)]) for field in fields(cls)))

    def at(self, rows: np.ndarray) -> "ForecastErrors":
        return ForecastErrors(self.counts[rows], self.expected[rows], self.excess[rows])

    def coverage(self, factor: float) -> float:
        """Of the 90% interval. A count at one of its ends is held in part, as if counts were continuous."""
        size = 1 / np.maximum(factor * self.excess, 1e-8)
        below, up_to = (negative_binomial.cdf(counts, self.expected, size) for counts in (self.counts - 1, self.counts))
        held = np.clip(np.minimum(up_to, 0.95) - np.maximum(below, 0.05), 0, None)
        return float(np.mean(held / np.maximum(up_to - below, 1e-300)))

    def least_factor(self, low: float, high: float, coverage: float) -> float:
        some = self.at(np.random.default_rng(0).permutation(len(self.counts))[:MOST_ROWS])
        factors = np.geomspace(low, high, 128).tolist()
        return float(f"{factors[bisect_left(factors, coverage, hi=len(factors) - 1, key=some.coverage)]:.3g}")


@dataclass(frozen=True)
class DispersionAtLead:
    """Stored forecasters keep the fields under these names."""

    lead: float  # in hours
    share: float  # multiplies the filter's variance of the city's log level
    means: tuple[float, ...]  # a few levels of demand
    owns: tuple[float, ...]  # a station's own variance at each

    @classmethod
    def measured(cls, lead: float, city: ForecastErrors, days: int, stations: ForecastErrors) -> "DispersionAtLead":
        """`city` has the errors of its totals on that many `days`, and `stations` theirs given those totals."""
        # Few days say little of a tail.
        trust = days / (days + PRIOR_DAYS) if len(city.counts) else 0
        share = (
            (city.least_factor(0.1, 30, CITY_COVERAGE) / USUAL_SHARE) ** trust * USUAL_SHARE if trust else USUAL_SHARE
        )
        bands = np.digitize(stations.expected, _BANDS)
        # The lowest band is nearly all zeros, which fit any dispersion.
        parts = [stations.at(bands == band) for band in np.unique(bands[bands > 0])]
        found = [
            (float(np.median(part.expected)), part.least_factor(1e-5, 2, OWN_COVERAGE))
            for part in parts
            if len(part.counts) >= FEWEST_ROWS
        ]
        means, owns = zip(*found or [(1.0, USUAL_OWN)], strict=True)
        return cls(lead, round(share, 3), means, owns)


@dataclass(frozen=True)
class ForecastDispersion:
    """For a station's hour and for its day, each by rising lead time."""

    hours: tuple[DispersionAtLead, ...]
    days: tuple[DispersionAtLead, ...]


def shared_variance(dispersion: Sequence[DispersionAtLead], variance: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """The filter's `variance` of the city's log level, scaled to the errors that it made."""
    share = np.dot(
        [at_lead.share for at_lead in dispersion], lead_interpolation([at_lead.lead for at_lead in dispersion], leads)
    )
    return variance * share * (1 + UNSEEN_CHANGE * np.minimum(leads / (WEEK * HOURS), 1))


def own_variance(dispersion: Sequence[DispersionAtLead], expected: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """`leads` go with the last axis of `expected`."""
    logs, variance = np.log(np.maximum(expected, 1e-9)), np.zeros(expected.shape)
    for at_lead, weight in zip(
        dispersion, lead_interpolation([at_lead.lead for at_lead in dispersion], leads), strict=True
    ):
        variance += weight * np.interp(logs, np.log(at_lead.means), at_lead.owns)
    return variance


def quantiles(expected: np.ndarray, excess: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """shares x the shape of `expected`: the least count that each share of outcomes does not exceed."""
    # Quantiles are slow, so means that agree to 0.4% and variances to 5% share theirs.
    mean_steps = np.round(250 * np.log(np.maximum(expected, 1e-9))).astype(np.int64).ravel()
    excess_steps = np.round(20 * np.log(np.clip(excess, 1e-6, 1e3))).astype(np.int64).ravel()
    position, distinct = pd.factorize(1000 * mean_steps + excess_steps + 500)
    mean, size = np.exp(distinct // 1000 / 250), np.exp((500 - distinct % 1000) / 20)
    return negative_binomial.quantiles(shares, mean, size)[:, position].reshape(len(shares), *expected.shape)
