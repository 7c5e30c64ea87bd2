"""The ADMM loop: update every split, project, and now and then check and retune."""

import time
from dataclasses import dataclass

import numpy as np

from distfuse.model.convergence import Checkpoint, Convergence, Status, Stopping
from distfuse.model.design import Forecaster
from distfuse.model.graph import Graph
from distfuse.model.penalties import Penalties
from distfuse.model.structure import Structure
from distfuse.solver.problem import Problem
from distfuse.solver.state import State
from distfuse.solver.threads import one_blas_thread

FIRST_CHECK = 10
FIRST_WARM_CHECK = 4
FIRST_TILT = 80
LONG_RUN = 100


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
        with one_blas_thread(), np.errstate(all="ignore"):
            state, first_check = self._state, FIRST_WARM_CHECK
            if state and _active(state.penalties) == _active(penalties):
                state.move_to(penalties)
            else:
                self._state = state = State(self._problem, self._graph, penalties)
                first_check = FIRST_CHECK
            status, history = _iterate(state, stopping, first_check)
            if status != Status.CONVERGED:
                self._state = None
            forecaster, structure, saving = state.result()
        convergence = Convergence(status, history[-1].objective - saving, time.perf_counter() - began, history)
        return Solution(forecaster, structure, convergence)


def _active(penalties: Penalties) -> list[bool]:
    return [weight > 0 for weight in penalties.named().values()]


def _iterate(state: State, stopping: Stopping, next_check: int) -> tuple[Status, tuple[Checkpoint, ...]]:
    history: list[Checkpoint] = []
    next_tuning = 10
    for done in range(stopping.max_iterations):
        try:
            # Ever rarer, since ADMM is sure to converge only while rho stays put.
            if done == next_tuning:
                if done >= FIRST_TILT:
                    state.tilt(history[-1])
                state.tune(rebalance=done > 10)
                next_tuning = 2 * done
            # A rough projection is enough, unless slow progress suggests otherwise.
            state.step(reduction=0.15 * min(1, 150 / (done + 1)))
            if done + 1 not in (next_check, stopping.max_iterations):
                continue
            history.append(state.check(done + 1))
        except np.linalg.LinAlgError:
            history.append(Checkpoint(done + 1, np.nan, np.nan, np.nan))
        if not np.isfinite(history[-1].objective + history[-1].residual):
            return Status.NUMERICAL_ERROR, tuple(history)
        if max(history[-1].residual, _creep(history)) <= stopping.tolerance:
            return Status.CONVERGED, tuple(history)
        next_check += _iterations_to_wait(history, stopping.tolerance)
    return Status.MAX_ITERATIONS, tuple(history)


def _creep(history: list[Checkpoint]) -> float:
    """What a run may yet gain at its present pace. The residuals miss a slow slide along a flat valley."""
    if len(history) < 2 or history[-1].objective <= 1:
        return 0
    before, last = history[-2:]
    between, ahead = last.iteration - before.iteration, last.iteration / 2
    if last.iteration < LONG_RUN and before.dual_residual > last.dual_residual:
        # A short run is trusted to slow down as its dual residual shrinks.
        ahead = min(ahead, between * last.dual_residual / (before.dual_residual - last.dual_residual))
    return (before.objective / last.objective - 1) / between * ahead


def _iterations_to_wait(history: list[Checkpoint], tolerance: float) -> int:
    """A check costs as much as an iteration, so wait for most of what the last rate of progress says is left."""
    if len(history) < 2 or history[-1].residual >= history[-2].residual:
        return 5
    before, last = history[-2:]
    rate = np.log(before.residual / last.residual) / (last.iteration - before.iteration)
    return int(np.clip(0.9 * np.log(last.residual / tolerance) / rate, 3, 20))
