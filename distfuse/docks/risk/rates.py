"""The rates at which stations lose and gain bicycles: the usual ones, and those for the hours after an origin."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distfuse.data.times import HOURS_PER_DAY
from distfuse.docks.risk.chain import ChainRates
from distfuse.docks.risk.history import DAYS_AHEAD, StatusHistory, weight_of_sample

HALF_LIFE_DAYS = 21
# For each event, how many of them a station must have had before its own rate counts for as much as the wider one.
PRIOR_EVENTS = np.array([3, 3, 1, 1, 1, 1, 1.5], np.float32)[:, None, None, None]
# The positions of the events in `StatusHistory.events`.
TRIPS = slice(0, 2)  # departures and arrivals
VANS = slice(2, 4)  # visits that fill, and that drain
OUT = slice(4, 6)  # being empty, and full
SHARE = 6  # of the docks that hold a bicycle
PROFILE_DAYS = 14  # the forecaster's profiles fill up a shorter history of status
PROFILE_WEIGHT = 0.2  # in days of status, for each day that is lacking
DAYS_BACK = 7
FAST_FADES = 0.85  # the city's fast ratio fades by this power with each hour ahead


class _Memory(NamedTuple):
    """How a ratio of recent trips to the usual ones is measured."""

    half_life: float  # in hours
    prior_trips: float  # which pull it towards 1


CITY_SLOW = _Memory(half_life=48, prior_trips=50)
CITY_FAST = _Memory(half_life=1.5, prior_trips=15)
STATION = _Memory(half_life=24, prior_trips=25)


def _with_hours_beside(values: np.ndarray) -> np.ndarray:
    """Each hour's value, plus half of those of the hours before and after."""
    return values + (np.roll(values, 1, axis=-1) + np.roll(values, -1, axis=-1)) / 2


def _shrunk(counts: np.ndarray, exposure: np.ndarray, towards: np.ndarray | int, prior: np.ndarray) -> np.ndarray:
    """The counts over the exposure, drawn `towards` a rate that weighs as much as `prior` events."""
    return towards * (counts + prior) / (exposure * towards + prior)


def shrunk_rates(counts: np.ndarray, exposure: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The rates of events x stations x kinds x hours, from counts and exposures of that shape.

    A station's size times the city's shape is corrected by the station's own hours, at first pooled and then apart.
    """
    stations, kinds, hours = 1, 2, 3  # the axes

    def total(values: np.ndarray, *axes: int) -> np.ndarray:
        return values.sum(axis=axes, keepdims=True)

    rates = (total(counts, stations, kinds, hours) + 0.1) / (total(exposure, stations, kinds, hours) + 10)
    # A factor for each hour, then for each kind of day and hour, and then for each station.
    for pooled_axes in ((stations, kinds), (stations,), (kinds, hours)):
        rates = rates * _shrunk(total(counts, *pooled_axes), total(exposure * rates, *pooled_axes), 1, prior)

    smooth_counts = _with_hours_beside(counts)
    smooth_expected = _with_hours_beside(exposure * rates)
    over_all_kinds = _shrunk(total(smooth_counts, kinds), total(smooth_expected, kinds), 1, 2 * prior)
    rates = rates * _shrunk(smooth_counts, smooth_expected, over_all_kinds, 2 * prior)
    return _shrunk(counts, exposure, rates, 2 * prior)


def usual_rates(history: StatusHistory, day: int) -> np.ndarray:
    """The rates of events x stations x kinds x hours, from the days before this one."""
    ages = np.arange(day)[::-1]
    weights = history.days[:day].by_kind(0.5 ** (ages / HALF_LIFE_DAYS)).astype(np.float32)
    counts, exposure = (weights @ history.by_day(values)[:, :, :day] for values in history.events)
    in_service = exposure[SHARE].sum(axis=(1, 2), keepdims=True)
    sample_weights = weight_of_sample(exposure[TRIPS].sum(axis=(2, 3), keepdims=True), in_service)
    counts[TRIPS] *= sample_weights
    exposure[TRIPS] *= sample_weights

    known_days = int(history.by_day(history.known)[:, :day].any(axis=(0, 2)).sum())
    lacking_days = PROFILE_DAYS - known_days
    if history.profiles is not None and lacking_days > 0:
        counts[TRIPS] += PROFILE_WEIGHT * lacking_days * history.profiles
        exposure[TRIPS] += PROFILE_WEIGHT * lacking_days
    return shrunk_rates(counts, exposure, PRIOR_EVENTS)


@dataclass(frozen=True)
class DayRates:
    """The usual rates and the recent activity, for the origins of one day.

    The hours of its arrays count from the history's hour `first`.
    """

    first: int
    usual: np.ndarray  # events x stations x hours
    slow: np.ndarray  # by hour: the city's trips against the usual ones, up to that hour's end
    fast: np.ndarray  # the last hours', against `slow`
    by_station: np.ndarray  # departures and arrivals x stations x hours: a station's, against the city's
    factors: np.ndarray | None = None  # stations x hours: those of the weather and of events

    @classmethod
    def of(cls, history: StatusHistory, day: int) -> "DayRates":
        days = slice(max(day - DAYS_BACK, 0), day + 1 + DAYS_AHEAD)
        hours = slice(days.start * HOURS_PER_DAY, days.stop * HOURS_PER_DAY)
        usual = usual_rates(history, day)[:, :, history.days.kinds[days]]
        usual = usual.reshape(*usual.shape[:2], -1)

        counts, exposure = history.events
        trips = counts[TRIPS, :, hours]
        expected = usual[TRIPS] * exposure[TRIPS, :, hours]
        city_trips = trips.sum(axis=(0, 1))
        city_expected = expected.sum(axis=(0, 1))
        city_ratio = (city_trips + CITY_FAST.prior_trips) / (city_expected + CITY_FAST.prior_trips)
        slow = _recent_ratio(city_trips, city_expected, CITY_SLOW)
        return cls(
            first=hours.start,
            usual=usual,
            slow=slow,
            fast=_recent_ratio(city_trips, city_expected * slow, CITY_FAST),
            by_station=_recent_ratio(trips, expected * city_ratio, STATION),
            factors=None if history.factors is None else history.factors[:, hours],
        )

    def ahead(self, station: np.ndarray, now: np.ndarray, hours: np.ndarray, lengths: np.ndarray) -> ChainRates:
        """The rates for steps of these `lengths` in these `hours` (steps x chains), as known in the hour `now`."""
        now = now - self.first
        hours = hours - self.first
        fading = FAST_FADES ** np.maximum(hours - now - 1, 0)
        activity = self.slow[now] * self.fast[now] ** fading * self.by_station[:, None, station, now]
        if self.factors is not None:
            activity = activity * self.factors[station, hours]
        departures, arrivals = self.usual[TRIPS, station, hours] * lengths[:, None] * activity
        fills, drains = self.usual[VANS, station, hours] * lengths[:, None]
        return ChainRates(departures=departures, arrivals=arrivals, fills=fills, drains=drains)


def _recent_ratio(observed: np.ndarray, expected: np.ndarray, memory: _Memory) -> np.ndarray:
    """The ratio of their discounted totals up to each hour, which is their last axis."""
    kept = 0.5 ** (1 / memory.half_life)
    sums = np.moveaxis(np.array([observed, expected], float), -1, 0).copy()  # with the hours first
    # scipy's `lfilter` does the same, and takes a second to import.
    for hour in range(1, len(sums)):
        sums[hour] += kept * sums[hour - 1]
    ratios = (sums[:, 0] + memory.prior_trips) / (sums[:, 1] + memory.prior_trips)
    return np.moveaxis(ratios, 0, -1)
