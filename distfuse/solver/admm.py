"""The ADMM loop: update every split, project, and now and then check and retune."""

import functools
import time
from contextlib import AbstractContextManager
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

FIRST_CHECK = 10

_thread_pools = functools.cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[object]:
    """Our products are too small for BLAS threads to pay, and other fits may need the cores."""
    return _thread_pools().limit(limits=1)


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
        with one_thread(), np.errstate(all="ignore"):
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
    next_tuning, next_check = 0, FIRST_CHECK
    for done in range(stopping.max_iterations):
        try:
            # Ever rarer, since ADMM is sure to converge only while rho stays put.
            if done == next_tuning:
                state.tune(rebalance=done > 10)
                next_tuning = max(10, 3 * done // 2)
            # A rough projection is enough, unless slow progress suggests otherwise.
            state.step(reduction=0.15 * min(1, 150 / (done + 1)))
            if done + 1 not in (next_check, stopping.max_iterations):
                continue
            history.append(state.check(done + 1))
        except np.linalg.LinAlgError:
            history.append(Checkpoint(done + 1, np.nan, np.nan, np.nan))
        if not np.isfinite(history[-1].objective + history[-1].residual):
            return Status.NUMERICAL_ERROR, tuple(history)
        if history[-1].residual <= stopping.tolerance:
            return Status.CONVERGED, tuple(history)
        next_check += _iterations_to_wait(history, stopping.tolerance)
    return Status.MAX_ITERATIONS, tuple(history)


def _iterations_to_wait(history: list[Checkpoint], tolerance: float) -> int:
    """A check costs as much as an iteration, so wait for most of what the last rate of progress says is left."""
    if len(history) < 2 or history[-1].residual >= history[-2].residual:
        return 5
    before, last = history[-2:]
    rate = np.log(before.residual / last.residual) / (last.iteration - before.iteration)
    return int(np.clip(0.9 * np.log(last.residual / tolerance) / rate, 3, 20))
