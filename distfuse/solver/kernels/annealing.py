"""The kernel that improves the vans' routes by simulated annealing. `docks/routes/search.py` explains its arrays.

A route is an array with a row for each stop: the station, and the bicycles that the van leaves there, which are
negative if it takes some. Any such array is made feasible by `_drive`, so no change has to keep it so.
"""

import math
from typing import NamedTuple

import numpy as np

from distfuse.solver.kernels.compiler import inlined, kernel

STATION, AMOUNT = 0, 1
NOBODY = -1
DRAWS = 8  # random numbers for each change


class Roads(NamedTuple):
    """What is the same for every van. The first places are the stations, and times are in minutes."""

    values: np.ndarray  # stations x times x amounts: the worth of a stop, with the amount 0 in the middle
    best: np.ndarray  # stations x times: the amount that is worth most
    promising: np.ndarray  # stations to try, of which the better ones come more often
    nearby: np.ndarray  # places x a few: the nearest stations
    travel: np.ndarray  # places x places
    slot_minutes: float  # between two times of the tables
    stop_minutes: float
    bike_minutes: float
    minute_price: float


class Shifts(NamedTuple):
    """Arrays by van."""

    first_place: np.ndarray
    last_place: np.ndarray  # NOBODY if it need not return
    start: np.ndarray
    end: np.ndarray
    load: np.ndarray
    capacity: np.ndarray


class Routes(NamedTuple):
    stops: np.ndarray  # vans x the most stops x (STATION, AMOUNT)
    length: np.ndarray
    worth: np.ndarray
    van_of: np.ndarray  # by station: the van that stops there, or NOBODY


@inlined
def _drive(roads: Roads, shifts: Shifts, van: int, route: np.ndarray, length: int) -> tuple[int, float]:
    """Cut the amounts to what the van can carry and the route to its shift, in place. Return its length and worth."""
    place = shifts.first_place[van]
    time = float(shifts.start[van])
    load = shifts.load[van]
    middle = roads.values.shape[2] // 2
    worth = 0.0
    way_back = 0.0
    kept = 0
    for at in range(length):
        station = route[at, STATION]
        amount = max(min(route[at, AMOUNT], load), load - shifts.capacity[van])
        if amount == 0:
            continue
        arrival = time + roads.travel[place, station]
        leaving = arrival + roads.stop_minutes + roads.bike_minutes * abs(amount)
        from_here = roads.travel[station, shifts.last_place[van]] if shifts.last_place[van] != NOBODY else 0.0
        if leaving + from_here > shifts.end[van]:
            break
        slot = int(arrival / roads.slot_minutes)
        later = arrival / roads.slot_minutes - slot
        worth += (1 - later) * roads.values[station, slot, middle + amount]
        worth += later * roads.values[station, slot + 1, middle + amount]
        route[kept, STATION] = station
        route[kept, AMOUNT] = amount
        kept += 1
        place = station
        time = leaving
        load -= amount
        way_back = from_here
    return kept, worth - roads.minute_price * (time + way_back - shifts.start[van])


@inlined
def _copy(source: np.ndarray, target: np.ndarray, length: int) -> None:
    for at in range(length):
        target[at, STATION] = source[at, STATION]
        target[at, AMOUNT] = source[at, AMOUNT]


@inlined
def _insert(route: np.ndarray, length: int, position: int, station: int, amount: int) -> int:
    for at in range(length, position, -1):
        route[at, STATION] = route[at - 1, STATION]
        route[at, AMOUNT] = route[at - 1, AMOUNT]
    route[position, STATION] = station
    route[position, AMOUNT] = amount
    return length + 1


@inlined
def _remove(route: np.ndarray, length: int, position: int) -> int:
    for at in range(position, length - 1):
        route[at, STATION] = route[at + 1, STATION]
        route[at, AMOUNT] = route[at + 1, AMOUNT]
    return length - 1


@inlined
def _reverse(route: np.ndarray, first: int, last: int) -> None:
    while first < last:
        for column in (STATION, AMOUNT):
            route[first, column], route[last, column] = route[last, column], route[first, column]
        first += 1
        last -= 1


@inlined
def _station_near(roads: Roads, place: int, draw: float) -> int:
    """Draw a station: mostly one of the place's nearest, and otherwise a promising one anywhere."""
    if draw < 0.25:
        return roads.promising[int(4 * draw * len(roads.promising))]
    rank = ((draw - 0.25) / 0.75) ** 2
    return roads.nearby[place, int(rank * roads.nearby.shape[1])]


@inlined
def _changed(
    roads: Roads, shifts: Shifts, van: int, route: np.ndarray, length: int, draws: np.ndarray
) -> tuple[int, int, int]:
    """Make one random change, in place. Return the length, and up to two stations that it has added, or NOBODY."""
    kind = draws[0]
    here = int(draws[1] * length)
    there = int(draws[2] * length)  # a second stop, which may make up for the first one's bicycles
    makes_up = length > 0 and draws[3] < 0.6

    if kind < 0.5 or length == 0:
        is_replacement = kind < 0.15 and length > 0
        position = here if is_replacement else int(draws[1] * (length + 1))
        before = route[position - 1, STATION] if position else shifts.first_place[van]
        station = _station_near(roads, before, draws[4])
        time = shifts.start[van] + (shifts.end[van] - shifts.start[van]) * (position + 0.5) / (length + 1)
        amount = roads.best[station, int(time / roads.slot_minutes)]
        if draws[6] < 0.4:  # fewer than the station would like may suit the van better
            amount = np.sign(amount) * (1 + int(abs(amount) * draws[6] / 0.4))
        if is_replacement:
            route[position, STATION] = station
            if makes_up:
                route[there, AMOUNT] += route[position, AMOUNT] - amount
                route[position, AMOUNT] = amount
            return length, station, NOBODY
        if kind < 0.35 and length > 0:
            if makes_up:
                route[there, AMOUNT] -= amount
            return _insert(route, length, position, station, amount), station, NOBODY
        # A pair: the one at which bicycles are taken comes first.
        partner = _station_near(roads, station, draws[5])
        taken = abs(amount)
        length = _insert(route, length, position, partner if amount < 0 else station, taken)
        return _insert(route, length, position, station if amount < 0 else partner, -taken), station, partner

    if kind < 0.6:
        if makes_up:
            route[there, AMOUNT] += route[here, AMOUNT]
        length = _remove(route, length, here)
    elif kind < 0.8:
        step = (1 + int(3 * draws[4] ** 2)) * (1 if draws[5] < 0.5 else -1)
        route[here, AMOUNT] += step
        if makes_up:
            route[there, AMOUNT] -= step
    elif kind < 0.92:
        station = route[here, STATION]
        amount = route[here, AMOUNT]
        length = _insert(route, _remove(route, length, here), there, station, amount)
    else:
        _reverse(route, min(here, there), max(here, there))
    return length, NOBODY, NOBODY


@inlined
def _stops_at(route: np.ndarray, length: int, station: int) -> int:
    times = 0
    for at in range(length):
        times += route[at, STATION] == station
    return times


@inlined
def _adopt(routes: Routes, van: int, route: np.ndarray, length: int, worth: float) -> None:
    for at in range(routes.length[van]):
        if routes.van_of[routes.stops[van, at, STATION]] == van:
            routes.van_of[routes.stops[van, at, STATION]] = NOBODY
    _copy(route, routes.stops[van], length)
    for at in range(length):
        routes.van_of[route[at, STATION]] = van
    routes.length[van] = length
    routes.worth[van] = worth


@inlined
def _keep_if_better(routes: Routes, best: Routes) -> None:
    if routes.worth.sum() > best.worth.sum():
        for van in range(len(routes.length)):
            _adopt(best, van, routes.stops[van], routes.length[van], routes.worth[van])


@kernel
def anneal(
    roads: Roads,
    shifts: Shifts,
    routes: Routes,
    best: Routes,
    vans: np.ndarray,
    temperatures: np.ndarray,
    draws: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Try one change at each temperature, to the route of each of these `vans` in turn.

    A van may take over a station from another of them. No station gets two stops. Whenever the routes are worth more
    than the `best`, they are copied there. `scratch` holds two routes.
    """
    ours = scratch[0]
    theirs = scratch[1]
    for attempt in range(len(temperatures)):
        van = vans[attempt % len(vans)]
        _copy(routes.stops[van], ours, routes.length[van])
        length, added, partner = _changed(roads, shifts, van, ours, routes.length[van], draws[attempt])
        if partner != NOBODY and (partner == added or routes.van_of[partner] != NOBODY):
            continue
        other = NOBODY if added == NOBODY else routes.van_of[added]
        if other == van:
            if _stops_at(ours, length, added) > 1:
                continue
            other = NOBODY
        if other != NOBODY and len(vans) == 1:
            continue

        length, worth = _drive(roads, shifts, van, ours, length)
        gain = worth - routes.worth[van]
        their_length = 0
        their_worth = 0.0
        if other != NOBODY:
            their_length = routes.length[other]
            _copy(routes.stops[other], theirs, their_length)
            for at in range(their_length):
                if theirs[at, STATION] == added:
                    theirs[at, AMOUNT] = 0
            their_length, their_worth = _drive(roads, shifts, other, theirs, their_length)
            gain += their_worth - routes.worth[other]

        has_room = length + 2 <= len(ours)
        if has_room and gain >= temperatures[attempt] * math.log(1 - draws[attempt, 7]):
            if other != NOBODY:
                _adopt(routes, other, theirs, their_length, their_worth)
            _adopt(routes, van, ours, length, worth)
            if gain > 0:
                _keep_if_better(routes, best)
