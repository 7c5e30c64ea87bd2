"""The split of the likelihood: the blocks' own copy of the coefficients."""

import numpy as np

from distfuse.solver.compiled import kernel
from distfuse.solver.likelihood import Moments
from distfuse.solver.newton import LONGEST_STEP
from distfuse.solver.point import Point
from distfuse.solver.problem import Problem
from distfuse.solver.rho import Curvature, Rho
from distfuse.solver.terms import Shift

# One Newton step is as good as the proximal point, unless it is a long one.
SETTLED_STEP = 0.7
MOST_NEWTON_STEPS = 25


class LikelihoodSplit:
    def __init__(self, problem: Problem, start: Point, moments: Moments) -> None:
        self._problem, self._moments = problem, moments
        self.terms = problem.terms.regressed(moments, np.zeros_like(moments.by_station))
        self.x, self.beta = start.x + self.terms.shift.times(start.beta), start.beta.copy()
        self._x_dual, self._beta_dual = np.zeros_like(self.x), np.zeros_like(self.beta)  # divided by rho
        self.beta_gradient, self.beta_curvature = self.terms.derivatives(moments)
        self._rho: Rho | None = None
        self._matrix = np.eye(problem.layout.size)

    def regress_again(self) -> None:
        """Follow the IRLS weights, which move far when a covariate's hours have hardly any events."""
        if self._rho is None:
            return
        before, self.terms = self.terms.shift, self._problem.terms.regressed(self._moments, self.terms.centres)
        after = self.terms.shift
        change = Shift(after.shared - before.shared, after.by_station - before.by_station, after.level)
        self.x = self.x + change.times(self.beta)
        dual = self._rho.station[:, None] * self._x_dual @ self._matrix
        self._beta_dual -= np.linalg.solve(self._rho.beta, change.transposed_times(dual))
        self.beta_curvature = self.terms.derivatives(self._moments)[1]

    def curvature(self) -> Curvature:
        """At the blocks' own copy, which stays near the data even while the agreed point is far off."""
        x = self.x - self.terms.shift.times(self.beta)
        return Curvature(*self._problem.evaluate(x, self.beta, self.terms)[1:], self.beta_curvature)

    def tune(self, rho: Rho) -> None:
        matrix = rho.likelihood(self._problem.layout)
        if self._rho is not None:
            self._x_dual = self._x_dual @ np.linalg.solve(matrix, self._matrix).T
            self._x_dual *= (self._rho.station / rho.station)[:, None]
            self._beta_dual = np.linalg.solve(rho.beta, self._rho.beta @ self._beta_dual)
        self._rho, self._matrix = rho, matrix

    def update(self, point: Point, relaxation: float) -> Point:
        """Returns its pull on the agreed point."""
        rho, shift = self._rho, self.terms.shift
        assert rho is not None
        agreed, target = point.x + shift.times(point.beta), np.empty(self.x.shape)
        _aim(agreed.ravel(), self.x.ravel(), self._x_dual.ravel(), relaxation, target.ravel())
        beta_target = self._beta_dual + relaxation * point.beta + (1 - relaxation) * self.beta
        for _ in range(MOST_NEWTON_STEPS):
            if self._newton_step(rho, target, beta_target) < SETTLED_STEP:
                break
        _reflect(agreed, self.x, target, rho.station, self._x_dual)
        self._beta_dual, force = beta_target - self.beta, agreed @ self._matrix
        on_beta = shift.transposed_times(force) + rho.beta @ (self.beta - self._beta_dual - point.beta)
        return Point(force, np.zeros(point.shared.shape), on_beta)

    def _newton_step(self, rho: Rho, target: np.ndarray, beta_target: np.ndarray) -> float:
        """The stations' step, then beta's. Returns about the most that a log rate moved."""
        x, self._moments = self._problem.step_stations(self.x, self.beta, self.terms, target, rho)
        gradient, self.beta_curvature = self.terms.derivatives(self._moments)
        step = np.linalg.solve(self.beta_curvature + rho.beta, rho.beta @ (beta_target - self.beta) - gradient)
        reach = self.terms.reach(step)
        step *= LONGEST_STEP / max(reach, LONGEST_STEP)
        moved = max(reach, np.abs(x - self.x).max())
        self.x, self.beta, self.beta_gradient = x, self.beta + step, gradient + self.beta_curvature @ step
        return moved


@kernel
def _aim(agreed: np.ndarray, own: np.ndarray, dual: np.ndarray, relaxation: float, target: np.ndarray) -> None:
    for at in range(len(target)):
        target[at] = dual[at] + own[at] + relaxation * (agreed[at] - own[at])


@kernel
def _reflect(agreed: np.ndarray, own: np.ndarray, target: np.ndarray, rho: np.ndarray, dual: np.ndarray) -> None:
    """Update the dual, and leave each coefficient's pull in `agreed`."""
    for s in range(len(own)):
        for j in range(own.shape[1]):
            dual[s, j] = target[s, j] - own[s, j]
            agreed[s, j] = rho[s] * (own[s, j] - dual[s, j] - agreed[s, j])
