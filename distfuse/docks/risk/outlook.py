"""What the chain alone says of some stations, from their stock at some origins."""

from dataclasses import dataclass

import numpy as np

from distfuse.docks.risk.chain import ChainRates, distributions, groups
from distfuse.docks.risk.history import StatusHistory
from distfuse.docks.risk.rates import DayRates

MOST_LEFT = 100  # bicycles or docks beyond this cannot matter within a day, and would only lengthen the chain


@dataclass(frozen=True)
class Starts:
    """Each is a station at an origin. Hours count as in the history."""

    station: np.ndarray
    origin: np.ndarray  # the hour that ends at the origin
    elapsed: float = 0  # of the next hour, when the last report was made

    @property
    def now(self) -> np.ndarray:
        """The hour that has the last report."""
        return self.origin + (self.elapsed > 0)

    def of(self, which: np.ndarray) -> "Starts":
        return Starts(self.station[which], self.origin[which], self.elapsed)

    def hours(self, steps: int) -> np.ndarray:
        """steps x starts."""
        return self.origin + np.arange(1, steps + 1)[:, None]

    def rates(self, rates: DayRates, steps: int) -> ChainRates:
        return rates.ahead(self.station, self.now, self.hours(steps), np.r_[1 - self.elapsed, np.ones(steps - 1)])

    def left(self, history: StatusHistory) -> np.ndarray:
        """sides x starts."""
        return history.left[:, self.station, self.now].astype(int)


@dataclass(frozen=True)
class Outlook:
    """Arrays that end in steps x starts."""

    rates: ChainRates
    at_most: np.ndarray  # 0, 1 and 2 left x sides: the chance of so few bicycles, or free docks
    between: np.ndarray  # the mean stock, if it is neither empty nor full
    quantiles: np.ndarray  # of the stock

    @classmethod
    def of(cls, left: np.ndarray, rates: ChainRates, tails: tuple[float, ...] = ()) -> "Outlook":
        bikes, docks = np.minimum(left, MOST_LEFT)
        capacity, shape = bikes + docks, rates.departures.shape
        at_most, between, quantiles = np.zeros((3, 2, *shape)), np.zeros(shape), np.zeros((len(tails), *shape))
        for own in groups(capacity, rates):
            size, chains = capacity[own], np.arange(len(own))
            for step, chances in enumerate(distributions(bikes[own], size, rates.of(own))):
                stock = np.arange(len(chances))[:, None]
                for side, states in enumerate((stock[:3] + 0 * size, size - stock[:3])):
                    sums = np.cumsum(chances[states, chains] * (stock[:3] <= size), axis=0)
                    at_most[:, side, step, own] = sums[np.minimum(np.arange(3), len(sums) - 1)]
                inside = (chances + 1e-20) * (stock > 0) * (stock < size)
                between[step, own] = (inside * stock).sum(axis=0) / np.maximum(inside.sum(axis=0), 1e-30)
                for at, tail in enumerate(tails):
                    quantiles[at, step, own] = np.minimum((np.cumsum(chances, axis=0) < tail).sum(axis=0), size)
        return cls(rates, at_most, between + left[0] - bikes, quantiles + left[0] - bikes)
