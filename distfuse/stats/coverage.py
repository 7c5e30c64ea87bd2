"""How often prediction intervals held the count, by the level of demand."""

from itertools import pairwise

import numpy as np
import pandas as pd

DEMAND_LEVELS = (0, 0.1, 0.3, 1, 3, 10, 30, 100, 300, np.inf)  # expected counts per hour


def totals_by_level(expected: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """Return the number of rows at each level of demand, and then the totals of each of the `values`."""
    level = np.zeros(len(expected), np.int8)
    for boundary in DEMAND_LEVELS[1:-1]:  # several times as fast as a search among so few
        level += expected >= boundary
    level = level.astype(np.intp)
    return np.array([np.bincount(level, weights, len(DEMAND_LEVELS) - 1) for weights in (None, *values)], float)


def coverage_by_level(counts: np.ndarray, expected: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the rows at each level of demand, how many of them were covered, and their intervals' total width."""
    return totals_by_level(expected, (lower <= counts) & (counts <= upper), upper - lower)


def coverage_table(sums: np.ndarray, nominal: float) -> pd.DataFrame:
    """Turn the sums of `coverage_by_level` into a table of the levels that have rows."""
    names = [f"{low:g} to {high:g}" if high < np.inf else f"{low:g} up" for low, high in pairwise(DEMAND_LEVELS)]
    has_rows = sums[0] > 0
    rows, covered, width = sums[:, has_rows]
    levels = np.array(names)[has_rows]
    columns = {"rows": rows.astype(int), "nominal": nominal, "coverage": covered / rows, "mean_width": width / rows}
    return pd.DataFrame({"expected": levels, **columns})
