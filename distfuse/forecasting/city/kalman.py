"""A Kalman filter that takes the city's totals a day at a time, and lets any day be a wild one."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dgemm

from distfuse.data.panel import HOURS
from distfuse.forecasting.city.dynamics import Dynamics, Pace
from distfuse.forecasting.city.terms import CityDay, CityTerms

# A regime scales the variance of the daily news and of the hourly news. The last is a shutdown, whose shock is gone
# by the next morning. Mixing them gives heavy tails.
_SCALES = np.array([*((daily, hourly) for daily in (1, 4, 60) for hourly in (1, 6, 60)), (4, 60)], float)
_SHOCK = np.r_[np.zeros(9), 4.0]
_USUAL_ODDS = np.r_[np.outer([0.82, 0.15, 0.03], [0.82, 0.15, 0.03]).ravel() * 0.997, 0.003]
_UNUSUAL_ODDS = np.r_[np.outer([0, 0.5, 0.5], [0.4, 0.4, 0.2]).ravel() * 0.99, 0.01]
_REGIMES = np.column_stack([_SCALES, _SHOCK])
STICKINESS = 0.5  # the chance that a day keeps yesterday's regime
PRIOR_COUNT = 2.0  # holds the linearisation of a small count near its forecast


@dataclass(frozen=True)
class Belief:
    mean: np.ndarray
    covariance: np.ndarray
    odds: np.ndarray  # of the regimes


@dataclass(frozen=True)
class Levels:
    """The log of the city's level in each hour, with its covariance within each day."""

    mean: np.ndarray  # days x hours
    covariance: np.ndarray  # days x hours x hours

    @classmethod
    def join(cls, parts: Iterable["Levels"]) -> "Levels":
        parts = list(parts)
        return cls(np.concatenate([part.mean for part in parts]), np.concatenate([part.covariance for part in parts]))

    @property
    def variance(self) -> np.ndarray:
        return np.einsum("dhh->dh", self.covariance)

    def daily_variance(self, expected: np.ndarray) -> np.ndarray:
        """Of the log of each day's total of `expected`, whose last axes are days and hours."""
        shares = expected / np.maximum(expected.sum(axis=-1, keepdims=True), 1e-300)
        return ((shares[..., None, :] @ self.covariance)[..., 0, :] * shares).sum(axis=-1)


@dataclass(frozen=True)
class Observed:
    day: CityDay
    counts: np.ndarray
    exposure: np.ndarray  # the total of the profiles of the stations counted; 0 for an hour that was not observed


@dataclass(frozen=True)
class Step:
    belief: Belief  # after the day
    day_ahead: Levels  # as of the day's first midnight
    hour_ahead: Levels  # each hour as of its start
    log_likelihood: float


class CityFilter:
    def __init__(self, terms: CityTerms, pace: Pace) -> None:
        self._terms, self._noise, self._dynamics = terms, pace.noise**2, Dynamics(terms, pace)
        self.start = Belief(np.zeros(terms.size), self._dynamics.start, _USUAL_ODDS)

    def walk(self, belief: Belief, days: Iterable[Observed]) -> Iterator[Step]:
        for observed in days:
            step = self._observe(belief, observed)
            belief = step.belief
            yield step

    def today(self, belief: Belief, day: CityDay) -> Levels:
        """The hours of the day that was observed last, which may have been cut short."""
        mean, doubt = self._weather(belief.mean, day)
        return Levels(mean[None], (day.loading @ belief.covariance @ day.loading.T + doubt)[None])

    def ahead(self, belief: Belief, days: Iterable[CityDay]) -> Iterator[Levels]:
        """The days that follow, with nothing more observed."""
        for day in days:
            mean, covariance = self._dynamics.overnight(belief.mean, belief.covariance)
            odds = _odds(belief, day)
            self._add_news(covariance, day, np.r_[_typical_scales(odds), 0])
            belief = Belief(mean, covariance, odds)
            yield self.today(belief, day)

    def _add_news(self, covariance: np.ndarray, day: CityDay, scales: np.ndarray) -> None:
        moving = self._terms.moving
        covariance[moving, moving] += day.volatility * np.tensordot(scales, self._dynamics.news, 1)

    def _weather(self, state: np.ndarray, day: CityDay) -> tuple[np.ndarray, np.ndarray]:
        """The hours' log levels, and the covariance that unknown weather adds to them."""
        mean = day.offset + day.loading @ state
        if day.scenarios is None:
            return mean, np.zeros((HOURS, HOURS))
        effects = day.scenarios @ state[self._terms.covariates]
        return mean + np.log(np.exp(effects).mean(axis=0)), effects.T @ effects / len(effects)

    def _observe(self, belief: Belief, observed: Observed) -> Step:
        day, moving = observed.day, self._terms.moving
        state, covariance = self._dynamics.overnight(belief.mean, belief.covariance)
        mean, doubt = self._weather(state, day)
        surprise, noise = _linearised(observed.counts, observed.exposure * np.exp(mean))
        shared = day.loading @ covariance
        known = shared @ day.loading.T + doubt
        reach = day.volatility * day.loading[:, moving] @ self._dynamics.news
        news = reach @ day.loading[:, moving].T

        odds = _odds(belief, day)
        day_ahead = Levels(mean[None], (known + np.tensordot(_typical_scales(odds), news[:2], 1))[None])
        signals = known + np.tensordot(_REGIMES, news, 1)
        links, errors, spreads = _innovations(signals + np.diag(self._noise * noise), surprise)
        evidence = np.cumsum(np.column_stack([np.log(odds), -0.5 * errors**2 - np.log(spreads)]), axis=1)
        weights = np.exp(evidence - evidence.max(axis=0))
        total = weights.sum(axis=0)
        weights /= total
        before_hour, odds = weights[:, :-1], weights[:, -1]
        variances = np.maximum(np.einsum("rhh->rh", signals) - (links**2).sum(axis=2), 1e-6)
        so_far = np.einsum("rhk,rk->rh", links, errors)
        hour_ahead = Levels(
            (mean + np.log((before_hour * np.exp(so_far)).sum(axis=0)))[None],
            np.diag(np.exp((before_hour * np.log(variances)).sum(axis=0)))[None],
        )
        # Measured against the noise, so that hours without exposure add nothing, whatever the pace.
        unit = np.log(noise).sum() + np.log(self._noise) * np.count_nonzero(observed.exposure == 0)
        log_likelihood = evidence[:, -1].max() + np.log(total[-1]) + unit / 2

        # The mixture is collapsed to the one regime that is typical of it.
        scales = np.r_[_typical_scales(odds), odds @ _SHOCK]
        self._add_news(covariance, day, scales)
        shared[:, moving] += np.tensordot(scales, reach, 1)
        root = np.linalg.cholesky(known + np.diag(self._noise * noise) + np.tensordot(scales, news, 1))
        whitening = solve_triangular(root, np.eye(HOURS), lower=True, check_finite=False)
        gain = whitening @ shared
        covariance = dgemm(-1, gain.T, gain.T, 1, covariance.T, trans_b=True, overwrite_c=True).T  # less gain' gain
        return Step(
            Belief(state + whitening @ surprise @ gain, covariance, odds), day_ahead, hour_ahead, log_likelihood
        )


def _odds(belief: Belief, day: CityDay) -> np.ndarray:
    odds = STICKINESS * belief.odds + (1 - STICKINESS) * _USUAL_ODDS
    return (odds + _UNUSUAL_ODDS) / 2 if day.unusual else odds


def _typical_scales(odds: np.ndarray) -> np.ndarray:
    return np.exp(odds @ np.log(_SCALES))


def _linearised(counts: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Poisson counts as Gaussian errors in the log level, with their variances.

    Each is taken between its forecast and its count, so it owes nothing to a later hour.
    """
    expected = expected + 1e-6
    trust = expected / (expected + PRIOR_COUNT)
    near = trust * (counts + PRIOR_COUNT)
    return np.log(near / expected) + (counts - near - trust**2 / 2) / near, 1 / near


def _innovations(covariances: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Under each covariance, values = links @ errors + spreads x errors. An hour is linked to earlier ones alone."""
    # The factor of a matrix with the values as a border has the errors in its last row.
    bordered = np.zeros((len(covariances), HOURS + 1, HOURS + 1))
    bordered[:, :HOURS, :HOURS], bordered[:, HOURS] = covariances, np.r_[values, 1e30]
    roots = np.linalg.cholesky(bordered)
    return np.tril(roots[:, :HOURS, :HOURS], -1), roots[:, HOURS, :HOURS], np.einsum("rhh->rh", roots)[:, :HOURS]
