"""Fixed-width vectors for the kernels: `x[s][span(first, 24)]` is 24 values of a row, taken at once.

A loop over 24 values is slow to compile and slow to run, so a kernel asks for whole vectors instead. This file defines
what they mean in plain numpy, and `lowering` turns them into machine code. Compiled code does not check a span against
the end of its row.
"""

import math
from typing import Any

import numpy as np

LANES = 16  # the span in which rows of any length are worked through
STEPS = 24  # in a day; `kernel_by_steps` replaces it
_CACHE_LINE = 64


def padded(width: int) -> int:
    """The next whole number of spans."""
    return -(-width // LANES) * LANES


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """Return zeros that start on a line of the cache, so that no vector straddles two lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    space = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -space.ctypes.data % _CACHE_LINE
    return space[start : start + size].view(dtype).reshape(shape)


def span(first: int, width: int) -> slice:
    """Select `width` values of a row from `first`. `width` must be a constant, and a multiple of 8 is quickest."""
    return slice(first, first + width)


def zeros(where: slice) -> Any:
    return np.zeros(where.stop - where.start)


def single(values: Any) -> Any:
    return values.astype(np.float32)


def double(values: Any) -> Any:
    return values.astype(np.float64)


def exp(values: Any) -> Any:
    """Compiled, it is several times as fast as numpy's on most processors, and agrees to about 14 digits."""
    return np.exp(values)


def total(values: Any) -> float:
    return values.sum()


def greater(values: Any, others: Any) -> Any:
    return np.where(values > others, values, others)


def lesser(values: Any, others: Any) -> Any:
    return np.where(values < others, values, others)


def following(values: Any) -> Any:
    """The next lane's value, round the clock."""
    return np.roll(values, -1)


def preceding(values: Any) -> Any:
    return np.roll(values, 1)


def largest(values: Any) -> float:
    return values.max()


def quotient(values: Any, divisors: Any) -> Any:
    """Divide lane by lane, giving 0 where the divisor is not positive."""
    return np.divide(values, divisors, out=np.zeros(len(divisors)), where=divisors > 0)


def prefetch(row: np.ndarray) -> None:
    """A hint that the row will soon be wanted."""
