"""How the hot loops are compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

from distfuse.solver.cache import kernel_folder

# Sums may be reordered, so that loops vectorise, but infinities and NaNs keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy", "nogil": True}
LANES = 8


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    if not (cache := kernel_folder()):
        return njit(**_OPTIONS)(function)
    (folder, lock), code = cache, function.__code__
    function.__code__ = code.replace(co_filename=str(folder / Path(code.co_filename).name))
    try:
        compiled = njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # the folder was removed or filled meanwhile
        return njit(**_OPTIONS)(function)
    if compile_alone := getattr(compiled, "compile", None):
        # Of many workers that start at once, one compiles and the others load its result.
        compiled.compile = lock(compile_alone)
    return compiled


def padded(width: int) -> int:
    """The next whole number of vector registers."""
    return -(-width // LANES) * LANES
