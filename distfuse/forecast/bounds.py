"""The prediction interval and the quantiles that a user asks for, and their columns in a forecast's tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distfuse.forecast.dispersion import ExcessVariance, quantiles
from distfuse.options import ForecasterOptions, as_list, check_share


@dataclass(frozen=True)
class Bounds:
    interval: float  # the probability that it holds the count
    quantiles: Sequence[float] = ()  # their levels

    @classmethod
    def of(cls, options: ForecasterOptions) -> "Bounds":
        levels = as_list(options.quantiles)
        check_share("interval", options.interval)
        for level in levels:
            check_share("a quantile", level)
        distinct = {float(level) for level in levels}
        return cls(float(options.interval), tuple(sorted(distinct)))

    def columns(self, expected: np.ndarray, excess: ExcessVariance) -> dict[str, np.ndarray]:
        """Return the columns `expected`, `lower` and `upper`, and one for each quantile."""
        levels = {"lower": (1 - self.interval) / 2, "upper": (1 + self.interval) / 2}
        levels |= {f"q{level:g}": level for level in self.quantiles}
        pairs = _quantile_pairs(expected, excess, {_tail_of(level) for level in levels.values()})
        columns = {"expected": expected}
        for name, level in levels.items():
            lower, upper = pairs[_tail_of(level)]
            columns[name] = upper if level > 0.5 else lower
        return columns


def _tail_of(level: float) -> float:
    """Return the probability beyond a quantile, rounded so that its mirror image has exactly the same."""
    tail = min(level, 1 - level)
    return max(round(tail, 15), 1e-15)


def _quantile_pairs(
    expected: np.ndarray, excess: ExcessVariance, tails: set[float]
) -> dict[float, tuple[np.ndarray, np.ndarray]]:
    """Return the lower and the upper quantile for each tail probability.

    Each pair has a variance of its own. So they are found from the median outwards, and none may cross the one before.
    """
    pairs: dict[float, tuple[np.ndarray, np.ndarray]] = {}
    for tail in sorted(tails, reverse=True):
        lower, upper = quantiles(expected, excess.at(tail), [tail, 1 - tail])
        inner_lower, inner_upper = pairs[min(pairs)] if pairs else (lower, upper)
        pairs[tail] = np.minimum(lower, inner_lower), np.maximum(upper, inner_upper)
    return pairs
