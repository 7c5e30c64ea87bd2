"""The variance regimes that a day may be in, from an ordinary day to a shutdown, and their probabilities."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from distfuse.forecast.city.constants import FilterConstants


class Regimes:
    """There is one for each pair of a daily and an hourly factor, and a last one for a shutdown."""

    def __init__(self, constants: FilterConstants) -> None:
        self._persistence = constants.regime_persistence
        pairs = product(constants.daily_factors, constants.hourly_factors)
        daily_and_hourly = np.array([*pairs, constants.shutdown_factors], float)
        self._log_factors = np.log(daily_and_hourly)
        shutdown = np.zeros(len(daily_and_hourly))
        shutdown[-1] = constants.shutdown_variance
        # For each regime, its factors on the daily, the hourly and the shutdown disturbance.
        self.factors = np.column_stack([daily_and_hourly, shutdown])

        self.usual = _joint(
            daily=constants.factor_probabilities,
            hourly=constants.factor_probabilities,
            shutdown=constants.shutdown_probability,
        )
        self._near_holiday = _joint(
            daily=constants.holiday_daily_probabilities,
            hourly=constants.holiday_hourly_probabilities,
            shutdown=constants.holiday_shutdown_probability,
        )

    def prior(self, yesterday: np.ndarray, near_holiday: bool) -> np.ndarray:
        """A day's probabilities before any of its counts are seen."""
        probabilities = self._persistence * yesterday + (1 - self._persistence) * self.usual
        if near_holiday:
            return (probabilities + self._near_holiday) / 2
        return probabilities

    def without_new_shutdown(self, prior: np.ndarray, yesterday: np.ndarray) -> np.ndarray:
        probabilities = np.r_[prior[:-1], self._persistence * yesterday[-1]]
        return probabilities / probabilities.sum()

    def typical_factors(self, probabilities: np.ndarray) -> np.ndarray:
        """The geometric means of the daily and the hourly factor."""
        return np.exp(probabilities @ self._log_factors)


def _joint(daily: Sequence[float], hourly: Sequence[float], shutdown: float) -> np.ndarray:
    """The probability of each regime, where the daily and the hourly factor are independent."""
    return np.r_[np.outer(daily, hourly).ravel() * (1 - shutdown), shutdown]
