"""The observation equation of the city's model: which states there are, and how each hour loads on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from distfuse.calendars.days import Days
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.forecast.city.constants import FilterConstants
from distfuse.forecast.city.occasions import Occasion
from distfuse.forecast.city.seasons import daylight_hours, yearly_waves
from distfuse.stats.splines import SplineCovariate

_CLOCK = 2 * np.pi * np.arange(HOURS_PER_DAY) / HOURS_PER_DAY
_HARMONICS = np.column_stack([wave(turns * _CLOCK) for turns in (1, 2) for wave in (np.sin, np.cos)])


@dataclass(frozen=True)
class DayDesign:
    """The log of the city's level in each hour is offset + loading @ state."""

    loading: np.ndarray  # hours x states
    offset: np.ndarray
    scenarios: np.ndarray | None  # scenarios x hours x covariate states, less their mean; None if the weather is known
    volatility: float  # multiplies the variance of this day's disturbances
    unusual: bool  # a holiday, or a day near one
    occasions: tuple[Occasion, ...]


class ObservationModel:
    def __init__(
        self, shape: np.ndarray, curves: Sequence[SplineCovariate], constants: FilterConstants, latitude: float = 0
    ) -> None:
        """`shape` is kinds x hours: the total of the stations' profiles."""
        self.curves, self._shape, usual = curves, shape, shape.mean(axis=0) / shape.mean()
        self.constants, prior = constants, constants.shape_prior_count
        self.hourly_sd = np.clip((usual + constants.quiet_hour_offset) ** -0.5, *constants.hourly_sd_limits)
        self._towards_off = np.log((shape[1:].mean(axis=0) + prior) / (shape[0] + prior))
        firsts = list(accumulate((curve.width for curve in curves), initial=0))
        self._slopes = [first for first, curve in zip(firsts, curves, strict=False) if not curve.levels]
        self._amounts = [first for first, curve in zip(firsts, curves, strict=False) if curve.is_amount]
        self._latitude, has_weather = latitude, len(self._slopes) > len(self._amounts)
        self.daylight_effect = constants.daylight_effect * (constants.daylight_share_with_weather if has_weather else 1)
        sizes = {
            # States that change from day to day.
            "hours": HOURS_PER_DAY,  # today's deviations: AR(1) from hour to hour, and a shock to the whole day
            "level": 1,  # a random walk
            "trend": int(constants.trend_ar > 0),  # the level's growth in a day, which fades
            "days_off": 1,  # a random walk that is added on days off
            "daily_ar": 1,  # a run of busy or quiet days
            "mix": 1,  # AR(1): how far working days take the shape of days off, as in school holidays
            "shape": HOURS_PER_DAY,  # a slow AR(1) for each hour of the day
            "days_off_shape": HOURS_PER_DAY,
            # States that are constant, and so are regression coefficients.
            "week": DAYS_PER_WEEK * HOURS_PER_DAY,
            "holiday": HOURS_PER_DAY,
            "holiday_mix": 1,  # how far a holiday on a weekday keeps the shape of a working day
            "bridge": 2,  # the shape and the level of working days next to days off
            "year_end": 1,
            "daylight": int(constants.prior_daylight_sd > 0),
            "yearly": 2 * constants.yearly_harmonics,
            "curves": firsts[-1],  # the covariates' splines
            "interactions": len(self._slopes) * (_HARMONICS.shape[1] + 1),
        }
        ends = list(accumulate(sizes.values()))
        self.parts = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}
        self.size = ends[-1]
        self.moving = slice(0, self.parts["week"].start)
        self.covariates = slice(self.parts["curves"].start, self.size)

    def _covariate_loading(self, terms: np.ndarray, off: bool) -> np.ndarray:
        """A number's slope may differ round the clock, and on days off."""
        modifiers = np.column_stack(
            [self.constants.harmonic_amplitude * _HARMONICS, np.full(HOURS_PER_DAY, float(off))]
        )
        interactions = terms[..., self._slopes, None] * modifiers[:, None]
        return np.concatenate([terms, interactions.reshape(*terms.shape[:2], -1)], axis=2)

    def weekly_loading(self, terms: np.ndarray) -> np.ndarray:
        """On the covariates' states, of the same terms in every hour of a week, weighted by the hours' trips."""
        trips, terms = (5 * self._shape[0], self._shape[1:].sum(axis=0)), np.tile(terms, (1, HOURS_PER_DAY, 1))
        loadings = [hours @ self._covariate_loading(terms, bool(off))[0] for off, hours in enumerate(trips)]
        return np.sum(loadings, axis=0) / np.sum(trips)

    def day(self, days: Days, at: int, weather: np.ndarray, occasions: tuple[Occasion, ...] = ()) -> DayDesign:
        """`weather` is scenarios x hours x terms."""
        weekday, holiday, year_end = (
            days.acts_as[at],
            days.holiday[at],
            self.constants.year_end_share(days.from_year_end[at]),
        )
        constants, share = self.constants, self.constants.off_share(days[at : at + 1])[0]
        off, each_hour, towards_off = bool(days.kinds[at]), np.eye(HOURS_PER_DAY), self._towards_off[:, None]
        loading = np.zeros((HOURS_PER_DAY, self.size))
        for name, values in {
            "hours": each_hour,
            "level": 1,
            "days_off": off,
            "daily_ar": 1,
            "mix": towards_off * (not off),
            "shape": each_hour,
            "days_off_shape": each_hour * off,
            "holiday": each_hour * holiday,
            "holiday_mix": -towards_off * (holiday and not days.weekend[at]),
            "bridge": share * np.hstack([towards_off, np.ones((HOURS_PER_DAY, 1))]),
            "year_end": year_end,
            "daylight": daylight_hours(days.dates[at] - constants.daylight_lag, self._latitude) - 12,
            "yearly": yearly_waves(days.dates[at : at + 1], constants.yearly_harmonics),
        }.items():
            loading[:, self.parts[name]] = values
        loading[:, self.parts["week"]][:, weekday * HOURS_PER_DAY : (weekday + 1) * HOURS_PER_DAY] = each_hour
        scenarios = self._covariate_loading(weather, off)
        loading[:, self.covariates] = typical = scenarios.mean(axis=0)
        amount = weather[..., self._amounts].max(axis=(1, 2), initial=0).mean()
        wet = 1 + constants.variance_per_amount * min(amount, constants.largest_amount)
        return DayDesign(
            loading,
            np.log1p(share * np.expm1(self._towards_off)) + constants.year_end_effect * year_end,
            scenarios - typical if len(scenarios) > 1 else None,
            wet * (constants.days_off_variance if off else 1),
            bool(holiday or share or year_end),
            occasions,
        )
