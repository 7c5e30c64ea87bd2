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
        self._problem = problem
        self._graph = graph
        self._state: AdmmState | None = None

    def solve(self, penalties: Penalties, stopping: Stopping) -> Solution:
        began = time.perf_counter()
        with one_blas_thread(), np.errstate(all="ignore"):
            state = self._state
            if state and _active(state.penalties) == _active(penalties):
                state.move_to(penalties)
                first_check = FIRST_WARM_CHECK
            else:
                state = AdmmState(self._problem, self._graph, penalties)
                self._state = state
                first_check = FIRST_CHECK
            termination, history = _iterate(state, stopping, first_check)
            if termination != Termination.CONVERGED:
                self._state = None
            estimates, structure, saving = state.result()
        convergence = Convergence(
            termination=termination,
            objective=history[-1].objective - saving,
            seconds=time.perf_counter() - began,
            history=history,
        )
        return Solution(estimates, structure, convergence)


def _active(penalties: Penalties) -> list[bool]:
    return [weight > 0 for weight in penalties.named().values()]


def _iterate(state: AdmmState, stopping: Stopping, next_check: int) -> tuple[Termination, tuple[Checkpoint, ...]]:
    """Iterate until the stopping rule is met. Returns how that ended, and the checks on the way."""
    history: list[Checkpoint] = []
    next_tuning = FIRST_TUNING
    for done in range(stopping.max_iterations):
        iteration = done + 1
        try:
            if done == next_tuning:
                _retune(state, done, history)
                next_tuning = 2 * done  # ever rarer, since ADMM is sure to converge only while rho stays put
            # A rough projection is enough, unless slow progress suggests otherwise.
            state.step(reduction=0.1 * min(1, 150 / iteration))
            if iteration not in (next_check, stopping.max_iterations):
                continue
            last = state.check(iteration)
        except np.linalg.LinAlgError:
            last = Checkpoint(iteration, objective=np.nan, primal_residual=np.nan, dual_residual=np.nan)
        history.append(last)
        if not np.isfinite(last.objective + last.residual):
            return Termination.NUMERICAL_ERROR, tuple(history)
        if max(last.residual, _expected_decrease(history)) <= stopping.tolerance:
            return Termination.CONVERGED, tuple(history)
        next_check += _iterations_to_wait(history, stopping.tolerance)
    return Termination.MAX_ITERATIONS, tuple(history)


def _retune(state: AdmmState, done: int, history: list[Checkpoint]) -> None:
    """Choose rho again, with as much adaptation as the iterations that are `done` give evidence for."""
    if done >= FIRST_BALANCING:
        state.multipliers.balance_residuals(history[-1])
    if done > FIRST_TUNING:
        state.adapt()
    state.tune()


def _expected_decrease(history: list[Checkpoint]) -> float:
    """Return the fraction of the objective that half as many iterations again would gain, at the present rate.

    The residuals alone would miss a slow descent along a flat valley.
    """
    if len(history) < 2 or history[-1].objective <= 1:
        return 0
    before, last = history[-2:]
    between = last.iteration - before.iteration
    ahead = last.iteration / 2
    if last.iteration < LONG_RUN and before.dual_residual > last.dual_residual:
        # A short run is trusted to slow down as its dual residual shrinks.
        ahead = min(ahead, between * last.dual_residual / (before.dual_residual - last.dual_residual))
    return (before.objective / last.objective - 1) / between * ahead


def _iterations_to_wait(history: list[Checkpoint], tolerance: float) -> int:
    """Return the number of iterations until the next check.

    A check costs as much as an iteration, so wait for most of what the last rate of progress says is left.
    """
    last = history[-1]
    left = np.log(max(last.residual / tolerance, 1))
    rate = FAST_RATE
    if len(history) > 1 and last.residual < history[-2].residual:
        before = history[-2]
        rate = np.log(before.residual / (last.residual + 1e-300)) / (last.iteration - before.iteration)
    wanted = max(0.9 * left / rate, 3)
    # That rate is noisy. The root balances the cost of checks against that of going on too long.
    longest = max(2.5 * last.iteration**0.5, left / FAST_RATE)
    return int(min(wanted, longest))
