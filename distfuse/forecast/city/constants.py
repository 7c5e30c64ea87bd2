"""The constants of the city's state-space model, which are the same for every city.

A stored forecaster keeps the city's totals and not the filter's state, so it is filtered again whenever it is opened.
These numbers are therefore part of the stored format: changing one changes what an old file predicts. To change the
model, change the defaults, add a version to `FILTER_VERSIONS`, and give the version before it the old values.

Unless said otherwise, a standard deviation (sd) is on the log scale, so 0.1 is about 10% of demand.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from distfuse.calendars.days import Days

# What is learnt from the same days of earlier years, and so must earn its place. Stored forecasters keep these names.
YEARLY_CURVE = "yearly_curve"
AROUND_HOLIDAYS = "days_around_holidays"
YEARLY_PARTS = (YEARLY_CURVE, AROUND_HOLIDAYS)


@dataclass(frozen=True)
class OccasionPrior:
    """What is believed of the effect of a holiday or an event, and of how it changes from one time to the next."""

    level_sd: float  # of the part that is common to the day's hours
    shape_sd: float  # of the part that varies smoothly over them
    recurring_share: float  # of a freak day's variance
    drift_share: float  # of the prior variance, added each time
    kept_share: float  # of the effect, from one time to the next; the rest is shrunk away, and becomes uncertain


@dataclass(frozen=True)
class FilterConstants:
    """The defaults are those of the latest version."""

    # Autoregressive coefficients: the share of a deviation that is left one step later.
    hourly_ar: float = 0.75  # from one hour to the next
    daily_ar: float = 0.5  # from one day to the next, for a run of busy or quiet days
    shape_ar: float = 0.985  # from one day to the next, for the shape of the day

    # The sd of each state before any count is seen.
    prior_hourly_sd: float = 0.1
    prior_level_sd: float = 1.0
    prior_days_off_sd: float = 0.3
    prior_daily_sd: float = 0.1
    prior_holiday_sd: float = 0.2  # common to a holiday's hours
    prior_holiday_shape_sd: float = 0.15
    prior_bridge_sd: float = 0.3
    prior_year_end_sd: float = 0.2
    prior_large_effect_sd: float = 0.5  # of a category, or the slope of an amount such as rain
    prior_slope_sd: float = 0.3  # of any other number, for two of its standard deviations
    prior_interaction_sd: float = 0.09  # of a slope's change with the hour and on days off
    weekday_level_share: float = 1.0  # the variance common to a weekday's hours, as a share of one hour's own

    # What changes each day, beside the `NoiseScales` that are estimated for each city.
    days_off_sd: float = 0.015  # the daily step of the days off's own level, and of their own shape
    regime_level_share: float = 0.5  # the level's further variance that a regime scales, as a share of its steady one
    regime_shape_share: float = 0.8  # likewise for the shape
    white_noise_share: float = 0.1  # of the hourly variance, added independently to each hour

    # Changes of shape are smooth round the clock: partly a Gaussian kernel over hours, and partly independent.
    smooth_share: float = 0.7
    rough_share: float = 0.3
    smooth_hours: float = 2.0

    # Quiet hours vary more: an hour's sd is multiplied by (its share of the mean hour + offset) ** -0.5, within limits.
    quiet_hour_offset: float = 0.02
    hourly_sd_limits: tuple[float, float] = (0.5, 3.0)

    # Regimes. Each day multiplies its daily and its hourly variance by one factor of each list, or else is a shutdown.
    # The mixture has heavy tails, so that a freak day teaches the level little.
    daily_factors: tuple[float, ...] = (1, 4, 25)
    hourly_factors: tuple[float, ...] = (1, 6, 60)
    shutdown_factors: tuple[float, float] = (4, 60)
    shutdown_variance: float = 4.0  # of a shock to the whole day, which is gone by the next morning
    factor_probabilities: tuple[float, ...] = (0.82, 0.15, 0.03)  # on an ordinary day, for either list
    shutdown_probability: float = 0.003
    # On and near holidays, these are averaged with the ordinary ones.
    holiday_daily_probabilities: tuple[float, ...] = (0, 0.5, 0.5)
    holiday_hourly_probabilities: tuple[float, ...] = (0.4, 0.4, 0.2)
    holiday_shutdown_probability: float = 0.01
    regime_persistence: float = 0.5  # the chance that a day keeps yesterday's regime
    telling_share: float = 0.02  # of a day's trips; hours that usually have less say nothing of its regime

    # The calendar's prior means, which hold until the city's own history says otherwise.
    year_end_effect: float = -0.3
    year_end_ramp: int = 4  # days over which that effect sets in, and wears off
    bridge_share: float = 0.4  # how much of a day off a working day between days off is
    shape_prior_count: float = 0.5  # added to both sides of the ratio of a day off's hour to a working day's

    # Days that vary more.
    days_off_variance: float = 1.2
    variance_per_amount: float = 0.7  # the growth of a day's variance with a typical amount of rain, or the like
    wet_day_sd: float = 0.15  # added to the forecast of a day on which passing rain lasts throughout
    largest_amount: float = 3.0  # in typical amounts; more than this adds no variance

    harmonic_amplitude: float = 0.7  # of the sines and cosines by which a covariate's slope varies with the hour
    prior_count: float = 2.0  # keeps the linearisation of a small count near its forecast
    # How far a linearised error may pass the log of count over forecast, which is where the count's likelihood peaks.
    # Without a limit, a few trips in an hour that is always empty stand for an error of hundreds.
    largest_overshoot: float = 1.0

    # Unknown weather is averaged over the past days this near in the year, and over no fewer days than this.
    season_days: int = 15
    fewest_scenarios: int = 28

    # The time of year.
    daylight_lag: int = 20  # days by which the warmth, and so the demand, follows the daylight
    daylight_effect: float = 0.08  # the prior mean, for each further hour of daylight
    daylight_share_with_weather: float = 0.7  # of that, where a covariate such as the temperature tells the season too
    prior_daylight_sd: float = 0.04
    yearly_harmonics: int = 12
    prior_yearly_sd: float = 0.09  # of the first harmonic, and over its number for each later one

    # Days that come back.
    names_holidays: bool = True  # or else they are not told apart
    parts_joined_names: bool = True  # of two holidays that fall on one day
    days_around_holiday: int = 3
    holiday_prior: OccasionPrior = OccasionPrior(
        level_sd=0.15, shape_sd=0.12, recurring_share=0.45, drift_share=0.1, kept_share=0.95
    )
    near_holiday_prior: OccasionPrior = OccasionPrior(
        level_sd=0.1, shape_sd=0.06, recurring_share=0.15, drift_share=0.1, kept_share=0.95
    )
    event_prior: OccasionPrior = OccasionPrior(
        level_sd=0.2, shape_sd=0.15, recurring_share=0.6, drift_share=0.01, kept_share=1
    )

    # A shutdown that outlasts a storm is a new level, as in a lockdown. From its third day, this share of its variance
    # is the level's.
    lasting_shutdown_share: float = 0.3

    widens_after_misses: bool = True

    # Parts that only earlier versions have, since they helped no city that was left out of their choice.
    trend_ar: float = 0.0  # the share of the level's daily growth that is left a day later
    prior_mix_sd: float = 0.0  # of how far working days take the shape of days off
    prior_holiday_mix_sd: float = 0.0  # of how far a holiday keeps the shape of a working day
    between_holidays_share: float = 0.0  # how much of a day off a working day in a week between two holidays is
    beside_holiday_share: float = 0.0  # and one next to a holiday

    @property
    def unused_scales(self) -> set[str]:
        """The fields of `NoiseScales` whose parts this version lacks."""
        parts = {"trend": self.trend_ar, "mix": self.prior_mix_sd}
        return {name for name, is_there in parts.items() if not is_there}

    def without(self, parts: Collection[str]) -> "FilterConstants":
        """Leave out some of the YEARLY_PARTS."""
        return replace(
            self,
            yearly_harmonics=0 if YEARLY_CURVE in parts else self.yearly_harmonics,
            days_around_holiday=0 if AROUND_HOLIDAYS in parts else self.days_around_holiday,
        )

    def year_end_share(self, days_away: int) -> float:
        """How much of the effect of the year's end a day has."""
        return max(1 - days_away / (self.year_end_ramp + 1), 0)

    def off_share(self, days: Days) -> np.ndarray:
        """How much of a day off each working day is taken to be."""
        proportions = [self.bridge_share, self.between_holidays_share, self.beside_holiday_share]
        return np.select([days.bridge, days.between_holidays, days.beside_holiday], proportions)


VERSION_4 = FilterConstants()
VERSION_3 = replace(
    VERSION_4,
    trend_ar=0.98,
    prior_mix_sd=0.1,
    prior_holiday_mix_sd=0.3,
    between_holidays_share=0.1,
    beside_holiday_share=0.1,
    parts_joined_names=False,
    widens_after_misses=False,
    telling_share=0.0,
)
VERSION_2 = replace(
    VERSION_3,
    # It has no trend, time of year, days that come back or lasting shutdowns.
    trend_ar=0.0,
    daylight_effect=0.0,
    prior_daylight_sd=0.0,
    yearly_harmonics=0,
    names_holidays=False,
    lasting_shutdown_share=0.0,
    # It was tuned otherwise.
    daily_ar=0.6,
    shape_ar=0.97,
    days_off_sd=0.02,
    regime_shape_share=0.3,
    daily_factors=(1, 4, 60),
    weekday_level_share=0.3,
    year_end_effect=-0.15,
    prior_year_end_sd=0.15,
    year_end_ramp=0,
    between_holidays_share=0.4,
)
VERSION_1 = replace(VERSION_2, largest_overshoot=np.inf)
FILTER_VERSIONS = {1: VERSION_1, 2: VERSION_2, 3: VERSION_3, 4: VERSION_4}
LATEST_FILTER = max(FILTER_VERSIONS)  # which every fit takes
UPDATED_FILTER = {1: 2}  # an update mends a fault, but keeps the model for which the hyperparameters were chosen
