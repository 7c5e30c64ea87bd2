"""The parts of the city's state, and how each hour of a day loads on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from distfuse.data.panel import HOURS
from distfuse.forecasting.curves import Curve
from distfuse.forecasting.days import SATURDAY, WEEK, Days
from distfuse.model.calendar import weekday_of

YEAR_END_EFFECT = -0.15  # before the city's own history has a say
UNSETTLED = 0.7  # the growth of a day's variance with a typical amount of rain, or the like
DAYS_OFF_VARIANCE = 1.2

_CLOCK = 2 * np.pi * np.arange(HOURS) / HOURS
_WAVES = 0.7 * np.column_stack([wave(turns * _CLOCK) for turns in (1, 2) for wave in (np.sin, np.cos)])


@dataclass(frozen=True)
class CityDay:
    """The log of the city's level in each hour is offset + loading @ state."""

    loading: np.ndarray  # hours x states
    offset: np.ndarray
    scenarios: np.ndarray | None  # scenarios x hours x covariate states, less their mean; None if the weather is known
    volatility: float  # multiplies the variance of what is new on this day
    unusual: bool  # a holiday, or a day near one


class CityTerms:
    def __init__(self, shape: np.ndarray, curves: Sequence[Curve]) -> None:
        """`shape` is kinds x hours: the total of the stations' profiles."""
        self.curves, self._shape, usual = curves, shape, shape.mean(axis=0) / shape.mean()
        self.hourly_sd = np.clip((usual + 0.02) ** -0.5, 0.5, 3)  # quiet hours swing more
        self._towards_off = np.log((shape[1:].mean(axis=0) + 0.5) / (shape[0] + 0.5))
        firsts = list(accumulate((curve.width for curve in curves), initial=0))
        self._slopes = [first for first, curve in zip(firsts, curves, strict=False) if not curve.levels]
        self._amounts = [first for first, curve in zip(firsts, curves, strict=False) if curve.is_amount]
        sizes = {
            # These move from day to day.
            "hours": HOURS,
            "level": 1,
            "days_off": 1,
            "spell": 1,
            "mix": 1,
            "shape": HOURS,
            "days_off_shape": HOURS,
            # These stay.
            "week": WEEK * HOURS,
            "holiday": HOURS,
            "holiday_mix": 1,
            "bridge": 2,
            "year_end": 1,
            "curves": firsts[-1],
            "interactions": len(self._slopes) * (_WAVES.shape[1] + 1),
        }
        ends = list(accumulate(sizes.values()))
        self.parts = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}
        self.size = ends[-1]
        self.moving = slice(0, self.parts["week"].start)
        self.covariates = slice(self.parts["curves"].start, self.size)

    def _covariate_loading(self, terms: np.ndarray, off: bool) -> np.ndarray:
        """A number's slope may differ round the clock, and on days off."""
        modifiers = np.column_stack([_WAVES, np.full(HOURS, float(off))])
        interactions = terms[..., self._slopes, None] * modifiers[:, None]
        return np.concatenate([terms, interactions.reshape(*terms.shape[:2], -1)], axis=2)

    def weekly_loading(self, terms: np.ndarray) -> np.ndarray:
        """On the covariates' states, of the same terms in every hour of a week, weighted by the hours' trips."""
        trips, terms = (5 * self._shape[0], self._shape[1:].sum(axis=0)), np.tile(terms, (1, HOURS, 1))
        loadings = [hours @ self._covariate_loading(terms, bool(off))[0] for off, hours in enumerate(trips)]
        return np.sum(loadings, axis=0) / np.sum(trips)

    def day(self, days: Days, at: int, weather: np.ndarray) -> CityDay:
        """`weather` is scenarios x hours x terms."""
        weekday, holiday, share, year_end = days.weekdays[at], days.holiday[at], days.off_share[at], days.year_end[at]
        off, each_hour, towards_off = bool(weekday >= SATURDAY), np.eye(HOURS), self._towards_off[:, None]
        loading = np.zeros((HOURS, self.size))
        for name, values in {
            "hours": each_hour,
            "level": 1,
            "days_off": off,
            "spell": 1,
            "mix": towards_off * (not off),
            "shape": each_hour,
            "days_off_shape": each_hour * off,
            "holiday": each_hour * holiday,
            "holiday_mix": -towards_off * (holiday and weekday_of(days.dates[at]) < SATURDAY),
            "bridge": share * np.hstack([towards_off, np.ones((HOURS, 1))]),
            "year_end": year_end,
        }.items():
            loading[:, self.parts[name]] = values
        loading[:, self.parts["week"]][:, weekday * HOURS : (weekday + 1) * HOURS] = each_hour
        scenarios = self._covariate_loading(weather, off)
        loading[:, self.covariates] = typical = scenarios.mean(axis=0)
        amount = weather[..., self._amounts].max(axis=(1, 2), initial=0).mean()
        return CityDay(
            loading,
            np.log1p(share * np.expm1(self._towards_off)) + YEAR_END_EFFECT * year_end,
            scenarios - typical if len(scenarios) > 1 else None,
            (1 + UNSETTLED * min(amount, 3)) * (DAYS_OFF_VARIANCE if off else 1),
            bool(holiday or share or year_end),
        )
