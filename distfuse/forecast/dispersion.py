"""The variance of a count about its forecast, estimated from past errors, and the quantiles that follow.

A count is negative binomial, with the variance mean + mean^2 x (shared + own). The shared part is the variance of the
city's log level, so it does not average out in totals over stations. The own part is the station's.

Real errors have heavier tails than that. So each part is measured twice, for the 90% interval and for the central 50%,
and every quantile takes a variance of its own from the two.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.stations.ratio_weights import lead_interpolation
from distfuse.stats import negative_binomial
from distfuse.stats.coverage import DEMAND_LEVELS

FEWEST_ROWS = 50
MOST_ROWS = 5000
# The weeks to come hold surprises that the replayed ones may lack, so a 90% interval is set to hold more of those.
OWN_COVERAGE = 0.91
CITY_COVERAGE = 0.92
# What is assumed where there are few errors to measure.
USUAL_OWN = 0.15  # a station's own variance
USUAL_MULTIPLIER = 1.4  # of the filter's variance
USUAL_CORE = 0.7  # the variance for the 50% interval, over that for the 90% interval
CORE_LIMITS = (0.25, 1.0)
PRIOR_DAYS = (14, 60)  # what the usual values weigh an hour ahead, and half a week ahead, where errors repeat for days
_BANDS = (*DEMAND_LEVELS[1:-1], 1000, 3000, 10_000)  # of expected counts, within which a station's variance is measured


@dataclass(frozen=True)
class ForecastErrors:
    """Counts, their forecasts, and the excess variance of each but for a factor that is to be found."""

    counts: np.ndarray
    expected: np.ndarray
    excess: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray, expected: np.ndarray, excess: np.ndarray | float = 1.0) -> "ForecastErrors":
        """Keep the rows in which any trips were expected."""
        errors = cls(counts, expected, np.broadcast_to(excess, counts.shape))
        return errors.at(expected > 0)

    @classmethod
    def join(cls, parts: Sequence["ForecastErrors"]) -> "ForecastErrors":
        nothing = np.zeros(0)  # since there may be no parts
        return cls(
            counts=np.concatenate([nothing, *(part.counts for part in parts)]),
            expected=np.concatenate([nothing, *(part.expected for part in parts)]),
            excess=np.concatenate([nothing, *(part.excess for part in parts)]),
        )

    def at(self, rows: np.ndarray) -> "ForecastErrors":
        return ForecastErrors(self.counts[rows], self.expected[rows], self.excess[rows])

    def coverage(self, factor: float, interval: float = 0.9) -> float:
        """Return the proportion of the counts that the central interval holds, with this factor on the excess.

        A count at one of the interval's ends is held in part, as if counts were continuous.
        """
        size = 1 / np.maximum(factor * self.excess, 1e-8)
        exactly = negative_binomial.pmf(self.counts, self.expected, size)
        below = np.zeros(len(size))
        positive = self.counts > 0
        below[positive] = negative_binomial.cdf(self.counts[positive] - 1, self.expected[positive], size[positive])
        # Each count covers a range of probabilities, and this much of the range lies in the interval.
        top = np.minimum(below + exactly, (1 + interval) / 2)
        bottom = np.maximum(below, (1 - interval) / 2)
        held = np.clip(top - bottom, 0, None)
        return float(np.mean(held / np.maximum(exactly, 1e-300)))

    def least_factor(self, low: float, high: float, coverage: float, interval: float = 0.9) -> float:
        """Return the least factor from `low` to `high` with which the interval reaches this coverage."""
        rows = np.random.default_rng(0).permutation(len(self.counts))[:MOST_ROWS]
        coverage_with = partial(self.at(rows).coverage, interval=interval)
        factors = np.geomspace(low, high, 128).tolist()
        at = bisect_left(factors, coverage, hi=len(factors) - 1, key=coverage_with)
        return float(f"{factors[at]:.3g}")


@dataclass(frozen=True)
class DispersionAtLead:
    """Both parts of the variance at one lead time. Stored forecasters keep the fields under these names."""

    lead: float  # in hours
    share: float  # multiplies the filter's variance of the city's log level
    means: tuple[float, ...]  # a few levels of demand
    owns: tuple[float, ...]  # a station's own variance at each
    # The variance that suits the central 50% interval, over the one above. The defaults are for older forecasters.
    shared_core: float = 1.0
    own_core: float = 1.0
    unseen_change: float = 0.6  # the proportion by which the city's variance is enlarged a week ahead

    @classmethod
    def measured(cls, lead: float, city: ForecastErrors, days: int, stations: ForecastErrors) -> "DispersionAtLead":
        """Measure it from the `city`'s errors on that many `days`, and the `stations`' given the city's totals."""
        multiplier, shared_core = _city_dispersion(lead, city, days)
        bands = _by_demand(stations)
        means = tuple(float(np.median(band.expected)) for band in bands)
        variances = tuple(band.least_factor(1e-5, 2, OWN_COVERAGE) for band in bands)
        return cls(
            lead=lead,
            share=round(multiplier, 3),
            means=means or (1.0,),
            owns=variances or (USUAL_OWN,),
            shared_core=round(float(np.clip(shared_core, *CORE_LIMITS)), 3),
            own_core=_station_core(bands, variances),
            unseen_change=0,
        )


def _city_dispersion(lead: float, errors: ForecastErrors, days: int) -> tuple[float, float]:
    """Return the multiplier of the filter's variance, and the core that goes with it.

    Few days say little of a tail, so both are drawn towards their usual values.
    """
    if not len(errors.counts) or not days:
        return USUAL_MULTIPLIER, USUAL_CORE
    prior_days = np.interp(lead, (1, DAYS_PER_WEEK * HOURS_PER_DAY / 2), PRIOR_DAYS)
    trust = days / (days + prior_days)
    for_wide = errors.least_factor(0.03, 30, CITY_COVERAGE)
    for_core = errors.least_factor(0.03, 30, coverage=0.5, interval=0.5)
    multiplier = USUAL_MULTIPLIER * (for_wide / USUAL_MULTIPLIER) ** trust
    core = USUAL_CORE * (for_core / (USUAL_MULTIPLIER * USUAL_CORE)) ** trust
    return multiplier, core * (USUAL_MULTIPLIER / multiplier)


def _by_demand(errors: ForecastErrors) -> list[ForecastErrors]:
    """Group the errors into bands by their expected counts, and keep the bands that have enough rows."""
    band_of_row = np.digitize(errors.expected, _BANDS)
    # The lowest band is nearly all zeros, which fit any dispersion.
    bands = [errors.at(band_of_row == band) for band in np.unique(band_of_row[band_of_row > 0])]
    return [band for band in bands if len(band.counts) >= FEWEST_ROWS]


def _station_core(bands: list[ForecastErrors], variances: tuple[float, ...]) -> float:
    """Return the factor on the bands' variances that suits the 50% interval."""
    parts = []
    for band, variance in zip(bands, variances, strict=True):
        scaled = replace(band, excess=variance * band.excess)
        # Where Poisson noise is most of the variance, the rest of it cannot be told.
        parts.append(scaled.at(variance * band.expected > 1))
    busy = ForecastErrors.join(parts)
    if len(busy.counts) < FEWEST_ROWS:
        return USUAL_CORE
    return busy.least_factor(*CORE_LIMITS, coverage=0.5, interval=0.5)


@dataclass(frozen=True)
class ForecastDispersion:
    """The dispersion for a station's hour and for its day, each by rising lead time."""

    hours: tuple[DispersionAtLead, ...]
    days: tuple[DispersionAtLead, ...]


def _lead_weights(dispersion: Sequence[DispersionAtLead], leads: np.ndarray) -> np.ndarray:
    """Return the weight of each measured lead time (in the rows) at each of these `leads`."""
    return lead_interpolation([at_lead.lead for at_lead in dispersion], leads)


def shared_variance(dispersion: Sequence[DispersionAtLead], variance: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """Scale the filter's `variance` of the city's log level to the errors that it made."""
    weights = _lead_weights(dispersion, leads)
    multiplier = np.dot([at_lead.share for at_lead in dispersion], weights)
    unseen_change = np.dot([at_lead.unseen_change for at_lead in dispersion], weights)
    weeks_ahead = np.minimum(leads / (DAYS_PER_WEEK * HOURS_PER_DAY), 1)
    return variance * multiplier * (1 + unseen_change * weeks_ahead)


def own_variance(dispersion: Sequence[DispersionAtLead], expected: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """Return a station's own excess variance at each expected count. `leads` go with the last axis of `expected`."""
    log_expected = np.log(np.maximum(expected, 1e-9))
    variance = np.zeros(expected.shape)
    for at_lead, weight in zip(dispersion, _lead_weights(dispersion, leads), strict=True):
        variance += weight * np.interp(log_expected, np.log(at_lead.means), at_lead.owns)
    return variance


@dataclass(frozen=True)
class ExcessVariance:
    """The variance beyond Poisson noise, over the squared mean. Both arrays are flat."""

    wide: np.ndarray  # for the 90% interval
    core: np.ndarray  # for the 50% interval

    @classmethod
    def of(
        cls, dispersion: Sequence[DispersionAtLead], leads: np.ndarray, shared: np.ndarray, unshared: np.ndarray
    ) -> "ExcessVariance":
        """Add up the part that all stations share and the part that is each one's own."""
        weights = _lead_weights(dispersion, leads)
        shared_core = np.dot([at_lead.shared_core for at_lead in dispersion], weights)
        own_core = np.dot([at_lead.own_core for at_lead in dispersion], weights)
        core = shared * shared_core + unshared * own_core
        return cls((shared + unshared).ravel(), core.ravel())

    def at(self, level: float) -> np.ndarray:
        """Return the excess variance for the quantile of this level.

        The log variance is linear in the normal quantile, as it nearly is for Student's t.
        """
        z_wide, z_core, z = np.abs(ndtri([0.05, 0.25, level]))
        towards_core = max((z_wide - z) / (z_wide - z_core), -1)
        return self.wide * (self.core / np.maximum(self.wide, 1e-300)) ** towards_core


def quantiles(expected: np.ndarray, excess: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Return the negative binomial's quantiles, as levels x the shape of `expected`."""
    # Quantiles are slow, so means that agree to 0.4% and variances to 5% share theirs.
    mean_steps = np.round(250 * np.log(np.maximum(expected, 1e-9))).astype(np.int64).ravel()
    excess_steps = np.round(20 * np.log(np.clip(excess, 1e-6, 1e3))).astype(np.int64).ravel()
    # One key holds both, since the steps of the excess lie within 500 of zero.
    position, keys = pd.factorize(1000 * mean_steps + excess_steps + 500)
    mean = np.exp(keys // 1000 / 250)
    size = np.exp((500 - keys % 1000) / 20)
    found = negative_binomial.quantiles(levels, mean, size)
    return found[:, position].reshape(len(levels), *expected.shape)
