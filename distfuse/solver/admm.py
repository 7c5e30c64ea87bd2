"""The ADMM loop: iterate, adapt rho now and then, and stop when the residuals are small enough."""

import time

import numpy as np

from distfuse.solver.problem.convergence import Checkpoint, Convergence, Stopping, Termination
from distfuse.solver.problem.definition import Problem
from distfuse.solver.problem.penalties import Penalties
from distfuse.solver.solution import Solution
from distfuse.solver.state import AdmmState
from distfuse.stats.graph import Graph
from distfuse.threads import one_blas_thread

# In iterations.
FIRST_CHECK = 10
FIRST_WARM_CHECK = 4
FIRST_TUNING = 10
FIRST_BALANCING = 80
LONG_RUN = 100

FAST_RATE = 0.45  # of the log of the residuals, in one iteration; few fits fall faster


class Solver:
    """Solves one problem on one graph. Each solve starts from the last one's primal and dual state."""

    def __init__(self, problem: Problem, graph: Graph) -> None:
        self._problem, self._graph = problem, graph
        self._state: AdmmState | None = None

    def solve(self, penalties: Penalties, stopping: Stopping) -> Solution:
        began = time.perf_counter()
        with one_blas_thread(), np.errstate(all="ignore"):
            state, first_check = self._state, FIRST_WARM_CHECK
            if state and _active(state.penalties) == _active(penalties):
                state.move_to(penalties)
            else:
                self._state = state = AdmmState(self._problem, self._graph, penalties)
                first_check = FIRST_CHECK
            status, history = _iterate(state, stopping, first_check)
            if status != Termination.CONVERGED:
                self._state = None
            estimates, structure, saving = state.result()
        convergence = Convergence(status, history[-1].objective - saving, time.perf_counter() - began, history)
        return Solution(estimates, structure, convergence)


def _active(penalties: Penalties) -> list[bool]:
    return [weight > 0 for weight in penalties.named().values()]


def _iterate(state: AdmmState, stopping: Stopping, next_check: int) -> tuple[Termination, tuple[Checkpoint, ...]]:
    history: list[Checkpoint] = []
    next_tuning = FIRST_TUNING
    for done in range(stopping.max_iterations):
        try:
            # Ever rarer, since ADMM is sure to converge only while rho stays put.
            if done == next_tuning:
                if done >= FIRST_BALANCING:
                    state.multipliers.balance_residuals(history[-1])
                if done > FIRST_TUNING:
                    state.adapt()
                state.tune()
                next_tuning = 2 * done
            # A rough projection is enough, unless slow progress suggests otherwise.
            state.step(reduction=0.1 * min(1, 150 / (done + 1)))
            if done + 1 not in (next_check, stopping.max_iterations):
                continue
            history.append(state.check(done + 1))
        except np.linalg.LinAlgError:
            history.append(Checkpoint(done + 1, np.nan, np.nan, np.nan))
        if not np.isfinite(history[-1].objective + history[-1].residual):
            return Termination.NUMERICAL_ERROR, tuple(history)
        if max(history[-1].residual, _expected_decrease(history)) <= stopping.tolerance:
            return Termination.CONVERGED, tuple(history)
        next_check += _iterations_to_wait(history, stopping.tolerance)
    return Termination.MAX_ITERATIONS, tuple(history)


def _expected_decrease(history: list[Checkpoint]) -> float:
    """The share of the objective that half as many iterations again would gain, at the present rate.

    The residuals alone would miss a slow descent along a flat valley.
    """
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
    last = history[-1]
    left, rate = np.log(max(last.residual / tolerance, 1)), FAST_RATE
    if len(history) > 1 and last.residual < (before := history[-2]).residual:
        rate = np.log(before.residual / (last.residual + 1e-300)) / (last.iteration - before.iteration)
    # That rate is noisy. The root balances the cost of checks against that of going on too long.
    return int(min(max(0.9 * left / rate, 3), max(2.5 * last.iteration**0.5, left / FAST_RATE)))
