"""The variance regimes that a day may be in, from an ordinary day to a shutdown, and their probabilities."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from distfuse.forecast.city.constants import FilterConstants


class Regimes:
    """The last regime is the shutdown."""

    def __init__(self, constants: FilterConstants) -> None:
        self._persistence, c = constants.regime_persistence, constants
        scaled = np.array([*product(c.daily_factors, c.hourly_factors), c.shutdown_factors], float)
        # For each regime, its factors on the daily, the hourly and the shutdown disturbance.
        self.factors = np.column_stack([scaled, np.r_[np.zeros(len(scaled) - 1), c.shutdown_variance]])
        self._log_factors = np.log(scaled)
        self.usual = _joint(c.factor_probabilities, c.factor_probabilities, c.shutdown_probability)
        self._near_holiday = _joint(
            c.holiday_daily_probabilities, c.holiday_hourly_probabilities, c.holiday_shutdown_probability
        )

    def prior(self, yesterday: np.ndarray, near_holiday: bool) -> np.ndarray:
        """A day's probabilities before any of its counts are seen."""
        probabilities = self._persistence * yesterday + (1 - self._persistence) * self.usual
        return (probabilities + self._near_holiday) / 2 if near_holiday else probabilities

    def typical_factors(self, probabilities: np.ndarray) -> np.ndarray:
        """The geometric means of the daily and the hourly factor."""
        return np.exp(probabilities @ self._log_factors)


def _joint(daily: Sequence[float], hourly: Sequence[float], shutdown: float) -> np.ndarray:
    return np.r_[np.outer(daily, hourly).ravel() * (1 - shutdown), shutdown]
