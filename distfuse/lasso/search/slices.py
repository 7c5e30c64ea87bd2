"""Cutting the fits that a search needs into slices, one for each trial, and storing what the trials report.

A slice is a run of neighbouring points on one fold and one radius, so each of its fits starts warm from the last.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import pyarrow as pa

from distfuse.data.runs import Run
from distfuse.lasso.candidates import Candidate
from distfuse.lasso.search.fold_scores import TYPES, FoldScores, columns_of
from distfuse.lasso.search.screening import Screening
from distfuse.progress import Progress

# Long slices start warm more often. Short ones lose less when they are cut off, and keep more cores busy.
LONGEST_SLICE = 50
SHORTEST_SLICE = 4
SLICES_FOR_A_CLUSTER = 300


class SliceQueue:
    """Each search yields rounds of candidates, and finds their scores in `results` when it goes on."""

    def __init__(
        self,
        searches: Sequence[Iterator[list[Candidate]]],
        results: FoldScores,
        run: Run,
        progress: Progress,
        wide: bool,
        screening: Screening,
        on_scored: Callable[[list[Candidate]], None] = lambda _: None,
    ) -> None:
        """`on_scored` is given the points whose last fold has just come in."""
        self._on_scored = on_scored
        self._searches = searches
        self._results = results
        self._run = run
        self._progress = progress
        self._wide = wide
        self._screening = screening
        self._rounds: list[list[Candidate]] = []
        self._reported: defaultdict[str, dict[int, dict[str, Any]]] = defaultdict(dict)
        self._slices = 0

    def next_round(self) -> list[dict[str, Any]]:
        """Return the next slices to fit, or none when every search has ended."""
        slices = self._unfinished()
        while not slices:
            rounds = [next(search, None) for search in self._searches]
            self._rounds = [candidates for candidates in rounds if candidates is not None]
            if not self._rounds:
                break
            slices = self._unfinished()
        self._progress.expect(sum(len(piece["weights"]) for piece in slices))
        # The largest graphs first, so that no core is left alone with one at the end. All the folds of some points
        # come together, so that their mean is known early.
        return sorted(slices, key=lambda piece: (-(piece["radius"] or 0), piece["weights"][0]))

    def _unfinished(self) -> list[dict[str, Any]]:
        """Return slices for the fits that the current rounds still lack."""
        needed = defaultdict[bool, list[tuple[int, Candidate]]](list)
        for candidates in self._rounds:
            fits, rough = self._screening.next_fits(_walking_order(candidates), self._results)
            needed[rough] += fits
        slices = []
        for rough, fits in needed.items():
            distinct = list(dict.fromkeys(fits))  # searches may share points
            slices += [piece | {"rough": rough} for piece in self._cut(distinct)]
        return slices

    def _cut(self, fits: list[tuple[int, Candidate]]) -> list[dict[str, Any]]:
        """Cut the fits of each fold and radius into slices of nearly equal length."""
        length = LONGEST_SLICE
        if self._wide:
            length = min(max(len(fits) // SLICES_FOR_A_CLUSTER, SHORTEST_SLICE), LONGEST_SLICE)
        slices = []
        for (fold, radius), group in groupby(fits, lambda fit: (fit[0], fit[1].radius)):
            weights = [list(candidate[1:]) for _, candidate in group]
            count = math.ceil(len(weights) / length)
            size = math.ceil(len(weights) / count)
            graph = "edges" if radius is None else f"{radius:g}m"
            for first in range(0, len(weights), size):
                self._slices += 1
                name = f"fold{fold}_{graph}_slice{self._slices}"
                slices.append({"name": name, "fold": fold, "radius": radius, "weights": weights[first : first + size]})
        return slices

    def report(self, config: dict[str, Any], row: dict[str, Any]) -> bool:
        """Take one fit's row, and return whether it finishes its slice, which is then stored."""
        rows = self._reported[config["name"]]
        self._progress.advance(row["position"] not in rows)
        rows[row["position"]] = row
        if len(rows) < len(config["weights"]):
            return False
        finished = [fit | {"rough": config["rough"]} for fit in self._reported.pop(config["name"]).values()]
        self._run.keep("fits", pa.table(columns_of(finished, TYPES | {"rough": bool})))
        points = [self._results.add_row(fit) for fit in finished]
        self._on_scored([point for point in points if self._results.is_complete(point)])
        return True


def _walking_order(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Order the points to and fro along lambda_n, so that each fit starts from a near neighbour."""

    def line(candidate: Candidate) -> tuple[float, float, float]:
        return candidate.radius or 0, candidate.lasso, candidate.hour

    ordered = []
    lines = groupby(sorted(candidates, key=line), line)
    for number, (_, members) in enumerate(lines):
        ordered += sorted(members, key=lambda candidate: candidate.network, reverse=number % 2 == 1)
    return ordered
