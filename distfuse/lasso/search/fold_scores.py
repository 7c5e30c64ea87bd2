"""The score of every fit so far, by point and fold, and the choice of the best point from them."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from distfuse.lasso.candidates import COLUMNS, Candidate
from distfuse.lasso.search.folds import FOLDS
from distfuse.solver.convergence import SolverStatus

TYPES = {
    **dict.fromkeys(COLUMNS, float),
    "fold": int,
    "mspr": float,
    "deviance": float,
    "status": str,
    "iterations": int,
}


def table_of(rows: Iterable[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows), columns=list(TYPES)).astype(TYPES)
    return table.sort_values([*COLUMNS, "fold"], ignore_index=True)


class FoldScores:
    def __init__(self, metric: str) -> None:
        self.metric = metric
        self._rows: dict[tuple[Candidate, int], dict[str, Any]] = {}

    def add(self, table: pd.DataFrame) -> None:
        for row in table.to_dict("records"):
            radius, *weights = (row[name] for name in COLUMNS)
            fit = Candidate(None if math.isnan(radius) else radius, *weights), row["fold"]
            if not self.has(*fit):
                self._rows[fit] = row

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, candidate: Candidate, fold: int, rough_too: bool = False) -> bool:
        return (candidate, fold) in self._rows and (rough_too or not self._rows[candidate, fold].get("rough"))

    def table(self, candidates: Iterable[Candidate]) -> pd.DataFrame:
        return table_of(self._rows[candidate, fold] for candidate in set(candidates) for fold in FOLDS)

    def score(self, candidate: Candidate) -> float:
        score = sum(self._rows[candidate, fold][self.metric] for fold in FOLDS) / len(FOLDS)
        return score if math.isfinite(score) else math.inf

    def converged(self, candidate: Candidate) -> bool:
        return all(self._rows[candidate, fold]["status"] == SolverStatus.CONVERGED for fold in FOLDS)

    def best(self, candidates: Iterable[Candidate]) -> Candidate:
        """A point with an unconverged fold wins only if all have one."""
        return min(candidates, key=lambda candidate: (not self.converged(candidate), self.score(candidate)))
