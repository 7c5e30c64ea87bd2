"""Simulating each station's net flow over the coming days, from which the stock is read as a quantile.

A path first draws the city's level, which departures and arrivals share, and then each station's own factors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from distfuse.data.panel import HOURS_PER_DAY
from distfuse.docks.stock.variances import CountDistribution, FlowDependence
from distfuse.forecast.prediction import Forecast

VALUES_PER_DRAW = 2**20
_LEAST_VARIANCE = 1e-4


@dataclass(frozen=True)
class FlowSimulator:
    departures: CountDistribution
    arrivals: CountDistribution
    city: np.ndarray  # days x hours x hours: the covariance of the log level
    dependence: FlowDependence

    @classmethod
    def of(cls, departures: Forecast, arrivals: Forecast) -> "FlowSimulator":
        levels, scale = departures.levels, np.zeros(departures.wanted.shape)
        scale[departures.wanted] = np.sqrt(departures.shared_by_hour() / levels.variance[departures.wanted])
        city = levels.covariance * scale[:, :, None] * scale[:, None, :]
        return cls(
            CountDistribution.of(departures),
            CountDistribution.of(arrivals),
            city,
            FlowDependence.measured(departures.model, arrivals.model),
        )

    def with_expected(self, departures: np.ndarray, arrivals: np.ndarray) -> "FlowSimulator":
        sides = replace(self.departures, expected=departures), replace(self.arrivals, expected=arrivals)
        return FlowSimulator(*sides, self.city, self.dependence)

    def draw(self, paths: int) -> Iterator[tuple[slice, int, np.ndarray]]:
        """Some stations, a day, and their arrivals less their departures as stations x hours x paths."""
        rng, size = np.random.default_rng(0), max(1, VALUES_PER_DRAW // (HOURS_PER_DAY * paths))
        sides = self.dependence.unpaired(self.departures, self.arrivals)
        for day, covariance in enumerate(self.city):
            values, vectors = np.linalg.eigh(covariance)
            level = np.exp(vectors * np.sqrt(np.maximum(values, 0)) @ rng.standard_normal((HOURS_PER_DAY, paths)))
            level /= level.mean(axis=1, keepdims=True)
            for first in range(0, len(self.departures.expected), size):
                own = slice(first, first + size)
                yield own, day, self._net(rng, sides, level, own, day)

    def _net(
        self,
        rng: np.random.Generator,
        sides: tuple[CountDistribution, CountDistribution],
        level: np.ndarray,
        own: slice,
        day: int,
    ) -> np.ndarray:
        common, *apart = rng.standard_normal((3, len(self.departures.expected[own]), 1, level.shape[1]))
        counts = []
        for side, noise in zip(sides, apart, strict=True):
            sd = np.sqrt(np.log1p(side.by_day[own, day, None, None]))
            noise = np.sqrt(self.dependence.together) * common + np.sqrt(1 - self.dependence.together) * noise
            rates = side.expected[own, day, :, None] * level * np.exp(sd * noise - sd**2 / 2)
            variance = np.maximum(side.by_hour[own, day, :, None], _LEAST_VARIANCE)
            counts.append(rng.poisson(rates * variance * rng.standard_gamma(1 / variance, rates.shape)))
        return counts[1] - counts[0]
