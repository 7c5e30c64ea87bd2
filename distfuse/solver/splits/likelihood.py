"""The split of the Poisson loss, whose proximal update is a damped Newton step for each station and for beta."""

import numpy as np
from scipy.linalg import lapack

from distfuse.solver.kernels.consensus import reflect_target, update_target
from distfuse.solver.kernels.newton import LONGEST_STEP
from distfuse.solver.loss.interface import Moments
from distfuse.solver.problem.balancing import Moves
from distfuse.solver.problem.covariates import Shift
from distfuse.solver.problem.definition import Problem
from distfuse.solver.problem.point import Point
from distfuse.solver.problem.rho import Curvature, Rho
from distfuse.threads import by_parts

# One Newton step is as good as the proximal point, unless it is a long one.
SETTLED_STEP = 0.7
MOST_NEWTON_STEPS = 25


class LikelihoodSplit:
    def __init__(self, problem: Problem, start: Point, moments: Moments) -> None:
        self._problem, self._moments = problem, moments
        self.terms = problem.terms.regressed(moments, np.zeros_like(moments.by_station))
        self.x, self.beta = start.x + self.terms.shift.times(start.beta), start.beta.copy()
        # The targets exceed this copy by its dual, divided by rho.
        self._target, self._beta_target = self.x.copy(), self.beta.copy()
        self._beta_gradient, self._beta_curvature = self.terms.derivatives(moments)
        self._rho: Rho | None = None
        self._matrix, self._pull = np.eye(problem.layout.size), np.empty(self.x.shape)

    def regress_again(self) -> None:
        """Follow the IRLS weights, which move far when a covariate's hours have hardly any events."""
        if self._rho is None:
            return
        before, self.terms = self.terms.shift, self._problem.terms.regressed(self._moments, self.terms.centres)
        after = self.terms.shift
        change = Shift(after.shared - before.shared, after.by_station - before.by_station, after.level)
        station_rho = self._rho.station[:, None]

        def follow(part: slice) -> np.ndarray:
            dual, moved = station_rho[part] * (self._target[part] - self.x[part]), change.times(self.beta, part)
            self.x[part] += moved
            self._target[part] += moved
            return change.transposed_times(dual @ self._matrix, part)

        self._beta_target -= np.linalg.solve(self._rho.beta, np.sum(by_parts(follow, len(self.x)), axis=0))
        self._beta_curvature = self.terms.derivatives(self._moments)[1]

    def curvature(self) -> Curvature:
        """At the blocks' own copy, which stays near the data even while the agreed point is far off."""
        x = self.x - self.terms.shift.times(self.beta)
        return Curvature(*self._problem.evaluate(x, self.beta, self.terms)[1:], self._beta_curvature)

    def tune(self, rho: Rho) -> None:
        matrix = rho.likelihood(self._problem.layout)
        if self._rho is not None:
            change, ratios = np.linalg.solve(matrix, self._matrix).T, (self._rho.station / rho.station)[:, None]

            def keep_dual(part: slice) -> None:
                self._target[part] = self.x[part] + (self._target[part] - self.x[part]) @ change * ratios[part]

            by_parts(keep_dual, len(self.x))
            self._beta_target = self.beta + np.linalg.solve(rho.beta, self._rho.beta @ (self._beta_target - self.beta))
        self._rho, self._matrix, self._diagonal = rho, matrix, matrix.diagonal().copy()
        self._mark = self.x.copy(), self._target - self.x

    def translate(self, x: np.ndarray, beta: np.ndarray) -> None:
        """Follow this move of the agreed point, with the same dual."""
        x = x + self.terms.shift.times(beta)
        self.x, self._target = self.x + x, self._target + x
        self.beta, self._beta_target = self.beta + beta, self._beta_target + beta

    def moves(self) -> Moves:
        """Since `tune`, by station."""
        assert self._rho is not None
        changes = self.x - self._mark[0], self._target - self.x - self._mark[1]
        return Moves(*(self._rho.station * np.einsum("sj,sj->s", each @ self._matrix, each) for each in changes))

    def update(self, point: Point, relaxation: float) -> Point:
        """Returns its pull on the agreed point, which lasts until the next call."""
        rho, shift, target = self._rho, self.terms.shift, self._target
        assert rho is not None

        def aim(part: slice) -> None:
            update_target(point.x[part], shift.times(point.beta, part), self.x[part], relaxation, target[part])

        def pull(part: slice) -> np.ndarray:
            given = point.x[part], shift.times(point.beta, part), self.x[part], target[part], rho.station[part]
            own, sums = self._pull[part], np.zeros(len(self._matrix))
            for first, _, effects in self._problem.layout.columns_of_profiles:
                reflect_target(first, effects, *given, self._matrix, self._diagonal, own, sums)
            return shift.transposed_times(own, part, sums)

        by_parts(aim, len(target))
        self._beta_target += relaxation * (point.beta - self.beta)
        for _ in range(MOST_NEWTON_STEPS):
            if self._newton_step(rho) < SETTLED_STEP:
                break
        on_beta = sum(by_parts(pull, len(target)), rho.beta @ (2 * self.beta - self._beta_target - point.beta))
        return Point(self._pull, np.zeros(len(point.shared)), on_beta)

    def beta_gain(self, beta: np.ndarray, gradient: np.ndarray) -> float:
        """Twice a Newton step's gain in beta. The penalties' `gradient` in x counts, since the blocks' x moves too."""
        slope = self._beta_gradient + self._beta_curvature @ (beta - self.beta)
        slope -= self.terms.shift.transposed_times(gradient)
        return float(slope @ _solve(self._beta_curvature + 1e-9 * np.eye(len(slope)), slope))

    def _newton_step(self, rho: Rho) -> float:
        """The stations' step, then beta's. Returns about the most that a log rate moved."""
        self.x, self._moments, moved = self._problem.step_stations(self.x, self.beta, self.terms, self._target, rho)
        gradient, self._beta_curvature = self.terms.derivatives(self._moments)
        step = _solve(self._beta_curvature + rho.beta, rho.beta @ (self._beta_target - self.beta) - gradient)
        if (reach := self.terms.reach(step)) > LONGEST_STEP:
            step *= LONGEST_STEP / reach
        self.beta, self._beta_gradient = self.beta + step, gradient + self._beta_curvature @ step
        return max(reach, moved)


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """For a handful of terms, `np.linalg.solve` spends ten times as long on its arguments."""
    *_, solution, singular = lapack.dgesv(matrix, vector) if len(vector) else (vector, False)
    if singular:
        raise np.linalg.LinAlgError
    return solution
