"""The ADMM loop: update every split, project, and now and then check and retune."""

import functools
import time
from dataclasses import dataclass

import numpy as np
from threadpoolctl import ThreadpoolController

from distfuse.model.convergence import Checkpoint, Convergence, Status, Stopping
from distfuse.model.design import Forecaster
from distfuse.model.graph import Graph
from distfuse.model.penalties import Penalties
from distfuse.model.structure import Structure
from distfuse.solver.problem import Problem
from distfuse.solver.state import State

CHECK_EVERY = 5

_thread_pools = functools.cache(ThreadpoolController)


@dataclass(frozen=True)
class Solution:
    forecaster: Forecaster
    structure: Structure
    convergence: Convergence


class Solver:
    """Solves one problem on one graph. Each solve starts from the last one's primal and dual state."""

    def __init__(self, problem: Problem, graph: Graph) -> None:
        self._problem, self._graph = problem, graph
        self._state: State | None = None

    def solve(self, penalties: Penalties, stopping: Stopping) -> Solution:
        began = time.perf_counter()
        # The products are too small for BLAS threads to pay, and other fits may need the cores.
        with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
            if self._state is None or _active(self._state.penalties) != _active(penalties):
                self._state = State(self._problem, self._graph, penalties)
            state = self._state
            state.penalties = penalties
            status, history = _iterate(state, stopping)
            if status != Status.CONVERGED:
                self._state = None
            forecaster, structure, saving = state.result()
        convergence = Convergence(status, history[-1].objective - saving, time.perf_counter() - began, history)
        return Solution(forecaster, structure, convergence)


def _active(penalties: Penalties) -> list[bool]:
    return [weight > 0 for weight in penalties.named().values()]


def _iterate(state: State, stopping: Stopping) -> tuple[Status, tuple[Checkpoint, ...]]:
    history: list[Checkpoint] = []
    iteration = next_tuning = 0
    while iteration < stopping.max_iterations:
        steps = min(CHECK_EVERY, stopping.max_iterations - iteration)
        try:
            # Ever rarer, since ADMM is sure to converge only while rho stays put.
            if iteration >= next_tuning:
                state.tune(rebalance=iteration > 10)
                next_tuning = max(10, 7 * iteration // 5)
            for _ in range(steps):
                # A rough projection is enough, unless slow progress suggests otherwise.
                state.step(reduction=0.15 * min(1, 150 / (iteration + 1)))
            last = state.check(iteration := iteration + steps)
        except np.linalg.LinAlgError:
            last = Checkpoint(iteration, np.nan, np.nan, np.nan)
        history.append(last)
        if not np.isfinite(last.objective + last.dual_residual):
            return Status.NUMERICAL_ERROR, tuple(history)
        if last.primal_residual + last.dual_residual <= stopping.tolerance:
            return Status.CONVERGED, tuple(history)
    return Status.MAX_ITERATIONS, tuple(history)
