"""Choosing the vans' stops, their order and their amounts together.

Each van's route is first annealed alone, among the stations that the earlier ones have left. Then all are annealed
together, and may take stations from one another. The work is a number of attempts and not a time, so that a plan can be
made again.
"""

from dataclasses import dataclass

import numpy as np

from distfuse.docks.routes.values import SLOT_MINUTES, StopValues
from distfuse.solver.kernels.annealing import DRAWS, NOBODY, Roads, Routes, Shifts, anneal

# Prices, in trips saved.
MINUTE_PRICE = 0.005  # of a van's time, so that no drive is made for next to nothing
SHORT_PRICE = 0.3  # of a bicycle that is planned for, and then is not there or finds no dock
MOST_SHORT = 1.0  # bicycles that a stop may expect to fall short by
UNWANTED = -1e3  # the worth of a stop beyond that

NEARBY = 40
PROMISING = 4096
MOST_STOPS = 250
STARTS = 4  # for each van alone, of which the best is kept
ATTEMPTS_ALONE = 100_000
ATTEMPTS_TOGETHER = 300_000  # for each van
ATTEMPTS_AT_ONCE = 50_000
# Temperatures, as shares of the worth of a good stop.
HOT, WARM, COLD = 0.3, 0.1, 0.005


@dataclass(frozen=True)
class FoundRoutes:
    stops: list[np.ndarray]  # for each van: rows of a station, and the bicycles left there or minus those taken
    with_fewer_vans: list[list[np.ndarray]]  # the same for the first van alone, for the first two, and so on
    of_further_van: np.ndarray


def roads_of(values: StopValues, travel: np.ndarray, stop_minutes: float, bike_minutes: float) -> Roads:
    """The first places of `travel` are the stations of the `values`."""
    worth = np.where(values.short > MOST_SHORT, UNWANTED, values.saved - SHORT_PRICE * values.short).astype(np.float32)
    amounts = np.arange(worth.shape[2]) - worth.shape[2] // 2
    best = amounts[(worth - 0.1 * np.abs(amounts)).argmax(axis=2)]
    promise = np.maximum(worth.max(axis=(1, 2)), 1e-3)
    quantiles = (np.arange(PROMISING) + 0.5) / PROMISING
    stations = len(worth)
    to_others = travel[:, :stations] + 1e6 * np.eye(len(travel), stations, dtype=np.float32)
    return Roads(
        values=worth,
        best=best,
        promising=np.searchsorted(np.cumsum(promise) / promise.sum(), quantiles).clip(max=stations - 1),
        nearby=np.ascontiguousarray(np.argsort(to_others, axis=1, kind="stable")[:, :NEARBY]),
        travel=np.ascontiguousarray(travel, np.float32),
        slot_minutes=float(SLOT_MINUTES),
        stop_minutes=float(stop_minutes),
        bike_minutes=float(bike_minutes),
        minute_price=MINUTE_PRICE,
    )


def find_routes(roads: Roads, shifts: Shifts, seed: int) -> FoundRoutes:
    """The last of the `shifts` is not one of the fleet's. It shows what one more van would do."""
    search = _Search(roads, shifts, seed)
    *fleet, further = range(len(shifts.start))
    with_fewer = []
    for van in fleet:
        search.add(van)
        with_fewer.append(search.stops(fleet[: van + 1]))
    search.improve(fleet)
    search.add(further)
    return FoundRoutes(search.stops(fleet), with_fewer[:-1], *search.stops([further]))


def _copy(routes: Routes) -> Routes:
    return Routes(*(array.copy() for array in routes))


class _Search:
    def __init__(self, roads: Roads, shifts: Shifts, seed: int) -> None:
        self._roads = roads
        self._shifts = shifts
        self._random = np.random.default_rng(seed)
        vans = len(shifts.start)
        self._routes = Routes(
            stops=np.zeros((vans, MOST_STOPS, 2), np.int64),
            length=np.zeros(vans, np.int64),
            worth=np.zeros(vans),
            van_of=np.full(len(roads.values), NOBODY),
        )

    def stops(self, vans: list[int]) -> list[np.ndarray]:
        return [self._routes.stops[van, : self._routes.length[van]].copy() for van in vans]

    def add(self, van: int) -> None:
        """Give the van the best of several routes, or none if each is worth less than its time."""
        without = _copy(self._routes)
        for _ in range(STARTS):
            self._anneal(_copy(without), [van], HOT, ATTEMPTS_ALONE)

    def improve(self, vans: list[int]) -> None:
        self._anneal(_copy(self._routes), vans, WARM, ATTEMPTS_TOGETHER * len(vans))

    def _anneal(self, routes: Routes, vans: list[int], warmth: float, attempts: int) -> None:
        """Change these routes, and adopt the best that they have been if it beats ours."""
        temperatures = self._good_stop(vans) * np.geomspace(warmth, COLD, attempts)
        scratch = np.zeros((2, MOST_STOPS, 2), np.int64)
        for first in range(0, attempts, ATTEMPTS_AT_ONCE):
            part = temperatures[first : first + ATTEMPTS_AT_ONCE]
            draws = self._random.random((len(part), DRAWS), np.float32)
            anneal(self._roads, self._shifts, routes, self._routes, np.array(vans), part, draws, scratch)

    def _good_stop(self, vans: list[int]) -> float:
        """The mean worth of the best stops that are open to these vans, about ten for each."""
        is_open = np.isin(self._routes.van_of, [NOBODY, *vans])
        worth = np.sort(self._roads.values[is_open].max(axis=(1, 2)))
        return float(worth[-10 * len(vans) :].mean()) if len(worth) else 0.0
