"""A station's stock as a birth-death chain on 0 to its capacity: a return adds a bicycle, and a departure takes one.

Many chains are advanced side by side, as the columns of an array of states x chains.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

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
    drains: np.ndarray  # and to one that is nearly full

    def of(self, chains: np.ndarray) -> "ChainRates":
        """The rates of these chains alone, in single precision."""
        return self._map(lambda rates: rates[:, chains].astype(np.float32))

    def first_steps(self, steps: int) -> "ChainRates":
        return self._map(lambda rates: rates[:steps])

    def swapped_where(self, swap: np.ndarray) -> "ChainRates":
        """With departures and arrivals exchanged in some chains, whose stock is then the free docks. Vans are not."""
        return replace(
            self,
            departures=np.where(swap, self.arrivals, self.departures),
            arrivals=np.where(swap, self.departures, self.arrivals),
        )

    def _map(self, change: Callable[[np.ndarray], np.ndarray]) -> "ChainRates":
        return ChainRates(
            departures=change(self.departures),
            arrivals=change(self.arrivals),
            fills=change(self.fills),
            drains=change(self.drains),
        )


def groups(capacity: np.ndarray, rates: ChainRates) -> Iterator[np.ndarray]:
    """The positions of chains that need about as many states and terms, and so waste little when advanced together."""
    size_class = np.log2(capacity + 1).round()
    most_events = (rates.departures + rates.arrivals).max(axis=0)
    order = np.lexsort((most_events, size_class))
    class_starts = np.flatnonzero(np.diff(size_class[order])) + 1
    for chains in np.split(order, class_starts):
        if len(chains):
            yield from np.array_split(chains, math.ceil(len(chains) / CHAINS_AT_ONCE))


def _poisson_weights(events: np.ndarray) -> Iterator[np.ndarray]:
    """The Poisson probabilities of 0, 1, 2... events. Each chain's stop where its own tail is negligible."""
    last = events + 4.5 * np.sqrt(events) + 3
    log_events = np.log(events)
    log_weight = -events
    for number in range(int(last.max()) + 1):
        yield np.exp(log_weight) * (number <= last)
        log_weight = log_weight + log_events - np.float32(np.log(number + 1))


def _jump_chances(
    capacity: np.ndarray, departures: np.ndarray, arrivals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The events in all, and the chances that one takes the stock down from s + 1 to s, and up from s to s + 1."""
    events = departures + arrivals + np.float32(1e-9)
    has_room = np.arange(capacity.max())[:, None] < capacity
    down = has_room * (departures / events)
    up = has_room * (arrivals / events)
    return events, down, up


def advance(
    chances: np.ndarray, capacity: np.ndarray, departures: np.ndarray, arrivals: np.ndarray, stays_empty: bool = False
) -> np.ndarray:
    """The distribution of the stock a step later, by uniformisation: a Poisson mixture of the jump chain's powers."""
    events, down, up = _jump_chances(capacity, departures, arrivals)
    if stays_empty:
        up[0] = 0
    power = chances.copy()  # the distribution after 0, 1, 2... events
    result = np.zeros_like(chances)
    for weight in _poisson_weights(events):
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
    is_low = share < VAN_ZONE
    is_high = share > 1 - VAN_ZONE
    left_by_van = np.exp(-0.5 * ((share - 0.5) / VAN_SPREAD) ** 2) * (share <= 1)
    left_by_van /= left_by_van.sum(axis=0)

    def after_vans(chances: np.ndarray, visited: np.ndarray) -> np.ndarray:
        return chances * (1 - visited) + left_by_van * (chances * visited).sum(axis=0)

    chances = (stock == bikes).astype(np.float32)
    for step in range(len(rates.departures)):
        # Half of a step's visits come before its trips and half after, which stands for visits at any moment.
        fill_chance = -np.expm1(-rates.fills[step] / 2)
        drain_chance = -np.expm1(-rates.drains[step] / 2)
        visited = is_low * fill_chance + is_high * drain_chance
        chances = after_vans(chances, visited)
        chances = advance(chances, capacity, rates.departures[step], rates.arrivals[step])
        chances = after_vans(chances, visited)
        yield chances


def expected_losses(capacity: np.ndarray, rates: ChainRates, counts_returns: np.ndarray | bool = True) -> np.ndarray:
    """The departures that find no bicycle and the returns that find no dock, for each first stock, if no van comes.

    The result is the two x states x chains. It is found backwards from the last step.
    """
    stock = np.arange(capacity.max() + 1)[:, None]
    losses = np.zeros((2, len(stock), len(capacity)))
    for departures, arrivals in zip(rates.departures[::-1], rates.arrivals[::-1], strict=True):
        events, down, up = _jump_chances(capacity, departures, arrivals)
        refused_trips = (stock == 0) * departures
        refused_returns = (stock == capacity) * arrivals * counts_returns
        refused = np.stack([refused_trips, refused_returns]) / events  # the chance of either at one event
        after_events = losses  # the losses from this step on, if it has 0, 1, 2... events
        losses = np.zeros_like(losses)
        for weight in _poisson_weights(events):
            losses += weight * after_events
            rise = np.diff(after_events, axis=1)
            after_events = after_events + refused
            after_events[:, :-1] += up * rise
            after_events[:, 1:] -= down * rise
    return losses
