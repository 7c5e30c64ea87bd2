"""The observation equation of the city's model: which states there are, and how each hour loads on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from distfuse.calendars.days import Days
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.city.constants import FilterConstants
from distfuse.forecast.city.occasions import Occasion
from distfuse.forecast.city.seasons import daylight_hours, yearly_waves
from distfuse.stats import wetness
from distfuse.stats.splines import SplineCovariate

_CLOCK = 2 * np.pi * np.arange(HOURS_PER_DAY) / HOURS_PER_DAY
_HARMONICS = np.column_stack([wave(turns * _CLOCK) for turns in (1, 2) for wave in (np.sin, np.cos)])
_WORKING_DAYS_PER_WEEK = 5
_MEAN_DAYLIGHT_HOURS = 12


@dataclass(frozen=True)
class DayDesign:
    """The log of the city's level in each hour is offset + loading @ state."""

    loading: np.ndarray  # hours x states
    offset: np.ndarray
    scenarios: np.ndarray | None  # scenarios x hours x covariate states, less their mean; None if the weather is known
    volatility: float  # multiplies the variance of this day's disturbances
    wet_variance: float  # added to the day's forecast, since no two wet days are alike; the filter learns without it
    unusual: bool  # a holiday, or a day near one
    occasions: tuple[Occasion, ...]


def _state_sizes(constants: FilterConstants, covariate_terms: int, slopes: int) -> dict[str, int]:
    """The parts of the state in their order, with the number of states in each."""
    return {
        # States that change from day to day.
        "hours": HOURS_PER_DAY,  # today's deviations: AR(1) from hour to hour, and a shock to the whole day
        "level": 1,  # a random walk
        "trend": int(constants.trend_ar > 0),  # the level's growth in a day, which fades
        "days_off": 1,  # a random walk that is added on days off
        "daily_ar": 1,  # a run of busy or quiet days
        # AR(1): how far working days take the shape of days off, as in school holidays.
        "mix": int(constants.prior_mix_sd > 0),
        "shape": HOURS_PER_DAY,  # a slow AR(1) for each hour of the day
        "days_off_shape": HOURS_PER_DAY,
        # States that are constant, and so are regression coefficients.
        "week": DAYS_PER_WEEK * HOURS_PER_DAY,
        "holiday": HOURS_PER_DAY,
        "holiday_mix": int(constants.prior_holiday_mix_sd > 0),  # how far a holiday keeps a working day's shape
        "bridge": 2,  # the shape and the level of working days next to days off
        "year_end": 1,
        "daylight": int(constants.prior_daylight_sd > 0),
        "yearly": 2 * constants.yearly_harmonics,
        "curves": covariate_terms,  # the covariates' splines
        "interactions": slopes * (_HARMONICS.shape[1] + 1),
    }


def _consecutive_slices(sizes: dict[str, int]) -> dict[str, slice]:
    ends = accumulate(sizes.values())
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


class ObservationModel:
    """Lays out the state, and makes each day's `DayDesign`.

    `parts` has the slice of the state for each name in `_state_sizes`. `moving` spans the parts that change from day to
    day, and `covariates` those of the weather and the like.
    """

    def __init__(
        self, shape: np.ndarray, curves: Sequence[SplineCovariate], constants: FilterConstants, latitude: float = 0
    ) -> None:
        """`shape` is kinds x hours: the total of the stations' profiles."""
        self.curves = curves
        self.constants = constants
        self._shape = shape
        self._latitude = latitude

        self.telling_exposure = constants.telling_share * shape[0].sum()
        busyness = shape.mean(axis=0) / shape.mean()
        self.hourly_sd = np.clip((busyness + constants.quiet_hour_offset) ** -0.5, *constants.hourly_sd_limits)
        # For each hour, the log of a day off's trips over a working day's.
        prior_count = constants.shape_prior_count
        self._towards_off = np.log((shape[1:].mean(axis=0) + prior_count) / (shape[0] + prior_count))

        # The first term of a number's curve is its slope. Some numbers are amounts, such as rain.
        *first_terms, covariate_terms = accumulate((curve.width for curve in curves), initial=0)
        self._slopes = [first for first, curve in zip(first_terms, curves, strict=True) if not curve.levels]
        self._amounts = [first for first, curve in zip(first_terms, curves, strict=True) if curve.is_amount]
        self._wet_shares = [
            first + curve.width - wetness.TERMS
            for first, curve in zip(first_terms, curves, strict=True)
            if curve.lingers
        ]
        weather_tells_season = len(self._slopes) > len(self._amounts)
        self.daylight_effect = constants.daylight_effect
        if weather_tells_season:
            self.daylight_effect *= constants.daylight_share_with_weather

        sizes = _state_sizes(constants, covariate_terms, len(self._slopes))
        self.parts = _consecutive_slices(sizes)
        self.size = sum(sizes.values())
        self.moving = slice(0, self.parts["week"].start)
        self.covariates = slice(self.parts["curves"].start, self.size)

    def day(self, days: Days, at: int, weather: np.ndarray, occasions: tuple[Occasion, ...] = ()) -> DayDesign:
        """The design of the day at this position. `weather` is scenarios x hours x terms."""
        is_off = bool(days.kinds[at])
        off_share = self.constants.off_share(days[at : at + 1])[0]
        year_end_share = self.constants.year_end_share(days.from_year_end[at])

        loading = self._calendar_loading(days, at, off_share, year_end_share)
        scenarios = self._covariate_loading(weather, is_off)
        mean_scenario = scenarios.mean(axis=0)
        loading[:, self.covariates] = mean_scenario

        partly_off = np.log1p(off_share * np.expm1(self._towards_off))
        return DayDesign(
            loading=loading,
            offset=partly_off + self.constants.year_end_effect * year_end_share,
            scenarios=scenarios - mean_scenario if len(scenarios) > 1 else None,
            volatility=self._volatility(weather, is_off),
            wet_variance=self.constants.wet_day_sd**2 * weather[:, 0, self._wet_shares].max(axis=1, initial=0).mean(),
            unusual=bool(days.holiday[at] or off_share or year_end_share),
            occasions=occasions,
        )

    def weekly_loading(self, terms: np.ndarray) -> np.ndarray:
        """The mean loading on the covariates' states over a week with these terms in every hour, weighted by trips."""
        all_day = np.tile(terms, (1, HOURS_PER_DAY, 1))
        working_trips = _WORKING_DAYS_PER_WEEK * self._shape[0]
        off_trips = self._shape[1:].sum(axis=0)
        working = working_trips @ self._covariate_loading(all_day, is_off=False)[0]
        off = off_trips @ self._covariate_loading(all_day, is_off=True)[0]
        return (working + off) / np.sum([working_trips, off_trips])

    def _calendar_loading(self, days: Days, at: int, off_share: float, year_end_share: float) -> np.ndarray:
        """hours x states: the day's loading, with zeros for the covariates' states."""
        is_off = bool(days.kinds[at])
        is_holiday = days.holiday[at]
        is_weekday_holiday = is_holiday and not days.weekend[at]
        each_hour = np.eye(HOURS_PER_DAY)
        towards_off = self._towards_off[:, None]
        daylight = daylight_hours(days.dates[at] - self.constants.daylight_lag, self._latitude)
        by_part = {
            "hours": each_hour,
            "level": 1,
            "days_off": is_off,
            "daily_ar": 1,
            "mix": towards_off * (not is_off),
            "shape": each_hour,
            "days_off_shape": each_hour * is_off,
            "holiday": each_hour * is_holiday,
            "holiday_mix": -towards_off * is_weekday_holiday,
            "bridge": off_share * np.hstack([towards_off, np.ones((HOURS_PER_DAY, 1))]),
            "year_end": year_end_share,
            "daylight": daylight - _MEAN_DAYLIGHT_HOURS,
            "yearly": yearly_waves(days.dates[at : at + 1], self.constants.yearly_harmonics),
        }
        loading = np.zeros((HOURS_PER_DAY, self.size))
        for name, values in by_part.items():
            loading[:, self.parts[name]] = values
        midnight = self.parts["week"].start + int(days.acts_as[at]) * HOURS_PER_DAY
        loading[:, midnight : midnight + HOURS_PER_DAY] = each_hour
        return loading

    def _covariate_loading(self, terms: np.ndarray, is_off: bool) -> np.ndarray:
        """The terms, followed by the interactions by which a number's slope differs round the clock and on days off."""
        by_hour = self.constants.harmonic_amplitude * _HARMONICS
        modifiers = np.column_stack([by_hour, np.full(HOURS_PER_DAY, float(is_off))])
        interactions = terms[..., self._slopes, None] * modifiers[:, None]
        return np.concatenate([terms, interactions.reshape(*terms.shape[:2], -1)], axis=2)

    def _volatility(self, weather: np.ndarray, is_off: bool) -> float:
        """The factor on a day's variance, which is higher on wet days and on days off."""
        constants = self.constants
        amount = weather[..., self._amounts].max(axis=(1, 2), initial=0).mean()
        volatility = 1 + constants.variance_per_amount * min(amount, constants.largest_amount)
        return volatility * constants.days_off_variance if is_off else volatility
