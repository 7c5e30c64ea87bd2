"""Choosing the settings of the city's model by its likelihood: the standard deviations, and the yearly parts."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, astuple

import numpy as np

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.forecast.city.constants import YEARLY_CURVE, YEARLY_PARTS
from distfuse.forecast.city.kalman import CityFilter, ObservedDay
from distfuse.forecast.city.observation import ObservationModel
from distfuse.forecast.city.seasons import YEAR
from distfuse.forecast.city.series import CitySeries
from distfuse.forecast.city.transition import NoiseScales

SETTLING_DAYS = 4
PRIOR_SD = 0.7  # of the log of each standard deviation about its default
STRIDE = 0.6  # in that log, between the three points of a parabola
LONGEST_LEAP = 2.5  # in strides
FEWEST_TRIAL_WEEKS = 26  # after the first year, in which the yearly parts have had something to say
MOST_TRIAL_WEEKS = 156
CLEAR_GAIN = 1.645  # in standard errors, which chance gives one time in twenty


def estimate_noise(observation: ObservationModel, days: Sequence[ObservedDay]) -> NoiseScales:
    """The scales that fit these days best, from one parabola along each axis in turn.

    The likelihood is flat enough that a finer search would gain nothing.
    """
    defaults = np.array(astuple(NoiseScales()))

    def scales_at(point: np.ndarray) -> NoiseScales:
        """A point holds the log of each scale over its default."""
        values = (defaults * np.exp(point)).round(5)
        return NoiseScales(*values.tolist())

    def loss(point: np.ndarray) -> float:
        city = CityFilter(observation, scales_at(point))
        log_likelihoods = [step.log_likelihood for step in city.walk(city.start, days)]
        penalty = 0.5 * float(point @ point) / PRIOR_SD**2
        return penalty - sum(log_likelihoods[SETTLING_DAYS:])

    unused = observation.constants.unused_scales
    if not any(curve.knots for curve in observation.curves):
        unused.add("bends")
    strides = STRIDE * np.eye(len(defaults))
    point = np.zeros(len(defaults))
    least_loss = loss(point)
    for name, stride in zip(asdict(NoiseScales()), strides, strict=True):
        if name not in unused:
            point, least_loss = _line_search(loss, point, least_loss, stride)
    return scales_at(point)


def parts_to_leave_out(
    series_without: Callable[[tuple[str, ...]], CitySeries], days: int, scales: NoiseScales
) -> tuple[str, ...]:
    """Return the yearly parts that have not earned their place in a history of so many days.

    One year alone cannot tell a season from a lockdown, or a holiday's eve from a wet day. So until a second has
    passed, both must have clearly helped since the first. From then on the days around a holiday have been seen twice,
    and the curve need only have done some good.
    """
    weeks = min(int(days - YEAR) // DAYS_PER_WEEK, MOST_TRIAL_WEEKS)
    if weeks < FEWEST_TRIAL_WEEKS:
        return YEARLY_PARTS
    trial_days = weeks * DAYS_PER_WEEK

    def weekly_log_likelihoods(left_out: tuple[str, ...]) -> np.ndarray:
        series = series_without(left_out)
        city = CityFilter(series.observation, scales)
        steps = city.walk(city.start, series.observed(days - trial_days - int(YEAR)))
        daily = [step.log_likelihood for step in steps]
        return np.reshape(daily[-trial_days:], (weeks, DAYS_PER_WEEK)).sum(axis=1)

    has_two_years = days >= 2 * YEAR
    on_trial = (YEARLY_CURVE,) if has_two_years else YEARLY_PARTS
    gains = weekly_log_likelihoods(()) - weekly_log_likelihoods(on_trial)
    margin = 0 if has_two_years else CLEAR_GAIN * gains.std() / np.sqrt(weeks)
    return () if gains.mean() > margin else on_trial


def _line_search(
    loss: Callable[[np.ndarray], float], point: np.ndarray, loss_here: float, stride: np.ndarray
) -> tuple[np.ndarray, float]:
    """The best point along `stride`, and its loss: this one, one a stride away, or the lowest of their parabola."""
    behind = loss(point - stride)
    ahead = loss(point + stride)
    if behind == ahead:
        return point, loss_here

    curvature = behind + ahead - 2 * loss_here
    if curvature > 0:
        leap = np.clip((behind - ahead) / (2 * curvature), -LONGEST_LEAP, LONGEST_LEAP)
    else:
        leap = LONGEST_LEAP * np.sign(behind - ahead)

    losses: dict[float, float] = {0: loss_here, -1: behind, 1: ahead}  # by the number of strides
    if curvature > 0 and abs(leap) < 1:
        # Between its three points the parabola is trusted, which saves a pass of the filter.
        losses[leap] = loss_here - curvature * leap**2 / 2
    else:
        losses[leap] = loss(point + leap * stride)
    best = min(losses, key=lambda length: losses[length])
    return point + best * stride, losses[best]
