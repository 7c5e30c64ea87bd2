"""Ratios of a station's recent counts to what its profile expected, over several spans of time.

For example, a station that has run 20% above its profile for two days has a "last days" ratio near 1.2.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.stations.network import Network
from distfuse.history.window import Window

RECENT_DAYS = 35
STATIONS_PER_CHUNK = 1024


@dataclass(frozen=True)
class Ratio:
    """(observed + prior) / (expected + prior), over the earlier hours that are like the one to forecast."""

    half_life: float  # in hours
    prior: float
    usual_power: float  # before the city's own history has a say
    hours: Literal["all", "same", "near"] = "all"
    days: Literal["all", "kind", "weekday"] = "all"  # a kind is working days, or days off
    # `nearby` takes the neighbours' counts. `leisure` is how far stations that are busy on days off have gained on the
    # rest, all over the city.
    of: Literal["own", "nearby", "leisure"] = "own"


RATIOS = {
    "last hour": Ratio(half_life=0.7, prior=3, usual_power=0.05),
    "last hours": Ratio(half_life=6, prior=6, usual_power=0.05),
    "last days": Ratio(half_life=48, prior=15, usual_power=0.15),
    "last weeks": Ratio(half_life=240, prior=30, usual_power=0.0),
    "this hour, last days": Ratio(half_life=48, prior=8, usual_power=0.05, hours="same"),
    "this hour, last like days": Ratio(half_life=72, prior=8, usual_power=0.2, hours="same", days="kind"),
    "this hour, like days": Ratio(half_life=336, prior=8, usual_power=-0.1, hours="same", days="kind"),
    "near hours, like days": Ratio(half_life=168, prior=12, usual_power=0.3, hours="near", days="kind"),
    "this hour of the week": Ratio(half_life=2000, prior=6, usual_power=0.2, hours="same", days="weekday"),
    "this weekday": Ratio(half_life=1000, prior=30, usual_power=0.1, days="weekday"),
    "neighbours, last hours": Ratio(half_life=3, prior=10, usual_power=0.1, of="nearby"),
    "leisure, last hours": Ratio(half_life=4, prior=50, usual_power=0.2, of="leisure"),
}


@dataclass(frozen=True)
class LeadTimes:
    """Hours of a window to forecast, each with the origin before which the counts are known."""

    origins: np.ndarray
    targets: np.ndarray

    @property
    def hours(self) -> np.ndarray:
        """1 for the hour that starts at its origin."""
        return self.targets - self.origins + 1


class _Weights(NamedTuple):
    """What each earlier hour weighs in one ratio. Targets that have the same weights share a column."""

    hours: slice  # of the window; the others weigh nothing
    weights: np.ndarray  # those hours x columns
    columns: np.ndarray  # each target's

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The weighted sums over the last axis, which is the window's hours: one for each column."""
        return values[..., self.hours] @ self.weights


class RecentRatios:
    """Computes each of `RATIOS` from a window of counts, for any origins and targets in it.

    Expected counts here are given each hour's city total, so the ratios hold only what is the station's own.
    """

    def __init__(self, window: Window, profiles: np.ndarray, network: Network, kept: np.ndarray | None = None) -> None:
        """With `kept`, only those stations are forecast."""
        size = len(profiles)
        kinds = window.days.kinds
        self._kept = np.arange(size) if kept is None else kept
        self._nearby = network.nearby

        trips = window.trips.reshape(size, -1).astype(np.float32)
        expected = (profiles.astype(np.float32)[:, kinds] * window.exposure).reshape(size, -1)
        self.exposure = expected.sum(axis=0)
        self.level = (trips.sum(axis=0) + 1e-3) / (self.exposure + 1e-3)
        expected *= self.level
        self._trips = trips
        self._expected = expected

        # For each hour, the two sums of a regression of the stations' errors on their leaning.
        self._leaning = _leaning_to_days_off(profiles)
        by_hour = (size, len(kinds), HOURS_PER_DAY)
        self._leisure_gain = np.einsum("sh,sdh->dh", self._leaning, (trips - expected).reshape(by_hour)).ravel()
        self._leisure_weight = np.einsum("sh,sdh->dh", self._leaning**2, expected.reshape(by_hour)).ravel()

        # For each choice of `Ratio.days`, a label for each hour. Hours with the same label are alike.
        self._day_classes = {
            "all": np.zeros(trips.shape[1], int),
            "kind": np.repeat(kinds > 0, HOURS_PER_DAY),
            "weekday": np.repeat(window.days.places, HOURS_PER_DAY),
        }

    def log_ratios(self, leads: LeadTimes) -> Iterator[np.ndarray]:
        """ratios x stations x targets, for a few stations at a time."""
        all_weights = [self._weights(ratio, leads) for ratio in RATIOS.values()]
        for first in range(0, len(self._kept), STATIONS_PER_CHUNK):
            stations = self._kept[first : first + STATIONS_PER_CHUNK]
            nearby = self._nearby[stations]
            sources = {
                "own": (self._trips[stations], self._expected[stations]),
                "nearby": (nearby @ self._trips, nearby @ self._expected),
            }
            logs = np.empty((len(RATIOS), len(stations), len(leads.targets)), np.float32)
            for row, (ratio, weights) in enumerate(zip(RATIOS.values(), all_weights, strict=True)):
                if ratio.of == "leisure":
                    leaning = self._leaning[stations][:, leads.targets % HOURS_PER_DAY]
                    logs[row] = leaning * self._leisure_slopes(weights, ratio.prior)
                else:
                    trips, expected = sources[ratio.of]
                    logs[row] = _log_ratio(trips, expected, weights, ratio.prior)
            yield logs

    def _leisure_slopes(self, weights: _Weights, prior: float) -> np.ndarray:
        """For each target, the log ratio of a station whose leaning is 1."""
        gain = weights.totals(self._leisure_gain)
        information = weights.totals(self._leisure_weight) + prior
        return (gain / information)[weights.columns]

    def _weights(self, ratio: Ratio, leads: LeadTimes) -> _Weights:
        """The ratio's weights. They are 0 from each target's origin on, which is all that keeps the future out."""
        day_classes = self._day_classes[ratio.days]
        examples, columns = _distinct_targets(ratio, leads, day_classes)
        origins = leads.origins[examples]
        targets = leads.targets[examples]

        by_age = np.r_[0, 0.5 ** (np.arange(len(day_classes)) / ratio.half_life)].astype(np.float32)
        by_age[by_age < 1e-6] = 0  # subnormal numbers are slow
        first = max(origins.min() - np.count_nonzero(by_age), 0)
        end = origins.max()
        hours = np.arange(first, end)
        weights = by_age.take(origins - hours[:, None], mode="clip")
        if ratio.hours != "all":
            weights *= _likeness_of_hours(ratio, targets)[hours % HOURS_PER_DAY]
        if ratio.days != "all":
            weights *= np.equal.outer(day_classes[hours], day_classes[targets])
        return _Weights(slice(end - len(hours), end), weights, columns)


def _log_ratio(trips: np.ndarray, expected: np.ndarray, weights: _Weights, prior: float) -> np.ndarray:
    """stations x targets, from stations x hours."""
    ratios = (weights.totals(trips) + prior) / (weights.totals(expected) + prior)
    return np.log(ratios).take(weights.columns, axis=1)


def _leaning_to_days_off(profiles: np.ndarray) -> np.ndarray:
    """stations x hours: the log of the demand on days off over that on working days, less the city's mean of it."""
    floor = 0.02 * profiles.mean()
    working = profiles[:, 0]
    off = profiles[:, 1:].mean(axis=1)
    leaning = np.log((off + floor) / (working + floor))
    return (leaning - np.average(leaning, axis=0, weights=working)).astype(np.float32)


def _distinct_targets(ratio: Ratio, leads: LeadTimes, day_classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group the targets that this ratio does not tell apart. Returns one target of each group, and each one's group."""
    keys = leads.origins * HOURS_PER_DAY
    if ratio.hours != "all":
        keys = keys + leads.targets % HOURS_PER_DAY
    keys = keys * (day_classes.max() + 1) + day_classes[leads.targets]
    _, examples, groups = np.unique(keys, return_index=True, return_inverse=True)
    return examples, groups


def _likeness_of_hours(ratio: Ratio, targets: np.ndarray) -> np.ndarray:
    """hours of the day x targets: 1 for the target's own hour, and for "near" hours a bell around it."""
    half_day = HOURS_PER_DAY // 2
    apart = np.abs((np.arange(HOURS_PER_DAY)[:, None] - targets + half_day) % HOURS_PER_DAY - half_day)
    if ratio.hours == "same":
        return (apart == 0).astype(np.float32)
    bell = np.exp(-0.5 * (apart / 1.5) ** 2) * (apart < 6)
    return bell.astype(np.float32)
