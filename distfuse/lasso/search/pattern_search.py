"""Choosing the points to try: every combination of the lists given, and a pattern search for the rest.

The search moves on a lattice of powers of two, from a start that follows from the data. It probes both ways along each
axis that has no list, moves along the combined gains for as long as the score improves, and halves its stride when no
probe is better.
"""

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from functools import partial

import numpy as np

from distfuse.data.checks import has_coordinates
from distfuse.lasso.candidates import COLUMNS, Candidate, typical_weights
from distfuse.lasso.search.fold_scores import FoldScores
from distfuse.lasso.search.grid import GridValues
from distfuse.lasso.training import Training
from distfuse.stats.graph import mean_degree
from distfuse.stats.radii import recommended_radius, useful_radii

STEPS_PER_DOUBLING = 4
STRIDES = (8, 4, 2)  # factors of 4, 2 and the root of 2
FARTHEST = 12 * STEPS_PER_DOUBLING
WORTHWHILE = 2e-4  # a smaller relative gain is no reason to keep going
RADIUS, LASSO, NETWORK, HOUR = range(4)

Place = tuple[int, ...]  # positions in the lists given, or steps from the start
Steps = Generator[list[Candidate], None, Place]  # yields points to score, and returns where it ends


class PatternSearch:
    """One search. Its `rounds` yield points, and it reads their scores from `results` before it goes on."""

    def __init__(self, lists: GridValues, training: Training, results: FoldScores) -> None:
        self._results = results
        self._tried: dict[Place, Candidate] = {}
        lists = lists.for_rows(training.rows)
        inputs = training.inputs
        stations = inputs.dataset.stations
        self._given = [lists.radius, lists.lasso, lists.network, lists.hour]
        if not (has_coordinates(stations) or inputs.own_graph):
            self._given[NETWORK] = self._given[NETWORK] or (0.0,)
        if training.design.layout.steps == 1:
            self._given[HOUR] = self._given[HOUR] or (0.0,)
        self._open = [axis for axis, values in enumerate(self._given) if values is None]
        self._start = [len(values or ()) // 2 for values in self._given]
        self._radii: list[float | None]
        if lists.radius:
            self._radii = list(lists.radius)
        elif inputs.own_graph:
            self._radii = [None]
        else:
            self._radii = list(useful_radii(stations))
            self._start[RADIUS] = self._radii.index(recommended_radius(stations))

        if inputs.own_graph:
            strengths = [inputs.own_graph.mean_strength]
        else:
            strengths = [max(mean_degree(stations, radius or 0), 1) for radius in self._radii]
        self._typical = [typical_weights(training.noise, strength) for strength in strengths]  # by radius

    @property
    def candidates(self) -> list[Candidate]:
        return list(self._tried.values())

    @property
    def best(self) -> Candidate:
        return self._results.best(self.candidates)

    def edges_reached(self) -> list[str]:
        """Name the lists given whose first or last value is the best, where a further value is possible."""
        return [
            f"{name} {value:.4g}"
            for name, value, given in zip(COLUMNS, self.best, self._given, strict=True)
            if given and len(given) > 1 and value and value in (given[0], given[-1])
        ]

    def rounds(self) -> Iterator[list[Candidate]]:
        """Yield the points to score, a round at a time."""
        place = yield from self._best_of(self._across_lists(tuple(self._start)))
        if not self._open:
            return
        for stride in STRIDES:
            place = yield from self._descend(place, partial(self._improve, stride=stride))
            place = yield from self._best_of(self._across_lists(place))
        if LASSO in self._open and HOUR in self._open:
            yield from self._descend(place, self._follow_valley)

    def _descend(self, place: Place, move: Callable[[Place], Steps]) -> Steps:
        """Repeat a move for as long as it brings a worthwhile gain."""
        while True:
            before = self._score(place)
            place = yield from move(place)
            if not self._score(place) < before * (1 - WORTHWHILE):
                return place

    def _follow_valley(self, place: Place) -> Steps:
        """Move lambda and lambda_h together. They act on the same values, so a narrow valley keeps their ratio."""
        along = [self._moved(place, {LASSO: step, HOUR: step}) for step in (-STRIDES[-1], STRIDES[-1])]
        best = yield from self._best_of([place, *along])
        if best == place:
            return place
        return (yield from self._improve(best, STRIDES[-1]))

    def _improve(self, place: Place, stride: int) -> Steps:
        """Probe both ways along each axis, then leap along the combined gains, further each time that it pays."""
        axes = [axis for axis, given in enumerate(self._given) if given is None or len(given) > 1]
        units = {axis: stride if axis in self._open and axis != RADIUS else 1 for axis in axes}
        probes = {axis: [self._moved(place, {axis: sign * unit}) for sign in (-1, 1)] for axis, unit in units.items()}
        best = yield from self._best_of([place, *itertools.chain(*probes.values())])
        leap = {}
        for axis, (low, high) in probes.items():
            leap[axis] = units[axis] * _descent(self._score(low), self._score(place), self._score(high))
        for length in (1, 2, 4):
            # Along a list, the leap is never longer than one position.
            steps = {axis: step * length if units[axis] > 1 else step for axis, step in leap.items()}
            before = self._score(best)
            best = yield from self._best_of([best, self._moved(place, steps)])
            if not self._score(best) < before * (1 - WORTHWHILE):
                break
        return best

    def _across_lists(self, place: Place) -> list[Place]:
        """Return every combination of the lists given, with the open axes as they are at this place."""
        ranges = [range(len(given)) if given else [at] for given, at in zip(self._given, place, strict=True)]
        return list(itertools.product(*ranges))

    def _moved(self, place: Place, steps: dict[int, float]) -> Place:
        moved = list(place)
        for axis, step in steps.items():
            listed = self._radii if axis == RADIUS else self._given[axis]
            low, high = (0, len(listed) - 1) if listed else (-FARTHEST, FARTHEST)
            moved[axis] = min(max(place[axis] + round(step), low), high)
        return tuple(moved)

    def _best_of(self, places: list[Place]) -> Steps:
        """Have these places scored, and return the best."""
        candidates = {self._tried.setdefault(place, self._candidate(place)): place for place in places}
        yield list(candidates)
        return candidates[self._results.best(candidates)]

    def _score(self, place: Place) -> float:
        return self._results.score(self._tried[place])

    def _candidate(self, place: Place) -> Candidate:
        typical = self._typical[place[RADIUS]]
        starts = {LASSO: typical.lasso, NETWORK: typical.network, HOUR: typical.hour}
        weights = []
        for axis, start in starts.items():
            if given := self._given[axis]:
                weights.append(given[place[axis]])
            else:
                weight = start * 2 ** (place[axis] / STEPS_PER_DOUBLING)
                weights.append(float(f"{weight:.3g}"))
        return Candidate(self._radii[place[RADIUS]], *weights)


def _descent(low: float, middle: float, high: float) -> float:
    """Return where a parabola through three equally spaced scores is lowest, within one space of the middle."""
    bend = low - 2 * middle + high
    if not math.isfinite(bend) or low == high:
        return 0.0
    return float(np.clip((low - high) / (2 * bend), -1, 1)) if bend > 0 else math.copysign(1, low - high)
