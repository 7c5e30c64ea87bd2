"""Estimating the standard deviations of the city's model, by penalised maximum likelihood on its last days."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, replace

import numpy as np

from distfuse.forecast.city.kalman import CityFilter, ObservedDay
from distfuse.forecast.city.observation import ObservationModel
from distfuse.forecast.city.transition import NoiseScales

SETTLING_DAYS = 4
PRIOR_SD = 0.7  # of the log of each standard deviation about its default
STRIDE = 0.6
LARGEST_TREND = 0.007  # faster growth or decline ends abruptly, so it is not carried on in full


def estimate_noise(observation: ObservationModel, days: Sequence[ObservedDay]) -> NoiseScales:
    """One parabola along each axis in turn. The likelihood is flat enough that more would gain nothing."""
    start = np.array(astuple(NoiseScales()))

    def scales_at(place: np.ndarray) -> NoiseScales:
        scales = NoiseScales(*(start * np.exp(place)).round(5).tolist())
        return replace(scales, trend=min(scales.trend, LARGEST_TREND))

    def loss(place: np.ndarray) -> float:
        city = CityFilter(observation, scales_at(place))
        fits = [step.log_likelihood for step in city.walk(city.start, days)]
        return 0.5 * float(place @ place) / PRIOR_SD**2 - sum(fits[SETTLING_DAYS:])

    place = np.zeros(len(start))
    best = loss(place)
    for name, stride in zip(asdict(NoiseScales()), STRIDE * np.eye(len(start)), strict=True):
        if name == "bends" and not any(curve.knots for curve in observation.curves):
            continue
        low, high = loss(place - stride), loss(place + stride)
        if low == high:
            continue
        bend = low + high - 2 * best
        leap = np.clip((low - high) / (2 * bend), -2.5, 2.5) if bend > 0 else 2.5 * np.sign(low - high)
        tried: dict[float, float] = {0: best, -1: low, 1: high}
        # Between its three points the parabola is trusted, which saves a pass of the filter.
        is_between = bend > 0 and abs(leap) < 1
        tried[leap] = best - bend * leap**2 / 2 if is_between else loss(place + leap * stride)
        length = min(tried, key=lambda length: tried[length])
        place, best = place + length * stride, tried[length]
    return scales_at(place)
