"""The Kalman filter of the city's model, which takes the 24 totals of a day as one observation.

The Poisson counts are linearised to Gaussian errors in the log level. Each day is a mixture of variance regimes, which
is collapsed to one Gaussian at the end of the day.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dtrtri

from distfuse.data.panel import HOURS_PER_DAY
from distfuse.forecast.city.constants import FilterConstants
from distfuse.forecast.city.observation import DayDesign, ObservationModel
from distfuse.forecast.city.occasions import Effects, OccasionFilter
from distfuse.forecast.city.regimes import Regimes
from distfuse.forecast.city.transition import NoiseScales, TransitionModel

_EARLIER = np.tri(HOURS_PER_DAY, k=-1)


@dataclass(frozen=True)
class FilterState:
    mean: np.ndarray
    covariance: np.ndarray
    regime_probabilities: np.ndarray
    occasions: Effects
    shutdown_days: float = 0.0  # how many of the last days in a row were probably shutdowns
    usual_factors: np.ndarray | float = 0.0  # on the disturbances of the last days that were no occasion


@dataclass(frozen=True)
class LogLevels:
    """The log of the city's level in each hour, with its covariance within each day."""

    mean: np.ndarray  # days x hours
    covariance: np.ndarray  # days x hours x hours

    @classmethod
    def join(cls, parts: Iterable["LogLevels"]) -> "LogLevels":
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
class ObservedDay:
    day: DayDesign
    counts: np.ndarray
    exposure: np.ndarray  # the total of the profiles of the stations counted; 0 for an hour that was not observed


@dataclass(frozen=True)
class FilterStep:
    state: FilterState  # after the day
    day_ahead: LogLevels  # as of the day's first midnight
    hour_ahead: LogLevels  # each hour as of its start
    log_likelihood: float


class CityFilter:
    def __init__(self, observation: ObservationModel, scales: NoiseScales) -> None:
        self._observation, self._transition = observation, TransitionModel(observation, scales)
        self._regimes, self._dispersion = Regimes(observation.constants), scales.noise**2
        self._occasions = OccasionFilter(self._transition.smooth)
        self.start = FilterState(self._transition.start_mean, self._transition.start, self._regimes.usual, {})

    def walk(self, state: FilterState, days: Iterable[ObservedDay]) -> Iterator[FilterStep]:
        for observed in days:
            step = self._observe(state, observed)
            state = step.state
            yield step

    def today(self, state: FilterState, day: DayDesign) -> LogLevels:
        """The hours of the day that was observed last, which may have been cut short."""
        mean, unknown_weather = self._log_levels(state.mean, day)
        return LogLevels(mean[None], (day.loading @ state.covariance @ day.loading.T + unknown_weather)[None])

    def ahead(self, state: FilterState, days: Iterable[DayDesign]) -> Iterator[LogLevels]:
        """The days that follow, with nothing more observed."""
        return (self.today(state, day) for day, state in self.states_ahead(state, days))

    def states_ahead(self, state: FilterState, days: Iterable[DayDesign]) -> Iterator[tuple[DayDesign, FilterState]]:
        for day in days:
            mean, covariance = self._at_midnight(state, day)
            probabilities = self._regimes.prior(state.regime_probabilities, day.unusual)
            factors = np.r_[self._regimes.typical_factors(probabilities), 0]
            self._disturb(covariance, day.volatility * self._transition.disturbances_after(0), factors)
            state = FilterState(mean, covariance, probabilities, state.occasions)
            yield day, state

    def _at_midnight(self, state: FilterState, day: DayDesign) -> tuple[np.ndarray, np.ndarray]:
        """The day's occasions join the deviations of its hours, which are the first states."""
        mean, covariance = self._transition.overnight(state.mean, state.covariance)
        if day.occasions:
            effect, uncertainty = self._occasions.expected(state.occasions, day.occasions)
            mean[:HOURS_PER_DAY] += effect
            covariance[:HOURS_PER_DAY, :HOURS_PER_DAY] += uncertainty
        return mean, covariance

    def _disturb(self, covariance: np.ndarray, disturbances: np.ndarray, factors: np.ndarray) -> None:
        moving = self._observation.moving
        covariance[moving, moving] += _mixed(factors, disturbances)

    def _log_levels(self, state_mean: np.ndarray, day: DayDesign) -> tuple[np.ndarray, np.ndarray]:
        """The hours' log levels, and the covariance that unknown weather adds to them."""
        mean = day.offset + day.loading @ state_mean
        if day.scenarios is None:
            return mean, np.zeros((HOURS_PER_DAY, HOURS_PER_DAY))
        effects = day.scenarios @ state_mean[self._observation.covariates]
        return mean + np.log(np.exp(effects).mean(axis=0)), effects.T @ effects / len(effects)

    def _observe(self, state: FilterState, observed: ObservedDay) -> FilterStep:
        day, moving, regimes = observed.day, self._observation.moving, self._regimes

        # Predict the day's log levels, and their covariance in each regime.
        state_mean, covariance = self._at_midnight(state, day)
        mean, unknown_weather = self._log_levels(state_mean, day)
        used = np.flatnonzero(day.loading.any(axis=0))  # most states belong to other kinds of day
        cross = day.loading[:, used] @ covariance[used]
        inherited = cross @ day.loading.T + unknown_weather
        disturbances = day.volatility * self._transition.disturbances_after(state.shutdown_days)
        disturbed_cross = day.loading[:, moving] @ disturbances
        disturbed = disturbed_cross @ day.loading[:, moving].T
        prior = regimes.prior(state.regime_probabilities, day.unusual)
        typical = inherited + _mixed(regimes.typical_factors(prior), disturbed[:2])
        by_regime = inherited + _mixed(regimes.factors, disturbed)

        # Weigh the regimes by the counts, hour by hour.
        expected = observed.exposure * np.exp(mean)
        residuals, poisson = _linearised(observed.counts, expected, self._observation.constants)
        noise = np.diag(self._dispersion * poisson)
        links, errors, sds = _innovations(by_regime + noise, residuals)
        evidence = np.cumsum(np.column_stack([np.log(prior), -0.5 * errors**2 - np.log(sds)]), axis=1)
        weights = np.exp(evidence - evidence.max(axis=0))
        total = weights.sum(axis=0)
        weights /= total
        before_hour, posterior = weights[:, :-1], weights[:, -1]
        variances = np.maximum(np.einsum("rhh->rh", by_regime) - (links**2).sum(axis=2), 1e-6)
        so_far = np.einsum("rhk,rk->rh", links, errors)
        hour_ahead = LogLevels(
            (mean + np.log((before_hour * np.exp(so_far)).sum(axis=0)))[None],
            np.diag(np.exp((before_hour * np.log(variances)).sum(axis=0)))[None],
        )
        # Measured against the noise, so that hours without exposure add nothing, whatever the noise scales.
        unit = np.log(poisson).sum() + np.log(self._dispersion) * np.count_nonzero(observed.exposure == 0)
        log_likelihood = evidence[:, -1].max() + np.log(total[-1]) + unit / 2

        # Collapse the mixture to the one regime that is typical of it, and make the Kalman update in that.
        factors = np.array([*regimes.typical_factors(posterior), posterior @ regimes.factors[:, 2]])
        self._disturb(covariance, disturbances, factors)
        cross[:, moving] += _mixed(factors, disturbed_cross)
        root = np.linalg.cholesky(inherited + noise + _mixed(factors, disturbed))
        whitening = dtrtri(root, lower=True)[0]
        gain = whitening @ cross
        covariance = dgemm(-1, gain.T, gain.T, 1, covariance.T, trans_b=True, overwrite_c=True).T  # less gain' gain
        effects, usual = state.occasions, state.usual_factors
        if not day.occasions:
            usual = (usual + factors) / 2
        elif observed.exposure.any():
            # In a lockdown every day is odd, which says nothing about the holidays among them.
            beyond = np.maximum(factors - np.maximum(2 * usual, (1, 1, 0)), 0)
            surprise = _mixed(beyond, disturbances[:, :HOURS_PER_DAY, :HOURS_PER_DAY])
            effects = self._occasions.updated(effects, day.occasions, surprise, whitening, residuals)
        shutdown_days = posterior[-1] * (state.shutdown_days + 1)
        after = FilterState(
            state_mean + whitening @ residuals @ gain, covariance, posterior, effects, shutdown_days, usual
        )
        return FilterStep(after, LogLevels(mean[None], typical[None]), hour_ahead, log_likelihood)


def _mixed(factors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """`np.tensordot(factors, matrices, 1)`, which takes far longer over its arguments than over these small sums."""
    return (factors @ matrices.reshape(len(matrices), -1)).reshape(*factors.shape[:-1], *matrices.shape[1:])


def _linearised(counts: np.ndarray, expected: np.ndarray, constants: FilterConstants) -> tuple[np.ndarray, np.ndarray]:
    """Poisson counts as Gaussian errors in the log level, with their variances.

    Each is taken between its forecast and its count, so it owes nothing to a later hour.
    """
    expected, prior_count = expected + 1e-6, constants.prior_count
    trust = expected / (expected + prior_count)
    near = trust * (counts + prior_count)
    errors = np.log(near / expected) + (counts - near - trust**2 / 2) / near
    peak = np.log(np.maximum(counts / expected, 1))
    return np.minimum(errors, peak + constants.largest_overshoot), 1 / near


def _innovations(covariances: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Under each covariance, values = links @ errors + sds x errors. An hour is linked to earlier ones alone."""
    # The factor of a matrix with the values as a border has the errors in its last row.
    bordered = np.zeros((len(covariances), HOURS_PER_DAY + 1, HOURS_PER_DAY + 1))
    (
        bordered[:, :HOURS_PER_DAY, :HOURS_PER_DAY],
        bordered[:, HOURS_PER_DAY, :HOURS_PER_DAY],
        bordered[:, HOURS_PER_DAY, HOURS_PER_DAY],
    ) = covariances, values, 1e30
    roots = np.linalg.cholesky(bordered)
    return (
        roots[:, :HOURS_PER_DAY, :HOURS_PER_DAY] * _EARLIER,
        roots[:, HOURS_PER_DAY, :HOURS_PER_DAY],
        np.einsum("rhh->rh", roots)[:, :HOURS_PER_DAY],
    )
