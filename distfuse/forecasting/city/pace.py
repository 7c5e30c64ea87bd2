"""Choosing the city's pace, by the likelihood of its last days."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from distfuse.forecasting.city.dynamics import Pace
from distfuse.forecasting.city.kalman import CityFilter, Observed
from distfuse.forecasting.city.terms import CityTerms

SETTLING_DAYS = 4
PRIOR_SD = 0.7  # of the log of each pace about its start
STRIDE = 0.6


def choose_pace(terms: CityTerms, days: Sequence[Observed]) -> Pace:
    """One parabola along each axis in turn. The likelihood is flat enough that more would gain nothing."""
    start = np.array(astuple(Pace()))

    def pace_at(place: np.ndarray) -> Pace:
        return Pace(*(start * np.exp(place)).round(5).tolist())

    def loss(place: np.ndarray) -> float:
        city = CityFilter(terms, pace_at(place))
        fits = [step.log_likelihood for step in city.walk(city.start, days)]
        return 0.5 * float(place @ place) / PRIOR_SD**2 - sum(fits[SETTLING_DAYS:])

    place = np.zeros(len(start))
    best = loss(place)
    for stride in STRIDE * np.eye(len(start)):
        low, high = loss(place - stride), loss(place + stride)
        if low == high:  # as for the curves, where there are none
            continue
        bend = low + high - 2 * best
        leap = np.clip((low - high) / (2 * bend), -2.5, 2.5) if bend > 0 else 2.5 * np.sign(low - high)
        tried = {0: best, -1: low, 1: high, leap: loss(place + leap * stride)}
        length = min(tried, key=lambda length: tried[length])
        place, best = place + length * stride, tried[length]
    return pace_at(place)
