"""How the city's state starts, and how it moves overnight. Every number is a standard deviation of a log."""

from dataclasses import dataclass

import numpy as np

from distfuse.data.panel import HOURS
from distfuse.forecasting.city.terms import CityTerms

HOUR_TO_HOUR = 0.75  # the share of a swing that is left an hour later
SPELL_TO_NEXT_DAY = 0.6
SHAPE_TO_NEXT_DAY = 0.97


@dataclass(frozen=True)
class Pace:
    """How fast each part moves in an ordinary day. These are the starts; each city has its own chosen."""

    hours: float = 0.07  # swings that last a few hours
    noise: float = 1.0  # of an hour's total, as a multiple of Poisson's
    day: float = 0.035  # a shock to one whole day
    shape: float = 0.02  # the drift of the daily curve
    spell: float = 0.04  # swings that last a few days
    level: float = 0.025  # the walk that is never forgotten
    week: float = 0.07  # how far an hour of the week lies from its kind of day
    mix: float = 0.04  # working days that are partly days off
    bends: float = 0.15  # of the covariates' curves


class Dynamics:
    def __init__(self, terms: CityTerms, pace: Pace) -> None:
        self._terms, hour = terms, np.arange(HOURS)
        apart = np.abs(np.subtract.outer(hour, hour))
        by_hour = np.outer(terms.hourly_sd, terms.hourly_sd)
        curve = by_hour * (0.7 * np.exp(-0.5 * (np.minimum(apart, HOURS - apart) / 2) ** 2) + 0.3 * np.eye(HOURS))
        left = HOUR_TO_HOUR ** (hour + 1)
        settled = 1 / (1 - SHAPE_TO_NEXT_DAY**2)
        curves = [
            (0.5 if curve.levels or curve.is_amount else 0.3) if curve.levels or term == 0 else pace.bends
            for curve in terms.curves
            for term in range(curve.width)
        ]

        self.start = self._blocks(
            hours=0.1**2,
            level=1,
            days_off=0.3**2,
            spell=0.1**2,
            mix=0.1**2,
            shape=curve * pace.shape**2 * settled,
            days_off_shape=curve * 0.02**2 * settled,
            week=np.kron(np.eye(7), curve + 0.3) * pace.week**2,
            holiday=0.2**2 + curve * 0.15**2,
            holiday_mix=0.3**2,
            bridge=0.3**2,
            year_end=0.15**2,
            curves=np.diag(np.square(curves)),
            interactions=0.09**2,
        )
        self._carry = left * terms.hourly_sd / terms.hourly_sd[-1]
        fading = {"spell": SPELL_TO_NEXT_DAY, "mix": SPELL_TO_NEXT_DAY}
        fading |= {"shape": SHAPE_TO_NEXT_DAY, "days_off_shape": SHAPE_TO_NEXT_DAY}
        moving = terms.moving, terms.moving
        self._kept = 1 + np.diag(self._blocks(**{name: kept - 1 for name, kept in fading.items()}))[terms.moving]

        self._steady = self._blocks(
            level=pace.level**2, days_off=0.02**2, shape=curve * pace.shape**2, days_off_shape=curve * 0.02**2
        )[moving]
        # What is new each day, in three parts that the day's regime scales apart.
        whole_day = np.ones((HOURS, HOURS))
        daily = self._blocks(
            hours=whole_day * pace.day**2, level=pace.level**2 / 2, spell=pace.spell**2, mix=pace.mix**2
        )
        swings = pace.hours**2 * (HOUR_TO_HOUR**apart - np.outer(left, left) + 0.1 * np.eye(HOURS)) * by_hour
        hourly = self._blocks(hours=swings, shape=0.3 * curve * pace.shape**2)
        self.news = np.array([part[moving] for part in (daily, hourly, self._blocks(hours=whole_day))])

    def _blocks(self, **blocks: float | np.ndarray) -> np.ndarray:
        """A matrix over the state with these blocks on its diagonal. A number stands for a multiple of the identity."""
        matrix = np.zeros((self._terms.size, self._terms.size))
        for name, block in blocks.items():
            part = self._terms.parts[name]
            matrix[part, part] = block if np.ndim(block) else block * np.eye(part.stop - part.start)
        return matrix

    def overnight(self, mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state at midnight, before the new day's news."""
        mean, covariance, moving = mean.copy(), covariance.copy(), self._terms.moving
        for rows in (mean[:, None], covariance, covariance.T):
            rows[moving] *= self._kept[:, None]
            rows[:HOURS] = np.outer(self._carry, rows[HOURS - 1])  # of the swings, only the last hour's goes on
        covariance[moving, moving] += self._steady
        return mean, covariance
