"""Dealing the training days into six folds, and fitting the model with one fold left out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distfuse.calendars.week import weekday_of
from distfuse.data.blocks import Blocks
from distfuse.errors import InputError
from distfuse.lasso.candidates import Candidate
from distfuse.lasso.training import Training
from distfuse.solver.admm import Solver
from distfuse.solver.solution import Solution
from distfuse.stats.graph import Graph

FOLDS = range(1, 7)
ROUGH_TOLERANCE = 3e-6


def fold_days(days: np.ndarray) -> dict[int, np.ndarray]:
    """Sort the days by weekday, then date, and deal them out in turn."""
    if len(days) < len(FOLDS):
        raise InputError(
            f"{len(days)} training days are too few for {len(FOLDS)} folds of whole days. "
            "Add days, or lower --holdout-days."
        )
    dealt = days[np.lexsort((days, weekday_of(days)))]
    return {fold: np.sort(dealt[fold - 1 :: len(FOLDS)]) for fold in FOLDS}


class FoldFitter:
    """Fits candidates with one fold left out, keeping whatever the next fit can use again."""

    def __init__(self, training: Training, blocks: Blocks) -> None:
        self._training, self._blocks, self.days = training, blocks, fold_days(training.days)
        self._fold: int | None = None
        self._graph: tuple[float | None, Graph] | None = None

    def solve(self, fold: int, candidate: Candidate, rough: bool = False) -> Solution:
        inputs, changed = self._training.inputs, False
        if fold != self._fold:
            self._fold, self._problem, changed = fold, self._training.problem(self._blocks, self.days[fold]), True
        if self._graph is None or self._graph[0] != candidate.radius:
            self._graph, changed = (candidate.radius, inputs.graph(candidate.radius)), True
        if changed:
            self._solver = Solver(self._problem, self._graph[1])
        stopping = replace(inputs.stopping, tolerance=ROUGH_TOLERANCE) if rough else inputs.stopping
        return self._solver.solve(candidate.penalties, stopping)

    def __call__(self, piece: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """Fit the points of a slice in turn, and yield a row of results for each."""
        fold = piece["fold"]
        held_out = self._training.design.on_days(self.days[fold])
        for position, weights in enumerate(piece["weights"]):
            candidate = Candidate(piece["radius"], *weights)
            solution = self.solve(fold, candidate, piece.get("rough", False))
            rows, pearson, deviance = sum(
                self._blocks.map(partial(held_out.error_totals, solution.estimates)), np.zeros(3)
            )
            convergence = solution.convergence
            yield {
                **candidate.named(),
                "fold": fold,
                "mspr": float(pearson / rows),
                "deviance": float(deviance / rows),
                "status": str(convergence.status),
                "iterations": convergence.iterations,
                "primal_residual": convergence.history[-1].primal_residual,
                "dual_residual": convergence.history[-1].dual_residual,
                "position": position,
            }
