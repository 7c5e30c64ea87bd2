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


def quantiles(shares: Sequence[float], mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """shares x means: the least count that each share of the outcomes does not exceed.

    It is slow, so callers round their parameters and ask once for each distinct pair.
    """
    chance = size / (size + mean)
    counts = np.zeros((len(shares), len(mean)), np.int64)
    for row, share in zip(counts, shares, strict=True):
        above_zero = chance**size < share
        row[above_zero] = np.ceil(nbdtrik(share, size[above_zero], chance[above_zero]))
    return counts
