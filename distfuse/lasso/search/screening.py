"""Screening a large grid: every point is fitted to a loose tolerance, and those that could win to the full one."""

from collections.abc import Sequence
from dataclasses import dataclass

from distfuse.lasso.candidates import Candidate
from distfuse.lasso.search.fold_scores import FoldScores

MARGIN = 1e-4  # as a share of the best score; about what a rough fit may be out by on one fold
# Few stations make rough scores noisier, and few fits leave nothing to save.
FEWEST_STATIONS = 1000
FEWEST_POINTS = 40


@dataclass(frozen=True)
class Screening:
    allowed: bool

    @classmethod
    def of(cls, stations: int, users_tolerance: float | None) -> "Screening":
        return cls(users_tolerance is None and stations >= FEWEST_STATIONS)

    def next_fits(
        self, candidates: Sequence[Candidate], results: FoldScores
    ) -> tuple[list[tuple[int, Candidate]], bool]:
        """Return the folds and points that one search's round still needs, and whether they may be rough."""
        if self.allowed and len(candidates) >= FEWEST_POINTS:
            if new := _lacking(candidates, results, rough_too=True):
                return new, True
            limit = results.score(results.best(candidates)) * (1 + MARGIN)
            candidates = [candidate for candidate in candidates if results.score(candidate) <= limit]
        return _lacking(candidates, results, rough_too=False), False


def _lacking(candidates: Sequence[Candidate], results: FoldScores, rough_too: bool) -> list[tuple[int, Candidate]]:
    return [
        (fold, candidate)
        for fold in results.folds
        for candidate in candidates
        if not results.has(candidate, fold, rough_too)
    ]
