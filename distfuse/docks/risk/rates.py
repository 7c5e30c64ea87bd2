"""The rates at which stations lose and gain bicycles: the usual ones, and those for the hours after an origin."""

from dataclasses import dataclass

import numpy as np

from distfuse.data.panel import HOURS_PER_DAY
from distfuse.docks.risk.chain import ChainRates
from distfuse.docks.risk.history import DAYS_AHEAD, StatusHistory

HALF_LIFE_DAYS = 21
# For each event, how many of them a station must have had before its own rate counts for as much as the wider one.
PRIOR_EVENTS = np.array([3, 3, 1, 1, 1, 1, 1.5], np.float32)[:, None, None, None]
TRIPS, VANS, OUT, SHARE = slice(0, 2), slice(2, 4), slice(4, 6), 6
PROFILE_DAYS = 14  # the forecaster's profiles fill up a shorter history of status
PROFILE_WEIGHT = 0.2  # in days of status, for each day that is lacking
DAYS_BACK = 7
# The half-life in hours of each measure of recent activity, and the trips that pull it towards 1.
SLOW, FAST, OWN = (48, 50), (1.5, 15), (24, 25)
FAST_FADES = 0.85  # by this power with each hour ahead


def _with_hours_beside(values: np.ndarray) -> np.ndarray:
    return values + (np.roll(values, 1, axis=-1) + np.roll(values, -1, axis=-1)) / 2


def _shrunk(counts: np.ndarray, exposure: np.ndarray, towards: np.ndarray | int, prior: np.ndarray) -> np.ndarray:
    return towards * (counts + prior) / (exposure * towards + prior)


def shrunk_rates(counts: np.ndarray, exposure: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """All three are events x stations x kinds x hours.

    A station's size times the city's shape is corrected by the station's own hours, at first pooled and then apart.
    """

    def total(values: np.ndarray, *axes: int) -> np.ndarray:
        return values.sum(axis=axes, keepdims=True)

    rates = (total(counts, 1, 2, 3) + 0.1) / (total(exposure, 1, 2, 3) + 10)
    for axes in ((1, 2), (1,), (2, 3)):
        rates = rates * _shrunk(total(counts, *axes), total(exposure * rates, *axes), 1, prior)
    beside, expected = _with_hours_beside(counts), _with_hours_beside(exposure * rates)
    pooled = _shrunk(total(beside, 2), total(expected, 2), 1, 2 * prior)
    rates = rates * _shrunk(beside, expected, pooled, 2 * prior)
    return _shrunk(counts, exposure, rates, 2 * prior)


def usual_rates(history: StatusHistory, day: int) -> np.ndarray:
    """events x stations x kinds x hours, from the days before this one."""
    weights = history.days[:day].by_kind(0.5 ** (np.arange(day)[::-1] / HALF_LIFE_DAYS)).astype(np.float32)
    counts, exposure = (weights @ history.by_day(values)[:, :, :day] for values in history.events)
    lacking = PROFILE_DAYS - int(history.by_day(history.known)[:, :day].any(axis=(0, 2)).sum())
    if history.profiles is not None and lacking > 0:
        counts[TRIPS] += PROFILE_WEIGHT * lacking * history.profiles
        exposure[TRIPS] += PROFILE_WEIGHT * lacking
    return shrunk_rates(counts, exposure, PRIOR_EVENTS)


@dataclass(frozen=True)
class DayRates:
    """For the origins of one day. The hours of its arrays count from the history's hour `first`."""

    first: int
    usual: np.ndarray  # events x stations x hours
    slow: np.ndarray  # by hour: the city's trips against the usual ones, up to that hour's end
    fast: np.ndarray  # the last hours', against `slow`
    own: np.ndarray  # departures and arrivals x stations x hours: a station's, against the city's

    @classmethod
    def of(cls, history: StatusHistory, day: int) -> "DayRates":
        days = slice(max(day - DAYS_BACK, 0), day + 1 + DAYS_AHEAD)
        usual = usual_rates(history, day)[:, :, history.days.kinds[days]]
        usual = usual.reshape(*usual.shape[:2], -1)
        trips, exposure = (
            values[TRIPS, :, days.start * HOURS_PER_DAY : days.stop * HOURS_PER_DAY] for values in history.events
        )
        expected = usual[TRIPS] * exposure
        city, due = trips.sum(axis=(0, 1)), expected.sum(axis=(0, 1))
        slow = _recent_ratio(city, due, *SLOW)
        own = _recent_ratio(trips, expected * ((city + FAST[1]) / (due + FAST[1])), *OWN)
        return cls(days.start * HOURS_PER_DAY, usual, slow, _recent_ratio(city, due * slow, *FAST), own)

    def ahead(self, station: np.ndarray, now: np.ndarray, hours: np.ndarray, lengths: np.ndarray) -> ChainRates:
        """For steps of these `lengths` in these `hours` (steps x chains), from what was known in the hour `now`."""
        now, hours = now - self.first, hours - self.first
        fading = FAST_FADES ** np.maximum(hours - now - 1, 0)
        activity = self.slow[now] * self.fast[now] ** fading * self.own[:, None, station, now]
        trips, vans = (self.usual[events, station, hours] * lengths[:, None] for events in (TRIPS, VANS))
        return ChainRates(*(trips * activity), *vans)


def _recent_ratio(observed: np.ndarray, expected: np.ndarray, half_life: float, prior: float) -> np.ndarray:
    """Of the discounted totals up to each hour. scipy's `lfilter` does the same, and takes a second to import."""
    sums, kept = np.moveaxis(np.array([observed, expected], float), -1, 0).copy(), 0.5 ** (1 / half_life)
    for hour in range(1, len(sums)):
        sums[hour] += kept * sums[hour - 1]
    return np.moveaxis((sums[:, 0] + prior) / (sums[:, 1] + prior), 0, -1)
