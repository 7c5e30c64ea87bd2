"""What the chain alone says of some stations, from their stock at some origins."""

from dataclasses import dataclass

import numpy as np

from distfuse.docks.risk.chain import ChainRates, Chains, distributions, groups
from distfuse.docks.risk.history import SIDES, StatusHistory
from distfuse.docks.risk.rates import DayRates

_FEW_LEFT = 3  # the chances of at most 0, 1 and 2 left are kept


@dataclass(frozen=True)
class Starts:
    """The stations to forecast, each at an origin. Hours are positions in the history."""

    station: np.ndarray
    origin: np.ndarray  # the hour that ends at the origin
    elapsed: float = 0  # of the next hour, when the last report was made

    @property
    def now(self) -> np.ndarray:
        """The hour that has the last report."""
        return self.origin + (self.elapsed > 0)

    @property
    def reports(self) -> tuple[np.ndarray, np.ndarray]:
        """The index of each one's last report in an array of stations x hours."""
        return self.station, self.now

    def of(self, which: np.ndarray) -> "Starts":
        return Starts(self.station[which], self.origin[which], self.elapsed)

    def hours(self, steps: int) -> np.ndarray:
        """steps x starts: the hours that follow the origin."""
        return self.origin + np.arange(1, steps + 1)[:, None]

    def rates(self, rates: DayRates, steps: int) -> ChainRates:
        """The chains' rates in those hours. The first step is only what remains of its hour."""
        lengths = np.r_[1 - self.elapsed, np.ones(steps - 1)]
        return rates.ahead(self.station, self.now, self.hours(steps), lengths)

    def left(self, history: StatusHistory) -> np.ndarray:
        """sides x starts: the bicycles and the free docks at the last report."""
        return history.left[:, self.station, self.now].astype(int)


@dataclass(frozen=True)
class Outlook:
    """Summaries of the distribution of the stock, in arrays that end in steps x starts."""

    rates: ChainRates
    at_most: np.ndarray  # 0, 1 and 2 left x sides: the chance of so few bicycles, or free docks
    ever_out: np.ndarray  # by side: the chance of having had none left at any time
    between: np.ndarray  # the mean stock, if it is neither empty nor full
    quantiles: np.ndarray  # of the stock

    @classmethod
    def of(cls, left: np.ndarray, rates: ChainRates, tails: tuple[float, ...] = ()) -> "Outlook":
        """Run the chains from what is `left`. `tails` are the levels of the quantiles."""
        chains = Chains.of(left, rates)
        shape = rates.departures.shape
        at_most = np.zeros((_FEW_LEFT, len(SIDES), *shape))
        between = np.zeros(shape)
        quantiles = np.zeros((len(tails), *shape))
        for group in groups(chains.capacity, chains.rates):
            sizes = chains.capacity[group]
            for step, chances in enumerate(distributions(chains.bikes[group], sizes, chains.rates.of(group))):
                at_most[:, :, step, group] = _chances_of_few_left(chances, sizes)
                between[step, group] = _mean_between_ends(chances, sizes)
                for at, level in enumerate(tails):
                    quantiles[at, step, group] = _quantile(chances, sizes, level)
        outside_chain = left[0] - chains.unit * chains.bikes
        return cls(
            rates=rates,
            at_most=at_most,
            ever_out=np.stack([_ever_empty(chains), _ever_empty(chains.mirrored())]),
            between=chains.unit * between + outside_chain,
            quantiles=chains.unit * quantiles + outside_chain,
        )


def _ever_empty(chains: Chains) -> np.ndarray:
    """steps x chains: the chance of having had no bicycle at any time up to each step's end."""
    ever = np.ones(chains.rates.departures.shape)
    for group in groups(chains.capacity, chains.rates):
        group = group[chains.bikes[group] > 0]
        if len(group):
            steps = distributions(chains.bikes[group], chains.capacity[group], chains.rates.of(group), stays_empty=True)
            ever[:, group] = [chances[0] for chances in steps]
    return ever


def _chances_of_few_left(chances: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """From states x chains, the chances of at most 0, 1 and 2 left, as those three x sides x chains."""
    chains = np.arange(len(capacity))
    few = np.arange(_FEW_LEFT)[:, None]
    is_possible = few <= capacity  # a tiny station lacks some of these states
    few = np.minimum(few, capacity)
    few_bikes = chances[few, chains] * is_possible
    few_docks = chances[capacity - few, chains] * is_possible
    return np.cumsum(np.stack([few_bikes, few_docks], axis=1), axis=0)


def _mean_between_ends(chances: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """The mean stock of each chain, given that it is neither empty nor full."""
    stock = np.arange(len(chances))[:, None]
    inside = (chances + 1e-20) * (stock > 0) * (stock < capacity)
    return (inside * stock).sum(axis=0) / np.maximum(inside.sum(axis=0), 1e-30)


def _quantile(chances: np.ndarray, capacity: np.ndarray, level: float) -> np.ndarray:
    states_below = (np.cumsum(chances, axis=0) < level).sum(axis=0)
    return np.minimum(states_below, capacity)
