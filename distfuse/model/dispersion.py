"""How much more the counts vary than Poisson counts would, and the intervals that follow."""

from dataclasses import dataclass
from itertools import pairwise
from numbers import Real

import numpy as np
import pandas as pd

from distfuse.data.panel import Panel
from distfuse.errors import InputError

DEMAND_LEVELS = (0, 0.1, 0.3, 1, 3, 10, 30, 100, 300, np.inf)  # expected counts per hour
FEWEST_ROWS = 20
FEWEST_EVENTS = 20


def _by_level(expected: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """The rows at each level of demand, then the totals of `values`."""
    level = np.searchsorted(DEMAND_LEVELS[1:-1], expected, side="right")
    return np.array([np.bincount(level, weights, len(DEMAND_LEVELS) - 1) for weights in (None, *values)], float)


def residual_sums(panel: Panel, expected: np.ndarray) -> np.ndarray:
    counts, expected = panel.observed_with(expected)
    return _by_level(expected, expected, (counts - expected) ** 2)


@dataclass(frozen=True)
class Dispersion:
    """Variance over mean, measured at a few levels of demand."""

    means: tuple[float, ...]
    ratios: tuple[float, ...]
    cross_validated: bool

    @classmethod
    def from_sums(cls, parts: list[np.ndarray], cross_validated: bool) -> "Dispersion":
        """From each fold's `residual_sums`. A week to come is one more fold, so allow for the worst of them."""
        by_part = np.array(parts)
        measured = (by_part[:, 0] >= FEWEST_ROWS) & (by_part[:, 1] >= FEWEST_EVENTS)
        worst = np.where(measured, by_part[:, 2] / np.maximum(by_part[:, 1], FEWEST_EVENTS), 1).max(axis=0)
        rows, expected, squares = by_part.sum(axis=0)
        if not (levels := (rows >= FEWEST_ROWS) & (expected >= FEWEST_EVENTS)).any():
            return cls((1.0,), (1.0,), cross_validated)
        ratios = np.maximum(np.maximum(worst[levels], squares[levels] / expected[levels]), 1)
        return cls(tuple((expected[levels] / rows[levels]).tolist()), tuple(ratios.tolist()), cross_validated)

    def ratio(self, expected: np.ndarray) -> np.ndarray:
        # Past the busiest level measured, the excess grows with the mean, as a negative binomial's does.
        beyond = np.maximum(expected / self.means[-1], 1)
        return 1 + (np.interp(expected, self.means, self.ratios) - 1) * beyond

    def bounds(self, expected: np.ndarray, coverage: float) -> tuple[np.ndarray, np.ndarray]:
        """Equal-tailed negative binomial bounds on the count, both included."""
        from scipy.stats import nbinom

        check_share("interval", coverage)
        # Quantiles are slow, so means that agree to one part in a thousand share theirs.
        position, steps = pd.factorize(np.round(1000 * np.log(np.maximum(expected, 1e-9))))
        mean = np.exp(steps / 1000)
        excess = np.maximum(self.ratio(mean) - 1, 1e-6)
        tails = np.array([[1 - coverage], [1 + coverage]]) / 2
        lower, upper = nbinom.ppf(tails, mean / excess, 1 / (1 + excess)).astype(np.int64)
        return lower[position], upper[position]

    def coverage_sums(self, coverage: float, panel: Panel, expected: np.ndarray) -> np.ndarray:
        counts, expected = panel.observed_with(expected)
        return coverage_by_level(counts, expected, *self.bounds(expected, coverage))


def check_share(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} is {value}. Give a share between 0 and 1, such as 0.9.")


def coverage_by_level(counts: np.ndarray, expected: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return _by_level(expected, (lower <= counts) & (counts <= upper), upper - lower)


def coverage_table(sums: np.ndarray, nominal: float) -> pd.DataFrame:
    names = [f"{low:g} to {high:g}" if high < np.inf else f"{low:g} up" for low, high in pairwise(DEMAND_LEVELS)]
    rows, covered, width = sums[:, sums[0] > 0]
    levels = np.array(names)[sums[0] > 0]
    columns = {"rows": rows.astype(int), "nominal": nominal, "coverage": covered / rows, "mean_width": width / rows}
    return pd.DataFrame({"expected": levels, **columns})
