"""What a stop would save, by its station, its time and the bicycles that it moves.

Backwards, the chain gives the failures to expect from each time on, for each stock. Forwards, it gives the chance of
each stock then, if no van has come. A stop moves every such stock by its amount.
"""

from dataclasses import dataclass

import numpy as np

from distfuse.docks.risk.chain import ChainRates, Chains, advance, groups, losses_backwards

SLOT_MINUTES = 15


@dataclass(frozen=True)
class StopValues:
    """Arrays of stations x times x amounts. The times are SLOT_MINUTES apart, and the amount 0 is in the middle."""

    saved: np.ndarray  # trips and returns
    short: np.ndarray  # the bicycles of the amount that will not be there, or will find no dock

    @classmethod
    def of(cls, left: np.ndarray, rates: ChainRates, counts_returns: np.ndarray, times: int, most: int) -> "StopValues":
        """`rates` has a step for each slot in which failures count. A van comes in the first `times`, with `most`."""
        chains = Chains.of(left, rates)
        amounts = np.arange(-most, most + 1)
        saved = np.zeros((len(chains.bikes), times, len(amounts)), np.float32)
        short = np.zeros(saved.shape, np.float32)
        for group in groups(chains.capacity, chains.rates):
            capacity = chains.capacity[group]
            of_group = chains.rates.of(group)
            chances = _chances_without_vans(chains.bikes[group], capacity, of_group, times)
            backwards = [losses.sum(axis=0) for losses in losses_backwards(capacity, of_group, counts_returns[group])]
            failures = np.array(backwards[::-1][:times], np.float32)
            by_shift = _by_shift(chances, failures, capacity, amounts)
            saved[group], short[group] = (_in_bicycles(table, chains.unit[group], amounts) for table in by_shift)
        return cls(saved, short)

    def saved_at(self, station: int, minute: float, amount: int) -> float:
        by_time = self.saved[station, :, self.saved.shape[2] // 2 + amount]
        return float(np.interp(minute / SLOT_MINUTES, np.arange(len(by_time)), by_time))


def _chances_without_vans(bikes: np.ndarray, capacity: np.ndarray, rates: ChainRates, times: int) -> np.ndarray:
    """times x states x chains."""
    chances = [(np.arange(capacity.max() + 1)[:, None] == bikes).astype(np.float32)]
    for step in range(times - 1):
        chances.append(advance(chances[-1], capacity, rates.departures[step], rates.arrivals[step]))
    return np.array(chances, np.float32)


def _by_shift(chances: np.ndarray, failures: np.ndarray, capacity: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return what each shift of the stock saves and how far it falls short, as those two x chains x times x shifts."""
    stock = np.arange(chances.shape[1])[:, None]
    columns = np.arange(len(capacity))
    without_stop = (chances * failures).sum(axis=1)
    tables = np.zeros((2, len(capacity), len(chances), len(shifts)), np.float32)
    for at, shift in enumerate(shifts):
        after = np.clip(stock + shift, 0, capacity)
        tables[0, :, :, at] = (without_stop - (chances * failures[:, after, columns]).sum(axis=1)).T
        tables[1, :, :, at] = (chances * np.abs(stock + shift - after).astype(np.float32)).sum(axis=1).T
    return tables


def _in_bicycles(table: np.ndarray, unit: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Convert the rows of the chains that count in units of several bicycles, in place."""
    for chain in np.flatnonzero(unit > 1):
        table[chain] = [unit[chain] * np.interp(amounts / unit[chain], amounts, by_shift) for by_shift in table[chain]]
    return table
