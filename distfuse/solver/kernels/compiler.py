"""The `@kernel` decorator, and everything that it needs of numba beyond numba's documented interface.

- numba caches beside a function's source file, and every job's upload has a new path. So a kernel's `co_filename` is
  changed to a copy of its file in the `cache` folder. Otherwise every job would compile again on every node.
- Writers that race can mix up numba's cache files, so `Dispatcher.compile` is wrapped in a lock.
- The option `_nrt` turns off reference counting, which a kernel does not need, since it allocates nothing.

tests/solver/test_numba.py fails if numba changes any of these, and docs/performance.md says what they save.
"""

import contextlib
import functools
import gc
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba import njit
from numba.extending import register_jitable

from distfuse.solver.kernels import lowering  # noqa: F401
from distfuse.solver.kernels.cache import kernel_folder, locked

# Sums may be reordered, so that loops vectorise, but infinities and NaNs keep their meaning.
OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy", "nogil": True}
# A kernel allocates nothing and is called only from Python, which leaves much less to compile.
OPTIONS |= {"_nrt": False, "no_cfunc_wrapper": True}


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a part of several kernels, which stays a plain function outside them."""
    return register_jitable(forceinline=True, **OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Have numba compile the function on its first call, and keep the result in the `cache` folder."""
    folder = kernel_folder()
    if not folder:
        return njit(**OPTIONS)(function)
    code = function.__code__
    function.__code__ = code.replace(co_filename=str(folder / Path(code.co_filename).name))
    try:
        compiled = njit(cache=True, **OPTIONS)(function)
    except RuntimeError:  # the folder was removed or filled meanwhile
        return njit(**OPTIONS)(function)
    if compiled is not function:  # which it is under NUMBA_DISABLE_JIT
        # Of many workers that start at once, one compiles and the others load its result.
        compiled.compile = locked(folder, function.__name__)(compiled.compile)
    return compiled


def kernel_by_steps(function: Callable[..., Any]) -> Callable[[int], Callable[..., Any]]:
    """Make a kernel that takes a day as one span of `STEPS` values. Call it as `kernel(steps)(arguments)`.

    A span's width must be a constant, so each number of steps gets a copy of the function with its own `STEPS`.
    """

    @functools.cache
    def for_steps(steps: int) -> Callable[..., Any]:
        copy = types.FunctionType(function.__code__, function.__globals__ | {"STEPS": steps})
        copy.__name__ = copy.__qualname__ = f"{function.__name__}_{steps}"  # which names its files in the cache
        return kernel(copy)

    return for_steps


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """Pause the garbage collector.

    numba makes objects by the million, and looking for garbage among them takes a tenth of its time.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()
