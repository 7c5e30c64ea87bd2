"""The negative binomial distribution, by its mean and its size. Its variance is mean + mean^2 / size."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betainc, betaln, nbdtrik, xlogy


def cdf(counts: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The probability of at most these counts, which is 0 for a negative one."""
    return np.where(counts >= 0, betainc(size, np.maximum(counts, 0) + 1, size / (size + mean)), 0)


def pmf(counts: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The probability of exactly these counts."""
    ways = -betaln(size, counts + 1) - np.log(size + counts)
    return np.exp(ways - size * np.log1p(mean / size) + xlogy(counts, mean / (size + mean)))


def quantiles(levels: Sequence[float], mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return levels x means: the least count whose cumulative probability reaches each level.

    It is slow, so callers round their parameters and ask once for each distinct pair.
    """
    chance = size / (size + mean)
    counts = np.zeros((len(levels), len(mean)), np.int64)
    for row, level in zip(counts, levels, strict=True):
        above_zero = chance**size < level
        row[above_zero] = np.ceil(nbdtrik(level, size[above_zero], chance[above_zero]))
    return counts
