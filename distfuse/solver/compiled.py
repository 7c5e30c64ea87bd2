"""How the hot loops are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit

# Sums may be reordered, so that loops vectorise, but infinities and NaNs keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy", "nogil": True}
LANES = 8


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable place for the cache, as in a read-only container
        return njit(**_OPTIONS)(function)


def padded(width: int) -> int:
    """The next whole number of vector registers."""
    return -(-width // LANES) * LANES
