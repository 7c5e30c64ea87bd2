"""How often prediction intervals held the count, by the level of demand."""

from itertools import pairwise

import numpy as np
import pandas as pd

DEMAND_LEVELS = (0, 0.1, 0.3, 1, 3, 10, 30, 100, 300, np.inf)  # expected counts per hour


def totals_by_level(expected: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """The rows at each level of demand, then the totals of `values`."""
    level = np.searchsorted(DEMAND_LEVELS[1:-1], expected, side="right")
    return np.array([np.bincount(level, weights, len(DEMAND_LEVELS) - 1) for weights in (None, *values)], float)


def coverage_by_level(counts: np.ndarray, expected: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return totals_by_level(expected, (lower <= counts) & (counts <= upper), upper - lower)


def coverage_table(sums: np.ndarray, nominal: float) -> pd.DataFrame:
    names = [f"{low:g} to {high:g}" if high < np.inf else f"{low:g} up" for low, high in pairwise(DEMAND_LEVELS)]
    rows, covered, width = sums[:, sums[0] > 0]
    levels = np.array(names)[sums[0] > 0]
    columns = {"rows": rows.astype(int), "nominal": nominal, "coverage": covered / rows, "mean_width": width / rows}
    return pd.DataFrame({"expected": levels, **columns})
