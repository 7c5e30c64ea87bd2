"""Loading the kernels, or compiling them on first use, so that this time is not counted as part of a fit.

numba compiles on one core, so a machine's first fit has a second process compile the kernels that an iteration reaches
last. The fit loads those from the cache, or compiles what is missing.

Run this module to compile them all ahead of time, as the container image does.
"""

import contextlib
import functools
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from distfuse.calendars.layouts import LAYOUTS, Layout
from distfuse.data.panel import Panel
from distfuse.solver.admm import Solver
from distfuse.solver.kernels.cache import kernel_folder
from distfuse.solver.kernels.compiler import without_collecting
from distfuse.solver.kernels.newton import total_gains
from distfuse.solver.kernels.rows import total_errors
from distfuse.solver.kernels.vectors import LANES
from distfuse.solver.laplacian import ShiftedLaplacians
from distfuse.solver.loss.rows import RowLoss, read_only
from distfuse.solver.polishing import polished
from distfuse.solver.problem.convergence import Stopping
from distfuse.solver.problem.definition import Problem
from distfuse.solver.problem.penalties import Penalties
from distfuse.solver.problem.point import Point
from distfuse.solver.splits.penalties import PenaltySplits
from distfuse.stats.graph import Graph
from distfuse.threads import allowed_threads

HELPER = "from distfuse.solver.warmup import compile_last_kernels; compile_last_kernels()"


def _start_helper(command: str) -> subprocess.Popen[bytes] | None:
    """Run this Python code in a second process. Returns None if that cannot help, or has been done for this cache."""
    # In a program that embeds Python, the executable is that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if allowed_threads() < 2 or not is_python:
        return None
    folder = kernel_folder()
    if not folder:
        return None
    try:
        (folder / "helped").touch(exist_ok=False)  # once, however many fits start together
        return subprocess.Popen(
            [sys.executable, "-P", "-c", command],  # it looks for modules only where we do
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    except OSError:
        return None


@contextlib.contextmanager
def with_a_helper(command: str) -> Iterator[None]:
    """Run this Python code in a second process meanwhile, unless that has been done for this cache."""
    helper = _start_helper(command)
    try:
        yield
    finally:
        if helper:
            helper.kill()  # safe, since numba renames whole files into place
            helper.wait()


def _two_neighbours() -> Graph:
    return Graph.from_pairs(np.array([[0, 1]]), 2)


@functools.cache
@without_collecting()
@with_a_helper(HELPER)
def warm_up(layout: Layout) -> None:
    """Load or compile the kernels of a fit. One iteration on two stations calls them all."""
    days = np.arange(2).astype("datetime64[D]")
    panel = Panel(range(2), days, np.ones((2, 2, layout.steps), np.int32), {})
    kinds = np.zeros(2, int)
    capacity = np.ones(2)
    loss = RowLoss(panel, capacity, layout, kinds, terms=np.zeros((2, 0, 2, layout.steps)))
    problem = Problem(loss, layout, kinds, city_terms=np.zeros((2, layout.steps, 1)), capacity=capacity)
    Solver(problem, _two_neighbours()).solve(Penalties(1, 1, 1), Stopping(tolerance=0.1, max_iterations=1))
    _warm_up_scoring(layout.steps)


def _warm_up_scoring(steps: int) -> None:
    counts = np.ones((1, 1, steps), np.int32)
    day = np.zeros(1, int)
    logs = np.zeros((1, 1, steps))
    total_errors(steps)(read_only(counts), day, day, logs, logs, 1.0, 0.0)


@without_collecting()
def compile_last_kernels() -> None:
    """Compile the helper's kernels, by calling each on two stations."""
    layout = next(iter(LAYOUTS.values()))
    graph = _two_neighbours()
    ones = np.ones(2)
    _warm_up_scoring(layout.steps)

    laplacians = ShiftedLaplacians(graph, LANES)
    laplacians.tune(np.ones(LANES), ones, ones)
    laplacians.solve(np.ones((2, 1)), np.ones((1, LANES)), 0.1)

    point = Point(np.zeros((2, layout.size)), np.zeros(layout.size - 1), np.zeros(0))
    splits = PenaltySplits(layout, graph, Penalties(1, 1, 1), point)
    splits.absolute["lasso"].tune(1.0, ones, np.ones(len(layout.deviations)))
    splits.absolute["hour"].tune(1.0, ones, np.ones(len(layout.hour_steps)))
    for job in (*splits.updates(point, 1.0), *splits.evaluations(point)):
        job()

    total_gains(layout.steps)(0, np.zeros(0, int), point.x, point.x, point.x, np.zeros(layout.size))
    fused = np.zeros((2, layout.hourly_size), bool)
    zero = np.zeros((2, layout.size - 1), bool)
    polished(point, layout, point.x, fused, zero)


if __name__ == "__main__":  # for an image that carries its kernels
    for layout in LAYOUTS.values():
        warm_up(layout)
