"""How much more the counts vary than Poisson counts would, and the prediction intervals that follow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.data.panel import Panel
from distfuse.options import check_share
from distfuse.stats import negative_binomial
from distfuse.stats.coverage import coverage_by_level, totals_by_level

ROWS_PER_CHUNK = 2**15  # so that the intermediate arrays stay in the cache
FEWEST_ROWS = 20
FEWEST_EVENTS = 20


def residual_sums(panel: Panel, expected: np.ndarray) -> np.ndarray:
    """Return the rows, the expected counts and the squared residuals, each summed by the level of demand."""
    counts, expected = panel.observed_with(expected)
    chunks = (slice(first, first + ROWS_PER_CHUNK) for first in range(0, len(counts) + 1, ROWS_PER_CHUNK))
    by_chunk = [totals_by_level(expected[at], expected[at], (counts[at] - expected[at]) ** 2) for at in chunks]
    return np.sum(by_chunk, axis=0)


@dataclass(frozen=True)
class Dispersion:
    """Variance over mean, measured at a few levels of demand."""

    means: tuple[float, ...]
    ratios: tuple[float, ...]
    cross_validated: bool

    @classmethod
    def from_sums(cls, parts: list[np.ndarray], cross_validated: bool) -> "Dispersion":
        """Measure it from each fold's `residual_sums`. A week to come is one more fold, so allow for the worst."""
        by_part = np.array(parts)
        part_rows, part_expected, part_squares = by_part.swapaxes(0, 1)
        measured = (part_rows >= FEWEST_ROWS) & (part_expected >= FEWEST_EVENTS)
        worst = np.where(measured, part_squares / np.maximum(part_expected, FEWEST_EVENTS), 1).max(axis=0)
        rows, expected, squares = by_part.sum(axis=0)
        levels = (rows >= FEWEST_ROWS) & (expected >= FEWEST_EVENTS)
        if not levels.any():
            return cls((1.0,), (1.0,), cross_validated)
        means = expected[levels] / rows[levels]
        pooled = squares[levels] / expected[levels]
        ratios = np.maximum(np.maximum(worst[levels], pooled), 1)
        return cls(tuple(means.tolist()), tuple(ratios.tolist()), cross_validated)

    def ratio(self, expected: np.ndarray) -> np.ndarray:
        # Past the busiest level measured, the excess grows with the mean, as a negative binomial's does.
        beyond = np.maximum(expected / self.means[-1], 1)
        return 1 + (np.interp(expected, self.means, self.ratios) - 1) * beyond

    def bounds(self, expected: np.ndarray, coverage: float) -> tuple[np.ndarray, np.ndarray]:
        """Return equal-tailed negative binomial bounds on the count, both included."""
        check_share("interval", coverage)
        # Quantiles are slow, so means that agree to one part in a thousand share theirs.
        position, steps = pd.factorize(np.round(1000 * np.log(np.maximum(expected, 1e-9))))
        mean = np.exp(steps / 1000)
        excess = np.maximum(self.ratio(mean) - 1, 1e-6)
        lower, upper = negative_binomial.quantiles([(1 - coverage) / 2, (1 + coverage) / 2], mean, mean / excess)
        return lower[position], upper[position]

    def coverage_sums(self, coverage: float, panel: Panel, expected: np.ndarray) -> np.ndarray:
        counts, expected = panel.observed_with(expected)
        return coverage_by_level(counts, expected, *self.bounds(expected, coverage))
