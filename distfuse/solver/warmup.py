"""Loading the kernels, or compiling them on first use, apart from any fit that is timed."""

import contextlib
import functools
import gc
from collections.abc import Iterator

import numpy as np

from distfuse.data.panel import HOURS, Panel
from distfuse.model.calendar import LAYOUTS, Layout
from distfuse.model.convergence import Stopping
from distfuse.model.covariates import Encoding
from distfuse.model.design import Design
from distfuse.model.graph import Graph
from distfuse.model.penalties import Penalties
from distfuse.solver.admm import Solver
from distfuse.solver.block import LocalBlocks
from distfuse.solver.precompiling import with_a_helper
from distfuse.solver.problem import Problem


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """numba makes objects by the million, and looking for garbage among them takes a tenth of its time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


@functools.cache
@_without_collecting()
@with_a_helper()
def warm_up(layout: Layout) -> None:
    """One iteration on two stations calls every kernel."""
    days = np.arange(2).astype("datetime64[D]")
    panel = Panel(range(2), days, np.ones((2, 2, HOURS), np.int32), {})
    design = Design(layout, Encoding(days[0], ()), days, np.zeros(2, int), np.zeros((2, HOURS, 1)))
    problem = Problem(LocalBlocks([panel]), design, np.ones(2))
    Solver(problem, Graph.from_pairs(np.array([[0, 1]]), 2)).solve(Penalties(1, 1, 1), Stopping(0.1, 1))


if __name__ == "__main__":  # for an image that carries its kernels
    for layout in LAYOUTS.values():
        warm_up(layout)
