"""Ratios of a station's recent counts to what its profile expected, over several spans of time.

For example, a station that has run 20% above its profile for two days has a "last days" ratio near 1.2.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from distfuse.data.panel import HOURS_PER_DAY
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
    "last hour": Ratio(0.7, 3, 0.05),
    "last hours": Ratio(6, 6, 0.05),
    "last days": Ratio(48, 15, 0.15),
    "last weeks": Ratio(240, 30, 0.0),
    "this hour, last days": Ratio(48, 8, 0.05, "same"),
    "this hour, last like days": Ratio(72, 8, 0.2, "same", "kind"),
    "this hour, like days": Ratio(336, 8, -0.1, "same", "kind"),
    "near hours, like days": Ratio(168, 12, 0.3, "near", "kind"),
    "this hour of the week": Ratio(2000, 6, 0.2, "same", "weekday"),
    "this weekday": Ratio(1000, 30, 0.1, "all", "weekday"),
    "neighbours, last hours": Ratio(3, 10, 0.1, of="nearby"),
    "leisure, last hours": Ratio(4, 50, 0.2, of="leisure"),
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
    hours: slice  # of the window; the others weigh nothing
    weights: np.ndarray  # those hours x columns
    columns: np.ndarray  # each target's


class RecentRatios:
    """Expected counts here are given each hour's city total, so the ratios hold only what is the station's own."""

    def __init__(self, window: Window, profiles: np.ndarray, network: Network, kept: np.ndarray | None = None) -> None:
        """With `kept`, only those stations are forecast."""
        size, kinds = len(profiles), window.days.kinds
        kept = np.arange(size) if kept is None else kept
        trips = window.trips.reshape(size, -1).astype(np.float32)
        expected = (profiles.astype(np.float32)[:, kinds] * window.exposure).reshape(size, -1)
        self.exposure = expected.sum(axis=0)
        self.level = (trips.sum(axis=0) + 1e-3) / (self.exposure + 1e-3)
        expected *= self.level
        self._trips, self._expected, self._kept, self._nearby = trips, expected, kept, network.nearby

        floor = 0.02 * profiles.mean()
        leaning = np.log((profiles[:, 1:].mean(axis=1) + floor) / (profiles[:, 0] + floor))
        self._leaning = leaning = (leaning - np.average(leaning, 0, profiles[:, 0])).astype(np.float32)
        by_hour = (size, len(kinds), HOURS_PER_DAY)
        self._leisure_gain = np.einsum("sh,sdh->dh", leaning, (trips - expected).reshape(by_hour)).ravel()
        self._leisure_weight = np.einsum("sh,sdh->dh", leaning**2, expected.reshape(by_hour)).ravel()
        self._day_classes = {
            "kind": np.repeat(kinds > 0, HOURS_PER_DAY),
            "weekday": np.repeat(window.days.places, HOURS_PER_DAY),
        }

    def _weights(self, ratio: Ratio, leads: LeadTimes) -> _Weights:
        """0 from each target's origin on, which is all that keeps the future out."""
        # Targets share a column unless they differ in something that this ratio tells apart.
        classes = self._day_classes.get(ratio.days, np.zeros(self._trips.shape[1], int))
        keys = (leads.origins * HOURS_PER_DAY + leads.targets % HOURS_PER_DAY * (ratio.hours != "all")) * (
            classes.max() + 1
        )
        _, examples, columns = np.unique(keys + classes[leads.targets], return_index=True, return_inverse=True)
        origins, targets = leads.origins[examples], leads.targets[examples]

        by_age = np.r_[0, 0.5 ** (np.arange(len(classes)) / ratio.half_life)].astype(np.float32)
        by_age[by_age < 1e-6] = 0  # subnormal numbers are slow
        hours = np.arange(max(origins.min() - np.count_nonzero(by_age), 0), origins.max())
        weights = by_age.take(origins - hours[:, None], mode="clip")
        if ratio.hours != "all":
            apart = np.abs((np.arange(HOURS_PER_DAY)[:, None] - targets + 12) % HOURS_PER_DAY - 12)
            alike = apart == 0 if ratio.hours == "same" else np.exp(-0.5 * (apart / 1.5) ** 2) * (apart < 6)
            weights *= alike.astype(np.float32)[hours % HOURS_PER_DAY]
        if ratio.days != "all":
            weights *= np.equal.outer(classes[hours], classes[targets])
        return _Weights(slice(origins.max() - len(hours), origins.max()), weights, columns)

    def log_ratios(self, leads: LeadTimes) -> Iterator[np.ndarray]:
        """ratios x stations x targets, for a few stations at a time."""
        every_weights = [self._weights(ratio, leads) for ratio in RATIOS.values()]
        for first in range(0, len(self._kept), STATIONS_PER_CHUNK):
            own = self._kept[first : first + STATIONS_PER_CHUNK]
            sources = {
                "own": (self._trips[own], self._expected[own]),
                "nearby": (self._nearby[own] @ self._trips, self._nearby[own] @ self._expected),
            }
            logs = np.empty((len(RATIOS), len(own), len(leads.targets)), np.float32)
            for log, ratio, (hours, weights, columns) in zip(logs, RATIOS.values(), every_weights, strict=True):
                if ratio.of == "leisure":
                    slope = self._leisure_gain[hours] @ weights / (self._leisure_weight[hours] @ weights + ratio.prior)
                    log[:] = self._leaning[own][:, leads.targets % HOURS_PER_DAY] * slope[columns]
                else:
                    trips, expected = (values[:, hours] @ weights + ratio.prior for values in sources[ratio.of])
                    log[:] = np.log(trips / expected).take(columns, axis=1)
            yield logs
