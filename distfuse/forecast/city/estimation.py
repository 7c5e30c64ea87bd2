"""Estimating the standard deviations of the city's model, by penalised maximum likelihood on its last days."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, astuple, replace

import numpy as np

from distfuse.forecast.city.kalman import CityFilter, ObservedDay
from distfuse.forecast.city.observation import ObservationModel
from distfuse.forecast.city.transition import NoiseScales

SETTLING_DAYS = 4
PRIOR_SD = 0.7  # of the log of each standard deviation about its default
STRIDE = 0.6  # in that log, between the three points of a parabola
LONGEST_LEAP = 2.5  # in strides
LARGEST_TREND = 0.007  # faster growth or decline ends abruptly, so it is not carried on in full


def estimate_noise(observation: ObservationModel, days: Sequence[ObservedDay]) -> NoiseScales:
    """The scales that fit these days best, from one parabola along each axis in turn.

    The likelihood is flat enough that a finer search would gain nothing.
    """
    defaults = np.array(astuple(NoiseScales()))

    def scales_at(point: np.ndarray) -> NoiseScales:
        """A point holds the log of each scale over its default."""
        values = (defaults * np.exp(point)).round(5)
        scales = NoiseScales(*values.tolist())
        return replace(scales, trend=min(scales.trend, LARGEST_TREND))

    def loss(point: np.ndarray) -> float:
        city = CityFilter(observation, scales_at(point))
        log_likelihoods = [step.log_likelihood for step in city.walk(city.start, days)]
        penalty = 0.5 * float(point @ point) / PRIOR_SD**2
        return penalty - sum(log_likelihoods[SETTLING_DAYS:])

    has_knots = any(curve.knots for curve in observation.curves)
    strides = STRIDE * np.eye(len(defaults))
    point = np.zeros(len(defaults))
    least_loss = loss(point)
    for name, stride in zip(asdict(NoiseScales()), strides, strict=True):
        if name != "bends" or has_knots:
            point, least_loss = _line_search(loss, point, least_loss, stride)
    return scales_at(point)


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
