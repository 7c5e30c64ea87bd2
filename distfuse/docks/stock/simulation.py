"""Simulating each station's net flow over the coming days, from which the stock is read as a quantile.

A path first draws the city's level, which departures and arrivals share, and then each station's own factors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from distfuse.data.times import HOURS_PER_DAY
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
        # The filter's correlations between hours, with the variances that the forecast's stations share.
        levels = departures.levels
        wanted = departures.wanted
        scale = np.zeros(wanted.shape)
        scale[wanted] = np.sqrt(departures.shared_by_hour() / levels.variance[wanted])
        return cls(
            departures=CountDistribution.of(departures),
            arrivals=CountDistribution.of(arrivals),
            city=levels.covariance * scale[:, :, None] * scale[:, None, :],
            dependence=FlowDependence.measured(departures.model, arrivals.model),
        )

    def with_expected(self, departures: np.ndarray, arrivals: np.ndarray) -> "FlowSimulator":
        """The same variances and dependence about other means."""
        return replace(
            self,
            departures=replace(self.departures, expected=departures),
            arrivals=replace(self.arrivals, expected=arrivals),
        )

    def draw(self, paths: int) -> Iterator[tuple[slice, int, np.ndarray]]:
        """Yields some stations, a day, and their arrivals less their departures as stations x hours x paths."""
        rng = np.random.default_rng(0)
        stations_per_draw = max(1, VALUES_PER_DRAW // (HOURS_PER_DAY * paths))
        sides = self.dependence.unpaired(self.departures, self.arrivals)
        for day, covariance in enumerate(self.city):
            level = _draw_city_level(rng, covariance, paths)
            for first in range(0, len(self.departures.expected), stations_per_draw):
                stations = slice(first, first + stations_per_draw)
                yield stations, day, self._draw_net_flow(rng, sides, level, stations, day)

    def _draw_net_flow(
        self,
        rng: np.random.Generator,
        sides: tuple[CountDistribution, CountDistribution],
        level: np.ndarray,
        stations: slice,
        day: int,
    ) -> np.ndarray:
        """Each count is Poisson, given a lognormal factor on the station's day and a gamma factor on its hour."""
        size = len(self.departures.expected[stations])
        paths = level.shape[1]
        common, *separate = rng.standard_normal((3, size, 1, paths))
        correlation = self.dependence.together
        counts = []
        for side, noise in zip(sides, separate, strict=True):
            noise = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * noise
            sd = np.sqrt(np.log1p(side.by_day[stations, day, None, None]))
            daily_factor = np.exp(sd * noise - sd**2 / 2)
            rates = side.expected[stations, day, :, None] * level * daily_factor

            variance = np.maximum(side.by_hour[stations, day, :, None], _LEAST_VARIANCE)
            rates = rates * variance * rng.standard_gamma(1 / variance, rates.shape)
            counts.append(rng.poisson(rates))
        departures, arrivals = counts
        return arrivals - departures


def _draw_city_level(rng: np.random.Generator, covariance: np.ndarray, paths: int) -> np.ndarray:
    """hours x paths: lognormal factors with the mean 1, whose logs have this covariance."""
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))
    level = np.exp(root @ rng.standard_normal((HOURS_PER_DAY, paths)))
    level /= level.mean(axis=1, keepdims=True)
    return level
