"""A station's stock as a birth-death chain on 0 to its capacity: a return adds a bicycle, and a departure takes one.

Many chains are advanced side by side, as the columns of an array of states x chains.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

CHAINS_AT_ONCE = 2048
MOST_LEFT = 100  # states on either side of the first one, since more would make the chain slow
REACH_SDS = 4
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

    def mirrored(self) -> "ChainRates":
        """The rates of the chains whose stock is the free docks."""
        return ChainRates(departures=self.arrivals, arrivals=self.departures, fills=self.drains, drains=self.fills)

    def trips_times(self, departures: np.ndarray | float, arrivals: np.ndarray | float) -> "ChainRates":
        return replace(self, departures=self.departures * departures, arrivals=self.arrivals * arrivals)

    def _map(self, change: Callable[[np.ndarray], np.ndarray]) -> "ChainRates":
        return ChainRates(
            departures=change(self.departures),
            arrivals=change(self.arrivals),
            fills=change(self.fills),
            drains=change(self.drains),
        )


@dataclass(frozen=True)
class Chains:
    """Stations as chains of a bounded length.

    Bicycles or docks that the trips cannot reach are left out. If too many remain, one state stands for a `unit` of
    several bicycles, and one event for as many trips.
    """

    bikes: np.ndarray  # in units
    capacity: np.ndarray
    unit: np.ndarray
    rates: ChainRates

    @classmethod
    def of(cls, left: np.ndarray, rates: ChainRates) -> "Chains":
        """`left` is the stations' bicycles above their free docks."""
        net_outflow = np.cumsum(rates.departures - rates.arrivals, axis=0)
        noise = REACH_SDS * np.sqrt(np.cumsum(rates.departures + rates.arrivals, axis=0))
        reach = np.stack([noise + net_outflow, noise - net_outflow]).max(axis=1)
        unit = np.maximum(np.ceil(np.minimum(left, reach).max(axis=0) / MOST_LEFT), 1).astype(int)
        bikes, docks = np.minimum(-(-left // unit), MOST_LEFT)
        return cls(bikes=bikes, capacity=bikes + docks, unit=unit, rates=rates.trips_times(1 / unit, 1 / unit))

    def mirrored(self) -> "Chains":
        return replace(self, bikes=self.capacity - self.bikes, rates=self.rates.mirrored())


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


def distributions(
    bikes: np.ndarray, capacity: np.ndarray, rates: ChainRates, stays_empty: bool = False
) -> Iterator[np.ndarray]:
    """The chances of each stock after each step, with the vans' usual visits.

    If it `stays_empty`, the chance of no bicycle is that of having had none at any time.
    """
    stock = np.arange(capacity.max() + 1)[:, None]
    share = (stock / capacity).astype(np.float32)
    is_low = (share < VAN_ZONE) & (stock >= stays_empty)
    is_high = share > 1 - VAN_ZONE
    left_by_van = np.exp(-0.5 * ((share - 0.5) / VAN_SPREAD) ** 2) * (share <= 1) * (stock >= stays_empty)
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
        chances = advance(chances, capacity, rates.departures[step], rates.arrivals[step], stays_empty)
        chances = after_vans(chances, visited)
        yield chances


def expected_losses(capacity: np.ndarray, rates: ChainRates, counts_returns: np.ndarray | bool = True) -> np.ndarray:
    """The departures that find no bicycle and the returns that find no dock, for each first stock, if no van comes.

    The result is the two x states x chains.
    """
    *_, from_first_step = losses_backwards(capacity, rates, counts_returns)
    return from_first_step


def losses_backwards(
    capacity: np.ndarray, rates: ChainRates, counts_returns: np.ndarray | bool
) -> Iterator[np.ndarray]:
    """Yield the `expected_losses` from the start of the last step on, then from that of the one before, and so on."""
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
        yield losses
