"""The ADMM loop: iterate, adapt rho now and then, and stop when the residuals are small enough."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distfuse.solver.problem.convergence import Checkpoint, Convergence, Stopping, Termination
from distfuse.solver.problem.definition import Problem
from distfuse.solver.problem.penalties import Penalties
from distfuse.solver.solution import Solution
from distfuse.solver.state import AdmmState
from distfuse.stats.graph import Graph
from distfuse.threads import one_blas_thread

# In iterations.
FIRST_TUNING = 10
LONG_RUN = 100
SHORT_RUN = 20  # after a longer one, a warm start chooses rho again

FAST_RATE = 0.45  # of the log of the residuals, in one iteration; few fits fall faster


class Schedule(NamedTuple):
    """The iterations at which the residuals are first checked, and first used to balance rho."""

    first_check: int
    first_balancing: int


COLD = Schedule(first_check=10, first_balancing=80)
WARM = Schedule(first_check=4, first_balancing=20)  # its residuals show the fit's own difficulty from the start


class Solver:
    """Solves one problem on one graph. Each solve starts from the last one's primal and dual state."""

    def __init__(self, problem: Problem, graph: Graph) -> None:
        self._problem = problem
        self._graph, self._mean_weight = graph.with_mean_weight_one()  # which the choice of rho assumes
        self._state: AdmmState | None = None
        self._last_iterations = 0

    def solve(self, penalties: Penalties, stopping: Stopping, equalise: bool = False) -> Solution:
        """Find the minimum. With `equalise`, values that are fused come out exactly equal, at the cost of a check."""
        began = time.perf_counter()
        penalties = replace(penalties, network=penalties.network * self._mean_weight)
        if self._problem.layout.steps == 1:  # a day's only hour has no other to differ from
            penalties = replace(penalties, hour=0.0)
        with one_blas_thread(), np.errstate(all="ignore"):
            state = self._state
            if state and _active(state.penalties) == _active(penalties):
                state.move_to(penalties, retune=self._last_iterations > SHORT_RUN)
                schedule = WARM
            else:
                state = AdmmState(self._problem, self._graph, penalties)
                self._state = state
                schedule = COLD
            termination, history = _iterate(state, stopping, schedule, equalise)
            self._last_iterations = history[-1].iteration
            if termination != Termination.CONVERGED:
                self._state = None
            estimates, structure, last = state.result(equalise)
        convergence = Convergence(
            termination=termination,
            objective=np.nan if termination == Termination.NUMERICAL_ERROR else last.objective,
            seconds=time.perf_counter() - began,
            history=history,
        )
        return Solution(estimates, structure, convergence, deviance=2 * last.loss)


def _active(penalties: Penalties) -> list[bool]:
    return [weight > 0 for weight in penalties.named().values()]


def _iterate(
    state: AdmmState, stopping: Stopping, schedule: Schedule, equalise: bool
) -> tuple[Termination, tuple[Checkpoint, ...]]:
    """Iterate until the stopping rule is met. Returns how that ended, and the checks on the way."""
    history: list[Checkpoint] = []
    next_check = schedule.first_check
    next_tuning = FIRST_TUNING
    for done in range(stopping.max_iterations):
        iteration = done + 1
        try:
            if done == next_tuning:
                _retune(state, done, history, schedule)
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
        is_close = max(last.residual, _expected_decrease(history)) <= stopping.tolerance
        if equalise and (is_close or iteration == stopping.max_iterations):
            # A loss shows that something is fused which should not be, and further iterations will part it.
            is_close &= state.equalise(stopping.tolerance)
        if is_close:
            return Termination.CONVERGED, tuple(history)
        next_check += _iterations_to_wait(history, stopping.tolerance)
    return Termination.MAX_ITERATIONS, tuple(history)


def _retune(state: AdmmState, done: int, history: list[Checkpoint], schedule: Schedule) -> None:
    """Choose rho again, with as much adaptation as the iterations that are `done` give evidence for."""
    if done >= schedule.first_balancing:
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
