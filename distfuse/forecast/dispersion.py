"""The variance of a count about its forecast, estimated from past errors, and the quantiles that follow.

A count is negative binomial, with the variance mean + mean^2 x (shared + own). The shared part is the variance of the
city's log level, so it does not average out in totals over stations. The own part is the station's.

Real errors have heavier tails than that. So each part is measured twice, for the 90% interval and for the central 50%,
and every quantile takes a variance of its own from the two.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.forecast.stations.ratio_weights import lead_interpolation
from distfuse.stats import negative_binomial
from distfuse.stats.coverage import DEMAND_LEVELS

FEWEST_ROWS = 50
MOST_ROWS = 5000
# The weeks to come hold surprises that the replayed ones may lack, so a 90% interval is set to hold more of those.
OWN_COVERAGE = 0.91
CITY_COVERAGE = 0.92
USUAL_OWN = 0.15
USUAL_SHARE = 1.4
USUAL_CORE = 0.7
CORE_LIMITS = (0.25, 1.0)
PRIOR_DAYS = (14, 60)  # what the usual share weighs an hour ahead, and half a week ahead, where errors repeat for days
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

    def coverage(self, factor: float, interval: float = 0.9) -> float:
        """Of the central interval. A count at one of its ends is held in part, as if counts were continuous."""
        size = 1 / np.maximum(factor * self.excess, 1e-8)
        exactly, below, some = (
            negative_binomial.pmf(self.counts, self.expected, size),
            np.zeros(len(size)),
            self.counts > 0,
        )
        below[some] = negative_binomial.cdf(self.counts[some] - 1, self.expected[some], size[some])
        held = np.clip(np.minimum(below + exactly, (1 + interval) / 2) - np.maximum(below, (1 - interval) / 2), 0, None)
        return float(np.mean(held / np.maximum(exactly, 1e-300)))

    def least_factor(self, low: float, high: float, coverage: float, interval: float = 0.9) -> float:
        some = self.at(np.random.default_rng(0).permutation(len(self.counts))[:MOST_ROWS])
        factors = np.geomspace(low, high, 128).tolist()
        at = bisect_left(factors, coverage, hi=len(factors) - 1, key=partial(some.coverage, interval=interval))
        return float(f"{factors[at]:.3g}")


@dataclass(frozen=True)
class DispersionAtLead:
    """Stored forecasters keep the fields under these names."""

    lead: float  # in hours
    share: float  # multiplies the filter's variance of the city's log level
    means: tuple[float, ...]  # a few levels of demand
    owns: tuple[float, ...]  # a station's own variance at each
    # The variance that suits the central 50% interval, over the one above. The defaults are for older forecasters.
    shared_core: float = 1.0
    own_core: float = 1.0
    unseen_change: float = 0.6  # the share by which the city's variance is enlarged a week ahead

    @classmethod
    def measured(cls, lead: float, city: ForecastErrors, days: int, stations: ForecastErrors) -> "DispersionAtLead":
        """`city` has the errors of its totals on that many `days`, and `stations` theirs given those totals."""
        # Few days say little of a tail.
        trust = (
            days / (days + np.interp(lead, (1, DAYS_PER_WEEK * HOURS_PER_DAY / 2), PRIOR_DAYS))
            if len(city.counts)
            else 0
        )
        share, shared_core = USUAL_SHARE, USUAL_CORE
        if trust:
            share *= (city.least_factor(0.03, 30, CITY_COVERAGE) / USUAL_SHARE) ** trust
            shared_core *= (city.least_factor(0.03, 30, 0.5, 0.5) / (USUAL_SHARE * USUAL_CORE)) ** trust
            shared_core *= USUAL_SHARE / share
        bands = np.digitize(stations.expected, _BANDS)
        # The lowest band is nearly all zeros, which fit any dispersion.
        parts = [stations.at(bands == band) for band in np.unique(bands[bands > 0])]
        parts = [part for part in parts if len(part.counts) >= FEWEST_ROWS]
        means = tuple(float(np.median(part.expected)) for part in parts) or (1.0,)
        owns = tuple(part.least_factor(1e-5, 2, OWN_COVERAGE) for part in parts) or (USUAL_OWN,)
        # Where Poisson noise is most of the variance, the rest of it cannot be told.
        telling = [
            replace(part, excess=own * part.excess).at(own * part.expected > 1)
            for part, own in zip(parts, owns, strict=False)
        ]
        busy = ForecastErrors.join(telling)
        own_core = busy.least_factor(*CORE_LIMITS, 0.5, 0.5) if len(busy.counts) >= FEWEST_ROWS else USUAL_CORE
        return cls(lead, round(share, 3), means, owns, round(float(np.clip(shared_core, *CORE_LIMITS)), 3), own_core, 0)


@dataclass(frozen=True)
class ForecastDispersion:
    """For a station's hour and for its day, each by rising lead time."""

    hours: tuple[DispersionAtLead, ...]
    days: tuple[DispersionAtLead, ...]


def _at_leads(dispersion: Sequence[DispersionAtLead], name: str, leads: np.ndarray) -> np.ndarray:
    weights = lead_interpolation([at_lead.lead for at_lead in dispersion], leads)
    return np.dot([getattr(at_lead, name) for at_lead in dispersion], weights)


def shared_variance(dispersion: Sequence[DispersionAtLead], variance: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """The filter's `variance` of the city's log level, scaled to the errors that it made."""
    share, unseen = (_at_leads(dispersion, name, leads) for name in ("share", "unseen_change"))
    return variance * share * (1 + unseen * np.minimum(leads / (DAYS_PER_WEEK * HOURS_PER_DAY), 1))


@dataclass(frozen=True)
class ExcessVariance:
    """Beyond Poisson noise, and over the squared mean. Both arrays are flat."""

    wide: np.ndarray  # for the 90% interval
    core: np.ndarray  # for the 50% interval

    @classmethod
    def of(
        cls, dispersion: Sequence[DispersionAtLead], leads: np.ndarray, shared: np.ndarray, own: np.ndarray
    ) -> "ExcessVariance":
        core = shared * _at_leads(dispersion, "shared_core", leads) + own * _at_leads(dispersion, "own_core", leads)
        return cls((shared + own).ravel(), core.ravel())

    def at(self, share: float) -> np.ndarray:
        """For that quantile. The log variance is linear in the normal quantile, as it nearly is for Student's t."""
        wide, core, own = np.abs(ndtri([0.05, 0.25, share]))
        return self.wide * (self.core / np.maximum(self.wide, 1e-300)) ** max((wide - own) / (wide - core), -1)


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
