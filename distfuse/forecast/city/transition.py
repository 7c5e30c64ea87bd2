"""The transition equation of the city's model: the state's prior, and how the state changes from day to day."""

from dataclasses import dataclass

import numpy as np

from distfuse.data.panel import HOURS_PER_DAY
from distfuse.forecast.city.observation import ObservationModel


@dataclass(frozen=True)
class NoiseScales:
    """The standard deviations that are estimated for each city, on the log scale. The defaults are their prior medians.

    Stored forecasters keep them under these names.
    """

    hours: float = 0.07  # of the AR(1) term from hour to hour
    noise: float = 1.0  # of an hour's total, as a multiple of a Poisson count's
    day: float = 0.035  # of a shock to one whole day
    shape: float = 0.02  # of the daily change in the shape of the day
    spell: float = 0.04  # of the daily disturbance to the AR(1) term for a run of busy or quiet days
    level: float = 0.025  # of the daily step of the level's random walk
    week: float = 0.07  # of an hour of the week about its kind of day
    mix: float = 0.04  # of the daily change in how far working days resemble days off
    bends: float = 0.15  # of the changes of slope in the covariates' splines
    trend: float = 0.003  # of the level's growth in a day


class TransitionModel:
    """`start` is the prior covariance. A day's disturbances are three covariances, which its regime scales apart."""

    def __init__(self, observation: ObservationModel, scales: NoiseScales) -> None:
        self._observation, c, hour = observation, observation.constants, np.arange(HOURS_PER_DAY)
        apart = np.abs(np.subtract.outer(hour, hour))
        by_hour = np.outer(observation.hourly_sd, observation.hourly_sd)
        kernel = np.exp(-0.5 * (np.minimum(apart, HOURS_PER_DAY - apart) / c.smooth_hours) ** 2)
        self.smooth = smooth = by_hour * (c.smooth_share * kernel + c.rough_share * np.eye(HOURS_PER_DAY))
        stationary = 1 / (1 - c.shape_ar**2)
        slopes = [
            (c.prior_large_effect_sd if curve.levels or curve.is_amount else c.prior_slope_sd)
            if curve.levels or term == 0
            else scales.bends
            for curve in observation.curves
            for term in range(curve.width)
        ]
        self.start = self._blocks(
            hours=c.prior_hourly_sd**2,
            level=c.prior_level_sd**2,
            trend=scales.trend**2,
            days_off=c.prior_days_off_sd**2,
            daily_ar=c.prior_daily_sd**2,
            mix=c.prior_mix_sd**2,
            shape=smooth * scales.shape**2 * stationary,
            days_off_shape=smooth * c.days_off_sd**2 * stationary,
            week=np.kron(np.eye(7), smooth + c.weekday_level_share) * scales.week**2,
            holiday=c.prior_holiday_sd**2 + smooth * c.prior_holiday_shape_sd**2,
            holiday_mix=c.prior_holiday_mix_sd**2,
            bridge=c.prior_bridge_sd**2,
            year_end=c.prior_year_end_sd**2,
            daylight=c.prior_daylight_sd**2,
            yearly=np.diag(np.repeat(c.prior_yearly_sd / np.arange(1, c.yearly_harmonics + 1), 2) ** 2),
            curves=np.diag(np.square(slopes)),
            interactions=c.prior_interaction_sd**2,
        )

        self.start_mean = np.zeros(observation.size)
        self.start_mean[observation.parts["daylight"]] = observation.daylight_effect

        moving, left = (observation.moving, observation.moving), c.hourly_ar ** (hour + 1)
        self._carry = left * observation.hourly_sd / observation.hourly_sd[-1]
        ar = {"daily_ar": c.daily_ar, "mix": c.daily_ar, "shape": c.shape_ar, "days_off_shape": c.shape_ar}
        ar["trend"] = c.trend_ar
        self._ar = 1 + np.diag(self._blocks(**{name: kept - 1 for name, kept in ar.items()}))[observation.moving]
        self._steady = self._blocks(
            level=scales.level**2,
            trend=scales.trend**2 * (1 - c.trend_ar**2),
            days_off=c.days_off_sd**2,
            shape=smooth * scales.shape**2,
            days_off_shape=smooth * c.days_off_sd**2,
        )[moving]

        whole_day = np.ones((HOURS_PER_DAY, HOURS_PER_DAY))
        daily = self._blocks(
            hours=whole_day * scales.day**2,
            level=scales.level**2 * c.regime_level_share,
            daily_ar=scales.spell**2,
            mix=scales.mix**2,
        )
        within_day = c.hourly_ar**apart - np.outer(left, left) + c.white_noise_share * np.eye(HOURS_PER_DAY)
        hourly = self._blocks(
            hours=scales.hours**2 * within_day * by_hour, shape=c.regime_shape_share * smooth * scales.shape**2
        )
        shutdown = self._blocks(hours=whole_day)
        self._disturbances = np.array([part[moving] for part in (daily, hourly, shutdown)])
        self._lasting = c.lasting_shutdown_share * self._blocks(level=1)[moving]

    def disturbances_after(self, shutdown_days: float) -> np.ndarray:
        if not self._observation.constants.lasting_shutdown_share or shutdown_days <= 1:
            return self._disturbances
        return self._disturbances + np.multiply.outer([0, 0, min(shutdown_days - 1, 1)], self._lasting)

    def _blocks(self, **blocks: float | np.ndarray) -> np.ndarray:
        """A matrix over the state with these blocks on its diagonal. A number stands for a multiple of the identity."""
        matrix = np.zeros((self._observation.size, self._observation.size))
        for name, block in blocks.items():
            part = self._observation.parts[name]
            matrix[part, part] = block if np.ndim(block) else block * np.eye(part.stop - part.start)
        return matrix

    def overnight(self, mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state at midnight, before the disturbances that depend on the new day's regime."""
        mean, covariance, moving = mean.copy(), covariance.copy(), self._observation.moving
        parts = self._observation.parts
        for rows in (mean[:, None], covariance, covariance.T):
            rows[moving] *= self._ar[:, None]
            rows[parts["level"]] += rows[parts["trend"]].sum(axis=0)
            rows[:HOURS_PER_DAY] = np.outer(
                self._carry, rows[HOURS_PER_DAY - 1]
            )  # only the last hour's deviation carries over
        covariance[moving, moving] += self._steady
        return mean, covariance
