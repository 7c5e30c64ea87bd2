"""Drawing the days to come: first the city's level, which departures and arrivals share, and then the stations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from distfuse.data.panel import HOURS
from distfuse.flows.sides import Side, Ties
from distfuse.forecasting.outlook import Outlook

VALUES_PER_DRAW = 2**20
_LEAST_VARIANCE = 1e-4


@dataclass(frozen=True)
class Flows:
    departures: Side
    arrivals: Side
    city: np.ndarray  # days x hours x hours: the covariance of the log level
    ties: Ties

    @classmethod
    def of(cls, departures: Outlook, arrivals: Outlook) -> "Flows":
        levels, scale = departures.levels, np.zeros(departures.wanted.shape)
        scale[departures.wanted] = np.sqrt(departures.shared_by_hour() / levels.variance[departures.wanted])
        city = levels.covariance * scale[:, :, None] * scale[:, None, :]
        return cls(Side.of(departures), Side.of(arrivals), city, Ties.measured(departures.model, arrivals.model))

    def with_expected(self, departures: np.ndarray, arrivals: np.ndarray) -> "Flows":
        sides = replace(self.departures, expected=departures), replace(self.arrivals, expected=arrivals)
        return Flows(*sides, self.city, self.ties)

    def draw(self, paths: int) -> Iterator[tuple[slice, int, np.ndarray]]:
        """Some stations, a day, and their arrivals less their departures as stations x hours x paths."""
        rng, size = np.random.default_rng(0), max(1, VALUES_PER_DRAW // (HOURS * paths))
        sides = self.ties.unpaired(self.departures, self.arrivals)
        for day, covariance in enumerate(self.city):
            values, vectors = np.linalg.eigh(covariance)
            level = np.exp(vectors * np.sqrt(np.maximum(values, 0)) @ rng.standard_normal((HOURS, paths)))
            level /= level.mean(axis=1, keepdims=True)
            for first in range(0, len(self.departures.expected), size):
                own = slice(first, first + size)
                yield own, day, self._net(rng, sides, level, own, day)

    def _net(
        self, rng: np.random.Generator, sides: tuple[Side, Side], level: np.ndarray, own: slice, day: int
    ) -> np.ndarray:
        common, *apart = rng.standard_normal((3, len(self.departures.expected[own]), 1, level.shape[1]))
        counts = []
        for side, noise in zip(sides, apart, strict=True):
            spread = np.sqrt(np.log1p(side.by_day[own, day, None, None]))
            noise = np.sqrt(self.ties.together) * common + np.sqrt(1 - self.ties.together) * noise
            rates = side.expected[own, day, :, None] * level * np.exp(spread * noise - spread**2 / 2)
            variance = np.maximum(side.by_hour[own, day, :, None], _LEAST_VARIANCE)
            counts.append(rng.poisson(rates * variance * rng.standard_gamma(1 / variance, rates.shape)))
        return counts[1] - counts[0]
