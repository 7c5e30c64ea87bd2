"""Fitting the model with one fold left out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distfuse.data.blocks import Blocks
from distfuse.lasso.candidates import Candidate
from distfuse.lasso.training import Training
from distfuse.solver.admm import Solver
from distfuse.solver.solution import Solution

ROUGH_TOLERANCE = 3e-6


class FoldFitter:
    """Fits candidates with one fold left out, keeping whatever the next fit can use again."""

    def __init__(self, training: Training, blocks: Blocks) -> None:
        self._training = training
        self._blocks = blocks
        self.days = training.fold_days
        self._fold: int | None = None
        self._radius: float | None = None

    def solve(self, fold: int, candidate: Candidate, rough: bool = False) -> Solution:
        inputs = self._training.inputs
        is_first = self._fold is None
        is_new_fold = fold != self._fold
        is_new_radius = is_first or candidate.radius != self._radius
        if is_new_fold:
            self._problem = self._training.problem(self._blocks, leaving_out=self.days[fold])
            self._fold = fold
        if is_new_radius:
            self._graph = inputs.graph(candidate.radius)
            self._radius = candidate.radius
        if is_new_fold or is_new_radius:
            self._solver = Solver(self._problem, self._graph)
        stopping = replace(inputs.stopping, tolerance=ROUGH_TOLERANCE) if rough else inputs.stopping
        return self._solver.solve(candidate.penalties, stopping)

    def __call__(self, piece: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """Fit the points of a slice in turn, and yield a row of results for each."""
        fold = piece["fold"]
        held_out = self._training.design.on_days(self.days[fold])
        for position, weights in enumerate(piece["weights"]):
            candidate = Candidate(piece["radius"], *weights)
            solution = self.solve(fold, candidate, piece.get("rough", False))
            by_block = self._blocks.map(partial(held_out.error_totals, solution.estimates))
            rows, pearson, deviance = sum(by_block, np.zeros(3))
            convergence = solution.convergence
            yield {
                **candidate.named(),
                "fold": fold,
                "mspr": float(pearson / rows),
                "deviance": float(deviance / rows),
                "status": str(convergence.termination),
                "iterations": convergence.iterations,
                "primal_residual": convergence.history[-1].primal_residual,
                "dual_residual": convergence.history[-1].dual_residual,
                "position": position,
            }
