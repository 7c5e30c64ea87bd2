"""Cutting the fits that a search needs into slices, one for each trial, and storing what the trials report.

A slice is a run of neighbouring points on one fold and one radius, so each of its fits starts warm from the last.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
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
    ) -> None:
        self._searches, self._results, self._run, self._progress, self._wide = searches, results, run, progress, wide
        self._screening, self._rounds = screening, list[list[Candidate]]()
        self._reported: defaultdict[str, dict[int, dict[str, Any]]] = defaultdict(dict)
        self._slices = 0

    def next_round(self) -> list[dict[str, Any]]:
        while not (slices := self._unfinished()):
            self._rounds = [found for search in self._searches if (found := next(search, None)) is not None]
            if not self._rounds:
                break
        self._progress.expect(sum(len(piece["weights"]) for piece in slices))
        # The largest graphs first, so that no core is left alone with one at the end.
        return sorted(slices, key=lambda piece: -(piece["radius"] or 0))

    def _unfinished(self) -> list[dict[str, Any]]:
        needed = defaultdict[bool, list[tuple[int, Candidate]]](list)
        for candidates in self._rounds:
            fits, rough = self._screening.next_fits(_walking_order(candidates), self._results)
            needed[rough] += fits
        return [
            piece | {"rough": rough} for rough, fits in needed.items() for piece in self._cut([*dict.fromkeys(fits)])
        ]

    def _cut(self, fits: list[tuple[int, Candidate]]) -> list[dict[str, Any]]:
        length = LONGEST_SLICE
        if self._wide:
            length = min(max(len(fits) // SLICES_FOR_A_CLUSTER, SHORTEST_SLICE), LONGEST_SLICE)
        slices = []
        for (fold, radius), group in groupby(fits, lambda fit: (fit[0], fit[1].radius)):
            weights = [list(candidate[1:]) for _, candidate in group]
            size = math.ceil(len(weights) / math.ceil(len(weights) / length))
            for first in range(0, len(weights), size):
                self._slices += 1
                name = f"fold{fold}_{'edges' if radius is None else f'{radius:g}m'}_slice{self._slices}"
                slices.append({"name": name, "fold": fold, "radius": radius, "weights": weights[first : first + size]})
        return slices

    def report(self, config: dict[str, Any], row: dict[str, Any]) -> bool:
        rows = self._reported[config["name"]]
        self._progress.advance(row["position"] not in rows)
        rows[row["position"]] = row
        if len(rows) < len(config["weights"]):
            return False
        finished = [own | {"rough": config["rough"]} for own in self._reported.pop(config["name"]).values()]
        self._run.keep("fits", pa.table(columns_of(finished, TYPES | {"rough": bool})))
        for own in finished:
            self._results.add_row(own)
        return True


def _walking_order(candidates: Iterable[Candidate]) -> list[Candidate]:
    """To and fro along lambda_n, so that each fit starts from a near neighbour."""

    def line(candidate: Candidate) -> tuple[float, float, float]:
        return candidate.radius or 0, candidate.lasso, candidate.hour

    lines = groupby(sorted(candidates, key=line), line)
    return [
        candidate
        for number, (_, members) in enumerate(lines)
        for candidate in sorted(members, key=lambda candidate: candidate.network, reverse=number % 2 == 1)
    ]
