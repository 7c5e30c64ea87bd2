"""The score of every fit so far, by point and fold, and the choice of the best point from them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from distfuse.lasso.candidates import COLUMNS, Candidate
from distfuse.solver.problem.convergence import Termination

TYPES: dict[str, type] = {
    **dict.fromkeys(COLUMNS, float),
    "fold": int,
    "mspr": float,
    "deviance": float,
    "status": str,
    "iterations": int,
}


def columns_of(rows: Sequence[dict[str, Any]], types: dict[str, type]) -> dict[str, np.ndarray]:
    """Turn rows into columns, sorted by point and fold. Pandas is too slow for this, which is done for every slice."""
    columns: dict[str, np.ndarray] = {
        name: np.array([row.get(name) for row in rows], kind) for name, kind in types.items()
    }
    order = np.lexsort([columns[name] for name in reversed([*COLUMNS, "fold"])])
    return {name: values[order] for name, values in columns.items()}


def table_of(rows: Iterable[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(columns_of(list(rows), TYPES))


class FoldScores:
    def __init__(self, metric: str, folds: range) -> None:
        self.folds = folds
        self.metric = metric
        self._rows: dict[tuple[Candidate, int], dict[str, Any]] = {}

    def add(self, table: pd.DataFrame) -> None:
        for row in table.to_dict("records"):
            self.add_row(row)

    def add_row(self, row: dict[str, Any]) -> Candidate:
        """Keep a fit's row, unless a precise one is there already. Returns its point."""
        radius, *weights = (row[name] for name in COLUMNS)
        candidate = Candidate(None if pd.isna(radius) else radius, *weights)
        if not self.has(candidate, row["fold"]):
            self._rows[candidate, row["fold"]] = row
        return candidate

    def is_complete(self, candidate: Candidate) -> bool:
        return all(self.has(candidate, fold, rough_too=True) for fold in self.folds)

    def complete_points(self) -> list[Candidate]:
        return [point for point in dict.fromkeys(point for point, _ in self._rows) if self.is_complete(point)]

    def rows_of(self, candidate: Candidate) -> list[dict[str, Any]]:
        return [self._rows[candidate, fold] for fold in self.folds]

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, candidate: Candidate, fold: int, rough_too: bool = False) -> bool:
        row = self._rows.get((candidate, fold))
        return row is not None and (rough_too or not row.get("rough"))

    def table(self, candidates: Iterable[Candidate]) -> pd.DataFrame:
        return table_of(self._rows[candidate, fold] for candidate in set(candidates) for fold in self.folds)

    def score(self, candidate: Candidate) -> float:
        score = sum(self._rows[candidate, fold][self.metric] for fold in self.folds) / len(self.folds)
        return score if math.isfinite(score) else math.inf

    def converged(self, candidate: Candidate) -> bool:
        return all(self._rows[candidate, fold]["status"] == Termination.CONVERGED for fold in self.folds)

    def ranked(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        """Sort the points by their scores, with those that have an unconverged fold last."""
        return sorted(candidates, key=lambda candidate: (not self.converged(candidate), self.score(candidate)))

    def best(self, candidates: Iterable[Candidate]) -> Candidate:
        return self.ranked(candidates)[0]
