"""Loading the kernels, or compiling them on first use, so that this time is not counted as part of a fit.

Run this module to compile them ahead of time, as the container image does.
"""

import functools

import numpy as np

from distfuse.calendars.layouts import LAYOUTS, Layout
from distfuse.data.panel import HOURS_PER_DAY, Panel
from distfuse.solver.admm import Solver
from distfuse.solver.kernels.compiler import without_collecting
from distfuse.solver.kernels.newton import total_gains
from distfuse.solver.kernels.precompiling import with_a_helper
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

HELPER = "from distfuse.solver.warmup import compile_last_kernels; compile_last_kernels()"


@functools.cache
@without_collecting()
@with_a_helper(HELPER)
def warm_up(layout: Layout) -> None:
    """One iteration on two stations calls every kernel."""
    days = np.arange(2).astype("datetime64[D]")
    panel = Panel(range(2), days, np.ones((2, 2, HOURS_PER_DAY), np.int32), {})
    kinds, capacity = np.zeros(2, int), np.ones(2)
    loss = RowLoss(panel, capacity, layout, kinds, np.zeros((2, 0, 2, HOURS_PER_DAY)))
    problem = Problem(loss, layout, kinds, np.zeros((2, HOURS_PER_DAY, 1)), capacity)
    Solver(problem, Graph.from_pairs(np.array([[0, 1]]), 2)).solve(Penalties(1, 1, 1), Stopping(0.1, 1))


def warm_up_scoring() -> None:
    """Only a search needs this kernel."""
    counts, day, logs = np.ones((1, 1, HOURS_PER_DAY), np.int32), np.zeros(1, int), np.zeros((1, 1, HOURS_PER_DAY))
    total_errors(read_only(counts), day, day, logs, logs, 1.0, 0.0)


@without_collecting()
def compile_last_kernels() -> None:
    layout, graph, ones = next(iter(LAYOUTS.values())), Graph.from_pairs(np.array([[0, 1]]), 2), np.ones(2)
    laplacians = ShiftedLaplacians(graph, LANES)
    laplacians.tune(np.ones(LANES), ones, ones)
    laplacians.solve(np.ones((2, 1)), np.ones((1, LANES)), 0.1)
    point = Point(np.zeros((2, layout.size)), np.zeros(layout.size - 1), np.zeros(0))
    splits = PenaltySplits(layout, graph, Penalties(1, 1, 1), point)
    for split, rows in zip(splits.absolute.values(), (layout.deviations, layout.hour_steps), strict=True):
        split.tune(1.0, ones, np.ones(len(rows)))
    for job in (*splits.updates(point, 1.0), *splits.evaluations(point)):
        job()
    total_gains(0, np.zeros(0, int), point.x, point.x, point.x, np.zeros(layout.size))
    polished(point, layout, point.x, np.zeros((2, layout.hourly_size), bool), np.zeros((2, layout.size - 1), bool))


if __name__ == "__main__":  # for an image that carries its kernels
    for layout in LAYOUTS.values():
        warm_up(layout)
    warm_up_scoring()
