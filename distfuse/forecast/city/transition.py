"""The transition equation of the city's model: the state's prior, and how the state changes from day to day."""

from dataclasses import dataclass

import numpy as np

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.city.observation import ObservationModel

_HOURS = np.arange(HOURS_PER_DAY)
_HOURS_APART = np.abs(np.subtract.outer(_HOURS, _HOURS))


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
    """The state's prior, which is `start_mean` and the covariance `start`, and its change from one day to the next.

    That change has two steps. `overnight` is the same every day. Then come the day's three disturbances (daily, hourly
    and shutdown), which its regime scales apart.
    """

    def __init__(self, observation: ObservationModel, scales: NoiseScales) -> None:
        self._observation = observation
        self._constants = observation.constants
        hourly_sd = observation.hourly_sd
        self._hourly_scale = np.outer(hourly_sd, hourly_sd)
        self.smooth = self._smooth_covariance()

        self.start = self._prior_covariance(scales)
        self.start_mean = np.zeros(observation.size)
        self.start_mean[observation.parts["daylight"]] = observation.daylight_effect

        # How much of the deviation of yesterday's last hour is left in each of today's.
        self._decay = self._constants.hourly_ar ** (_HOURS + 1)
        self._carry = self._decay * hourly_sd / hourly_sd[-1]
        self._ar = self._ar_coefficients()
        self._steady = self._steady_disturbance(scales)
        self._disturbances = self._regime_disturbances(scales)
        self._lasting = self._constants.lasting_shutdown_share * self._moving_blocks(level=1)

    def overnight(self, mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state at midnight, before the disturbances that depend on the new day's regime."""
        mean, covariance = mean.copy(), covariance.copy()
        moving = self._observation.moving
        parts = self._observation.parts
        # The transition matrix is nearly diagonal, so it is applied in place: to the mean, and to both sides.
        for rows in (mean[:, None], covariance, covariance.T):
            rows[moving] *= self._ar[:, None]
            rows[parts["level"]] += rows[parts["trend"]].sum(axis=0)
            last_hour = rows[HOURS_PER_DAY - 1]
            rows[:HOURS_PER_DAY] = np.outer(self._carry, last_hour)
        covariance[moving, moving] += self._steady
        return mean, covariance

    def disturbances_after(self, shutdown_days: float) -> np.ndarray:
        """The three covariances of a day that follows so many days of shutdown. A long one also moves the level."""
        if not self._constants.lasting_shutdown_share or shutdown_days <= 1:
            return self._disturbances
        only_in_shutdown = [0, 0, min(shutdown_days - 1, 1)]
        return self._disturbances + np.multiply.outer(only_in_shutdown, self._lasting)

    def _smooth_covariance(self) -> np.ndarray:
        """hours x hours: the covariance of a change to the day's shape, with the standard deviation 1."""
        constants = self._constants
        round_the_clock = np.minimum(_HOURS_APART, HOURS_PER_DAY - _HOURS_APART)
        kernel = np.exp(-0.5 * (round_the_clock / constants.smooth_hours) ** 2)
        correlation = constants.smooth_share * kernel + constants.rough_share * np.eye(HOURS_PER_DAY)
        return self._hourly_scale * correlation

    def _prior_covariance(self, scales: NoiseScales) -> np.ndarray:
        constants = self._constants
        smooth = self.smooth
        stationary = 1 / (1 - constants.shape_ar**2)  # an AR(1) term's variance over that of its daily step
        yearly_sds = constants.prior_yearly_sd / np.arange(1, constants.yearly_harmonics + 1)
        return self._blocks(
            hours=constants.prior_hourly_sd**2,
            level=constants.prior_level_sd**2,
            trend=scales.trend**2,
            days_off=constants.prior_days_off_sd**2,
            daily_ar=constants.prior_daily_sd**2,
            mix=constants.prior_mix_sd**2,
            shape=smooth * scales.shape**2 * stationary,
            days_off_shape=smooth * constants.days_off_sd**2 * stationary,
            week=np.kron(np.eye(DAYS_PER_WEEK), smooth + constants.weekday_level_share) * scales.week**2,
            holiday=constants.prior_holiday_sd**2 + smooth * constants.prior_holiday_shape_sd**2,
            holiday_mix=constants.prior_holiday_mix_sd**2,
            bridge=constants.prior_bridge_sd**2,
            year_end=constants.prior_year_end_sd**2,
            daylight=constants.prior_daylight_sd**2,
            yearly=np.diag(np.repeat(yearly_sds, 2) ** 2),
            curves=np.diag(np.square(self._prior_sds_of_curves(scales))),
            interactions=constants.prior_interaction_sd**2,
        )

    def _prior_sds_of_curves(self, scales: NoiseScales) -> list[float]:
        """One for each term of the covariates: a category's levels, or a number's slope and bends, and any wetness."""
        large = self._constants.prior_large_effect_sd
        sds = []
        for curve in self._observation.curves:
            of_curve = [large] * curve.width
            if not curve.levels:
                slope = large if curve.is_amount else self._constants.prior_slope_sd
                of_curve[: 1 + len(curve.knots)] = [slope] + [scales.bends] * len(curve.knots)
            sds += of_curve
        return sds

    def _ar_coefficients(self) -> np.ndarray:
        """For each moving state, the share that is left a day later. It is 1 for a random walk."""
        constants = self._constants
        changes = self._moving_blocks(
            trend=constants.trend_ar - 1,
            daily_ar=constants.daily_ar - 1,
            mix=constants.daily_ar - 1,
            shape=constants.shape_ar - 1,
            days_off_shape=constants.shape_ar - 1,
        )
        return 1 + np.diag(changes)

    def _steady_disturbance(self, scales: NoiseScales) -> np.ndarray:
        """The covariance that every night adds, whatever the regime."""
        constants = self._constants
        return self._moving_blocks(
            level=scales.level**2,
            trend=scales.trend**2 * (1 - constants.trend_ar**2),
            days_off=constants.days_off_sd**2,
            shape=self.smooth * scales.shape**2,
            days_off_shape=self.smooth * constants.days_off_sd**2,
        )

    def _regime_disturbances(self, scales: NoiseScales) -> np.ndarray:
        """The daily, the hourly and the shutdown covariance, each before a regime's factor."""
        constants = self._constants
        whole_day = np.ones((HOURS_PER_DAY, HOURS_PER_DAY))
        daily = self._moving_blocks(
            hours=whole_day * scales.day**2,
            level=scales.level**2 * constants.regime_level_share,
            daily_ar=scales.spell**2,
            mix=scales.mix**2,
        )
        given_yesterday = constants.hourly_ar**_HOURS_APART - np.outer(self._decay, self._decay)
        within_day = given_yesterday + constants.white_noise_share * np.eye(HOURS_PER_DAY)
        hourly = self._moving_blocks(
            hours=scales.hours**2 * within_day * self._hourly_scale,
            shape=constants.regime_shape_share * self.smooth * scales.shape**2,
        )
        shutdown = self._moving_blocks(hours=whole_day)
        return np.array([daily, hourly, shutdown])

    def _blocks(self, **blocks: float | np.ndarray) -> np.ndarray:
        """A matrix over the state with these blocks on its diagonal. A number stands for a multiple of the identity."""
        matrix = np.zeros((self._observation.size, self._observation.size))
        for name, block in blocks.items():
            part = self._observation.parts[name]
            matrix[part, part] = block if np.ndim(block) else block * np.eye(part.stop - part.start)
        return matrix

    def _moving_blocks(self, **blocks: float | np.ndarray) -> np.ndarray:
        """The same, over only the states that change from day to day."""
        moving = self._observation.moving
        return self._blocks(**blocks)[moving, moving]
