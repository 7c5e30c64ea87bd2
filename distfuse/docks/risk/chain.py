"""A station's stock as a birth-death chain on 0 to its capacity: a return adds a bicycle, and a departure takes one.

Many chains are advanced side by side, as the columns of an array of states x chains.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

CHAINS_AT_ONCE = 2048
VAN_ZONE = 0.25  # vans fill stations with under this share of their capacity, and drain those with as few free docks
VAN_SPREAD = 0.2  # the standard deviation of the share that they leave, about a half


@dataclass(frozen=True)
class ChainRates:
    """The events that are expected in each step, as steps x chains."""

    departures: np.ndarray
    arrivals: np.ndarray
    fills: np.ndarray  # visits by a van, to a station that is nearly empty
    drains: np.ndarray

    def of(self, chains: np.ndarray) -> "ChainRates":
        return ChainRates(*(own[:, chains].astype(np.float32) for own in vars(self).values()))


def groups(capacity: np.ndarray, rates: ChainRates) -> Iterator[np.ndarray]:
    """Chains that need about as many states and terms, and so waste little when they are advanced together."""
    order = np.lexsort(((rates.departures + rates.arrivals).max(axis=0), np.log2(capacity + 1).round()))
    for same in np.split(order, np.flatnonzero(np.diff(np.log2(capacity[order] + 1).round())) + 1):
        yield from np.array_split(same, -(-len(same) // CHAINS_AT_ONCE)) if len(same) else ()


def _terms(events: np.ndarray) -> Iterator[np.ndarray]:
    """The Poisson probabilities of 0, 1, 2... events. Each chain's stop where its own tail is negligible."""
    last, log_events, log_weight = events + 4.5 * np.sqrt(events) + 3, np.log(events), -events
    for number in range(int(last.max()) + 1):
        yield np.exp(log_weight) * (number <= last)
        log_weight = log_weight + log_events - np.float32(np.log(number + 1))


def _jump_chances(
    capacity: np.ndarray, departures: np.ndarray, arrivals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The events in all, and the chances that one takes the stock down from s + 1 to s, and up from s to s + 1."""
    events, inside = departures + arrivals + np.float32(1e-9), np.arange(capacity.max())[:, None] < capacity
    return events, inside * (departures / events), inside * (arrivals / events)


def advance(
    chances: np.ndarray, capacity: np.ndarray, departures: np.ndarray, arrivals: np.ndarray, stays_empty: bool = False
) -> np.ndarray:
    """The distribution of the stock a step later, by uniformisation: a Poisson mixture of the jump chain's powers."""
    events, down, up = _jump_chances(capacity, departures, arrivals)
    up[0] *= not stays_empty
    power, result = chances.copy(), np.zeros_like(chances)
    for weight in _terms(events):
        result += weight * power
        flow = up * power[:-1]
        flow -= down * power[1:]
        power[:-1] -= flow
        power[1:] += flow
    return np.maximum(result, 0) / result.sum(axis=0)


def distributions(bikes: np.ndarray, capacity: np.ndarray, rates: ChainRates) -> Iterator[np.ndarray]:
    """The chances of each stock after each step, with the vans' usual visits."""
    stock = np.arange(capacity.max() + 1)[:, None]
    share = (stock / capacity).astype(np.float32)
    low, high = share < VAN_ZONE, share > 1 - VAN_ZONE
    left = np.exp(-0.5 * ((share - 0.5) / VAN_SPREAD) ** 2) * (share <= 1)
    left /= left.sum(axis=0)
    chances = (stock == bikes).astype(np.float32)
    for departures, arrivals, fills, drains in zip(*vars(rates).values(), strict=True):
        # Half of a step's visits come before its trips and half after, which stands for visits at any moment.
        visited = low * -np.expm1(-fills / 2) + high * -np.expm1(-drains / 2)
        chances = chances * (1 - visited) + left * (chances * visited).sum(axis=0)
        chances = advance(chances, capacity, departures, arrivals)
        chances = chances * (1 - visited) + left * (chances * visited).sum(axis=0)
        yield chances


def expected_losses(capacity: np.ndarray, rates: ChainRates, counts_returns: np.ndarray | bool = True) -> np.ndarray:
    """The departures that find no bicycle and the returns that find no dock, for each first stock, if no van comes.

    The result is the two x states x chains. It is found backwards from the last step.
    """
    stock = np.arange(capacity.max() + 1)[:, None]
    losses = np.zeros((2, len(stock), len(capacity)))
    for departures, arrivals in zip(rates.departures[::-1], rates.arrivals[::-1], strict=True):
        events, down, up = _jump_chances(capacity, departures, arrivals)
        refused = np.stack([(stock == 0) * departures, (stock == capacity) * arrivals * counts_returns]) / events
        after_events, losses = losses, np.zeros_like(losses)
        for weight in _terms(events):
            losses += weight * after_events
            rise = np.diff(after_events, axis=1)
            after_events = after_events + refused
            after_events[:, :-1] += up * rise
            after_events[:, 1:] -= down * rise
    return losses
