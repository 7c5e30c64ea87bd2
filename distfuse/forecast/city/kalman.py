"""The Kalman filter of the city's model, which takes the 24 totals of a day as one observation.

The Poisson counts are linearised to Gaussian errors in the log level. Each day is a mixture of variance regimes, which
is collapsed to one Gaussian at the end of the day.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dtrtri

from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.city.constants import FilterConstants
from distfuse.forecast.city.misses import Misses
from distfuse.forecast.city.observation import DayDesign, ObservationModel
from distfuse.forecast.city.occasions import Effects, OccasionFilter
from distfuse.forecast.city.regimes import Regimes
from distfuse.forecast.city.transition import NoiseScales, TransitionModel

_EARLIER = np.tri(HOURS_PER_DAY, k=-1)
_ORDINARY_FACTORS = (1, 1, 0)  # on the daily, the hourly and the shutdown disturbance


@dataclass(frozen=True)
class FilterState:
    """All that the filter knows at the end of a day."""

    mean: np.ndarray
    covariance: np.ndarray
    regime_probabilities: np.ndarray
    occasions: Effects
    shutdown_days: float = 0.0  # how many of the last days in a row were probably shutdowns
    usual_factors: np.ndarray | float = 0.0  # on the disturbances of the last days that were no occasion
    misses: Misses = field(default_factory=Misses)


@dataclass(frozen=True)
class LogLevels:
    """The log of the city's level in each hour, with its covariance within each day."""

    mean: np.ndarray  # days x hours
    covariance: np.ndarray  # days x hours x hours

    @classmethod
    def join(cls, parts: Iterable["LogLevels"]) -> "LogLevels":
        parts = list(parts)
        mean = np.concatenate([part.mean for part in parts])
        covariance = np.concatenate([part.covariance for part in parts])
        return cls(mean, covariance)

    @property
    def variance(self) -> np.ndarray:
        return np.einsum("dhh->dh", self.covariance)

    def daily_variance(self, expected: np.ndarray) -> np.ndarray:
        """The variance of the log of each day's total of `expected`, whose last axes are days and hours."""
        proportions = expected / np.maximum(expected.sum(axis=-1, keepdims=True), 1e-300)
        with_total = (proportions[..., None, :] @ self.covariance)[..., 0, :]  # each hour's covariance with its day
        return (with_total * proportions).sum(axis=-1)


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


@dataclass(frozen=True)
class _DayPrediction:
    """A day before its counts are seen. A cross is the covariance of the hours' log levels with the states."""

    state_mean: np.ndarray
    mean: np.ndarray  # of the hours' log levels
    regime_probabilities: np.ndarray
    # The covariances without the day's own disturbances.
    state_covariance: np.ndarray
    cross: np.ndarray
    covariance: np.ndarray
    # What each of the three disturbances adds to them, before a regime's factor. They reach only the moving states.
    state_disturbances: np.ndarray
    cross_disturbances: np.ndarray
    disturbances: np.ndarray


@dataclass(frozen=True)
class _Measurement:
    """A day's counts, as Gaussian errors in the hours' log levels."""

    residuals: np.ndarray
    noise: np.ndarray  # their covariance, which is diagonal
    log_unit: float  # of the determinant of the noise against which the likelihood is measured


class CityFilter:
    """Takes a `FilterState` through days that were observed, or forecasts from it. The first state is `start`."""

    def __init__(self, observation: ObservationModel, scales: NoiseScales) -> None:
        self._observation = observation
        self._transition = TransitionModel(observation, scales)
        self._regimes = Regimes(observation.constants)
        self._dispersion = scales.noise**2
        self._occasions = OccasionFilter(self._transition.smooth)
        self.start = FilterState(
            mean=self._transition.start_mean,
            covariance=self._transition.start,
            regime_probabilities=self._regimes.usual,
            occasions={},
        )

    def walk(self, state: FilterState, days: Iterable[ObservedDay]) -> Iterator[FilterStep]:
        """Observe the days one after another."""
        for observed in days:
            step = self._observe(state, observed)
            state = step.state
            yield step

    def today(self, state: FilterState, day: DayDesign) -> LogLevels:
        """The hours of the day that was observed last, which may have been cut short."""
        mean, unknown_weather = self._log_levels(state.mean, day)
        covariance = day.loading @ state.covariance @ day.loading.T + unknown_weather + day.wet_variance
        return LogLevels(mean[None], state.misses.widening * covariance[None])

    def ahead(self, state: FilterState, days: Iterable[DayDesign]) -> Iterator[LogLevels]:
        """The days that follow, with nothing more observed."""
        return (self.today(later, day) for day, later in self.states_ahead(state, days))

    def states_ahead(self, state: FilterState, days: Iterable[DayDesign]) -> Iterator[tuple[DayDesign, FilterState]]:
        """Each day that follows, with the state that is predicted for it if there is no shutdown."""
        for day in days:
            mean, covariance = self._at_midnight(state, day)
            probabilities = self._regimes.prior(state.regime_probabilities, day.unusual)
            factors = np.r_[self._regimes.typical_factors(probabilities), 0]
            self._disturb(covariance, day.volatility * self._transition.disturbances_after(0), factors)
            state = FilterState(mean, covariance, probabilities, state.occasions, misses=state.misses)
            yield day, state

    def _observe(self, state: FilterState, observed: ObservedDay) -> FilterStep:
        predicted = self._predict(state, observed.day)
        measurement = self._measure(observed, predicted.mean)
        posterior, hour_ahead, log_likelihood = self._weigh_regimes(predicted, measurement)
        if observed.exposure.sum() < self._observation.telling_exposure:
            # A few trips at night would otherwise pass for a freak day.
            posterior = self._regimes.without_new_shutdown(predicted.regime_probabilities, state.regime_probabilities)
        day_ahead = self._day_ahead(predicted, observed.day)
        misses = self._misses_after(state.misses, observed, day_ahead)
        return FilterStep(
            state=self._update(state, observed, predicted, measurement, posterior, misses),
            day_ahead=LogLevels(day_ahead.mean, state.misses.widening * day_ahead.covariance),
            hour_ahead=hour_ahead,
            log_likelihood=log_likelihood,
        )

    def _predict(self, state: FilterState, day: DayDesign) -> _DayPrediction:
        state_mean, state_covariance = self._at_midnight(state, day)
        mean, unknown_weather = self._log_levels(state_mean, day)
        used = np.flatnonzero(day.loading.any(axis=0))  # most states belong to other kinds of day
        cross = day.loading[:, used] @ state_covariance[used]

        moving_loading = day.loading[:, self._observation.moving]
        state_disturbances = day.volatility * self._transition.disturbances_after(state.shutdown_days)
        cross_disturbances = moving_loading @ state_disturbances
        return _DayPrediction(
            state_mean=state_mean,
            mean=mean,
            regime_probabilities=self._regimes.prior(state.regime_probabilities, day.unusual),
            state_covariance=state_covariance,
            cross=cross,
            covariance=cross @ day.loading.T + unknown_weather,
            state_disturbances=state_disturbances,
            cross_disturbances=cross_disturbances,
            disturbances=cross_disturbances @ moving_loading.T,
        )

    def _day_ahead(self, predicted: _DayPrediction, day: DayDesign) -> LogLevels:
        """The prediction in the regime that is typical of the prior, without a shutdown."""
        factors = self._regimes.typical_factors(predicted.regime_probabilities)
        covariance = predicted.covariance + _mixed(factors, predicted.disturbances[:2]) + day.wet_variance
        return LogLevels(predicted.mean[None], covariance[None])

    def _misses_after(self, misses: Misses, observed: ObservedDay, day_ahead: LogLevels) -> Misses:
        if not self._observation.constants.widens_after_misses or not observed.exposure.any():
            return misses
        expected = observed.exposure * np.exp(day_ahead.mean)
        return misses.after(observed.counts.sum(), expected.sum(), day_ahead.daily_variance(expected)[0])

    def _measure(self, observed: ObservedDay, log_levels: np.ndarray) -> _Measurement:
        expected = observed.exposure * np.exp(log_levels)
        residuals, poisson_variances = _linearised(observed.counts, expected, self._observation.constants)
        # With this unit, hours without exposure add nothing to the likelihood, whatever the noise scales.
        unobserved_hours = np.count_nonzero(observed.exposure == 0)
        log_unit = np.log(poisson_variances).sum() + np.log(self._dispersion) * unobserved_hours
        return _Measurement(residuals, np.diag(self._dispersion * poisson_variances), log_unit)

    def _weigh_regimes(
        self, predicted: _DayPrediction, measurement: _Measurement
    ) -> tuple[np.ndarray, LogLevels, float]:
        """Weigh the regimes by the counts, hour by hour.

        Returns their probabilities after the day, each hour's forecast as of its start, and the day's log likelihood.
        """
        by_regime = predicted.covariance + _mixed(self._regimes.factors, predicted.disturbances)
        links, errors, sds = _innovations(by_regime + measurement.noise, measurement.residuals)

        # These have a row for each regime, and a column for midnight and for the end of each hour.
        log_densities = -0.5 * errors**2 - np.log(sds)
        evidence = np.cumsum(np.column_stack([np.log(predicted.regime_probabilities), log_densities]), axis=1)
        probabilities = np.exp(evidence - evidence.max(axis=0))
        total = probabilities.sum(axis=0)
        probabilities /= total
        log_likelihood = evidence[:, -1].max() + np.log(total[-1]) + measurement.log_unit / 2

        # In each regime, the earlier hours shift an hour's mean and take from its variance.
        shifts = np.einsum("rhk,rk->rh", links, errors)
        variances = np.maximum(np.einsum("rhh->rh", by_regime) - (links**2).sum(axis=2), 1e-6)
        before_hour = probabilities[:, :-1]
        mean = predicted.mean + np.log((before_hour * np.exp(shifts)).sum(axis=0))
        variance = np.exp((before_hour * np.log(variances)).sum(axis=0))
        hour_ahead = LogLevels(mean[None], np.diag(variance)[None])
        return probabilities[:, -1], hour_ahead, log_likelihood

    def _update(
        self,
        state: FilterState,
        observed: ObservedDay,
        predicted: _DayPrediction,
        measurement: _Measurement,
        posterior: np.ndarray,
        misses: Misses,
    ) -> FilterState:
        """The Kalman update in the one regime that is typical of the `posterior`.

        To save copies, it overwrites the prediction's `state_covariance` and `cross`.
        """
        shutdown_factor = posterior @ self._regimes.factors[:, 2]
        factors = np.array([*self._regimes.typical_factors(posterior), shutdown_factor])
        covariance = predicted.state_covariance
        self._disturb(covariance, predicted.state_disturbances, factors)
        cross = predicted.cross
        cross[:, self._observation.moving] += _mixed(factors, predicted.cross_disturbances)

        residuals = measurement.residuals
        residual_covariance = predicted.covariance + measurement.noise + _mixed(factors, predicted.disturbances)
        whitening = dtrtri(np.linalg.cholesky(residual_covariance), lower=True)[0]
        gain = whitening @ cross
        mean = predicted.state_mean + whitening @ residuals @ gain
        covariance = dgemm(-1, gain.T, gain.T, 1, covariance.T, trans_b=True, overwrite_c=True).T  # less gain' gain

        effects = state.occasions
        usual_factors = state.usual_factors
        if not observed.day.occasions:
            usual_factors = (usual_factors + factors) / 2
        elif observed.exposure.any():
            excess = _excess_covariance(factors, usual_factors, predicted.state_disturbances)
            effects = self._occasions.updated(effects, observed.day.occasions, excess, whitening, residuals)

        return FilterState(
            mean=mean,
            covariance=covariance,
            regime_probabilities=posterior,
            occasions=effects,
            shutdown_days=posterior[-1] * (state.shutdown_days + 1),
            usual_factors=usual_factors,
            misses=misses,
        )

    def _at_midnight(self, state: FilterState, day: DayDesign) -> tuple[np.ndarray, np.ndarray]:
        """The state's mean and covariance as the day starts. Its occasions join the first states, the hours' own."""
        mean, covariance = self._transition.overnight(state.mean, state.covariance)
        if day.occasions:
            effect, uncertainty = self._occasions.expected(state.occasions, day.occasions)
            mean[:HOURS_PER_DAY] += effect
            covariance[:HOURS_PER_DAY, :HOURS_PER_DAY] += uncertainty
        return mean, covariance

    def _disturb(self, covariance: np.ndarray, disturbances: np.ndarray, factors: np.ndarray) -> None:
        """Add the disturbances to the covariance, in place."""
        moving = self._observation.moving
        covariance[moving, moving] += _mixed(factors, disturbances)

    def _log_levels(self, state_mean: np.ndarray, day: DayDesign) -> tuple[np.ndarray, np.ndarray]:
        """The hours' log levels, and the covariance that unknown weather adds to them."""
        mean = day.offset + day.loading @ state_mean
        if day.scenarios is None:
            return mean, np.zeros((HOURS_PER_DAY, HOURS_PER_DAY))
        effects = day.scenarios @ state_mean[self._observation.covariates]
        log_mean_factor = np.log(np.exp(effects).mean(axis=0))
        return mean + log_mean_factor, effects.T @ effects / len(effects)


def _excess_covariance(factors: np.ndarray, usual_factors: np.ndarray | float, disturbances: np.ndarray) -> np.ndarray:
    """hours x hours: what a day's regime had beyond an ordinary day's, and beyond twice that of the last days.

    In a lockdown every day is odd, which says nothing about the holidays among them.
    """
    unremarkable = np.maximum(2 * usual_factors, _ORDINARY_FACTORS)
    excess_factors = np.maximum(factors - unremarkable, 0)
    return _mixed(excess_factors, disturbances[:, :HOURS_PER_DAY, :HOURS_PER_DAY])


def _mixed(factors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """`np.tensordot(factors, matrices, 1)`, which takes far longer over its arguments than over these small sums."""
    sums = factors @ matrices.reshape(len(matrices), -1)
    return sums.reshape(*factors.shape[:-1], *matrices.shape[1:])


def _linearised(counts: np.ndarray, expected: np.ndarray, constants: FilterConstants) -> tuple[np.ndarray, np.ndarray]:
    """Poisson counts as Gaussian errors in the log level, with their variances.

    Each is taken between its forecast and its count, so it owes nothing to a later hour.
    """
    expected = expected + 1e-6
    trust = expected / (expected + constants.prior_count)
    tangent_at = trust * (counts + constants.prior_count)
    errors = np.log(tangent_at / expected) + (counts - tangent_at - trust**2 / 2) / tangent_at
    peak = np.log(np.maximum(counts / expected, 1))
    return np.minimum(errors, peak + constants.largest_overshoot), 1 / tangent_at


def _innovations(covariances: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split the values, under each covariance, as links @ errors + sds x errors, with errors of variance 1.

    An hour is linked to earlier ones alone.
    """
    # The Cholesky factor of a matrix with the values as a border has the errors in its last row.
    hours = slice(HOURS_PER_DAY)
    border = HOURS_PER_DAY
    bordered = np.zeros((len(covariances), border + 1, border + 1))
    bordered[:, hours, hours] = covariances
    bordered[:, border, hours] = values
    bordered[:, border, border] = 1e30  # keeps it positive definite
    roots = np.linalg.cholesky(bordered)

    links = roots[:, hours, hours] * _EARLIER
    errors = roots[:, border, hours]
    sds = np.einsum("rhh->rh", roots)[:, hours]
    return links, errors, sds
