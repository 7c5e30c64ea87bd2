"""A second process for a machine's first fit, since numba compiles on one core.

It takes the kernels that an iteration reaches last. The fit loads them from the cache, or compiles what is missing.
"""

import contextlib
import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from distfuse.solver.kernels.cache import kernel_folder
from distfuse.solver.kernels.vectors import LANES
from distfuse.solver.laplacian import ShiftedLaplacians
from distfuse.solver.penalties import Penalties
from distfuse.solver.point import Point
from distfuse.solver.splits.penalties import PenaltySplits
from distfuse.stats.calendar import LAYOUTS
from distfuse.stats.graph import Graph
from distfuse.threads import allowed_threads


def _start_helper() -> subprocess.Popen[bytes] | None:
    # In a program that embeds Python, the executable is that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if allowed_threads() < 2 or not is_python or not (folder := kernel_folder()):
        return None
    try:
        (folder / "helped").touch(exist_ok=False)  # once, however many fits start together
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],  # it looks for modules only where we do
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    except OSError:
        return None


@contextlib.contextmanager
def with_a_helper() -> Iterator[None]:
    helper = _start_helper()
    try:
        yield
    finally:
        if helper:
            helper.kill()  # safe, since numba renames whole files into place
            helper.wait()


def _compile_last_kernels() -> None:
    layout, graph, ones = next(iter(LAYOUTS.values())), Graph.from_pairs(np.array([[0, 1]]), 2), np.ones(2)
    laplacians = ShiftedLaplacians(graph, LANES)
    laplacians.tune(np.ones(LANES), ones, ones)
    laplacians.solve(np.ones((2, 1)), np.ones((1, LANES)), 0.1)
    point = Point(np.zeros((2, layout.size)), np.zeros(layout.size - 1), np.zeros(0))
    splits = PenaltySplits(layout, graph, Penalties(1, 1, 1), point)
    for split, rows in zip(splits.absolute.values(), (layout.deviations, layout.hour_steps), strict=True):
        split.tune(1.0, ones, np.ones(len(rows)))
    splits.update(point, 1.0)
    splits.evaluate(point)


if __name__ == "__main__":
    gc.disable()
    _compile_last_kernels()
