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
    """The loss's copy of the coefficients, `x` and `beta`, and the targets that rho pulls it towards."""

    def __init__(self, problem: Problem, start: Point, moments: Moments) -> None:
        self._problem = problem
        self._moments = moments
        self.terms = problem.terms.regressed(moments, np.zeros_like(moments.by_station))
        self.x = start.x + self.terms.shift.times(start.beta)
        self.beta = start.beta.copy()
        # The targets exceed this copy by its dual, divided by rho.
        self._target = self.x.copy()
        self._beta_target = self.beta.copy()
        self._beta_gradient, self._beta_curvature = self.terms.derivatives(moments)
        self._rho: Rho | None = None
        self._matrix = np.eye(problem.layout.size)
        self._pull = np.empty(self.x.shape)

    def regress_again(self) -> None:
        """Regress the terms with the latest IRLS weights, and convert the copy and its dual to the new terms.

        The weights move far when a covariate's hours have hardly any events.
        """
        if self._rho is None:
            return
        before = self.terms.shift
        self.terms = self._problem.terms.regressed(self._moments, self.terms.centres)
        after = self.terms.shift
        change = Shift(after.shared - before.shared, after.by_station - before.by_station, after.level)
        station_rho = self._rho.station[:, None]

        def follow(part: slice) -> np.ndarray:
            dual = station_rho[part] * (self._target[part] - self.x[part])
            moved = change.times(self.beta, part)
            self.x[part] += moved
            self._target[part] += moved
            return change.transposed_times(dual @ self._matrix, part)

        on_beta = np.sum(by_parts(follow, len(self.x)), axis=0)
        self._beta_target -= np.linalg.solve(self._rho.beta, on_beta)
        self._beta_curvature = self.terms.derivatives(self._moments)[1]

    def curvature(self) -> Curvature:
        """Return the curvature at this copy, which stays near the data even while the agreed point is far off."""
        x = self.x - self.terms.shift.times(self.beta)
        _, by_coefficient, by_cell = self._problem.evaluate(x, self.beta, self.terms)
        return Curvature(by_coefficient, by_cell, self._beta_curvature)

    def tune(self, rho: Rho) -> None:
        """Take a new rho, move the targets so that the dual stays the same, and note the variables for `moves`."""
        matrix = rho.likelihood(self._problem.layout)
        if self._rho is not None:
            change = np.linalg.solve(matrix, self._matrix).T
            ratios = (self._rho.station / rho.station)[:, None]

            def keep_dual(part: slice) -> None:
                self._target[part] = self.x[part] + (self._target[part] - self.x[part]) @ change * ratios[part]

            by_parts(keep_dual, len(self.x))
            beta_dual = self._rho.beta @ (self._beta_target - self.beta)
            self._beta_target = self.beta + np.linalg.solve(rho.beta, beta_dual)
        self._rho = rho
        self._matrix = matrix
        self._diagonal = matrix.diagonal().copy()
        self._x_at_tuning = self.x.copy()
        self._dual_at_tuning = self._target - self.x

    def translate(self, x: np.ndarray, beta: np.ndarray) -> None:
        """Follow this move of the agreed point, with the same dual."""
        x = x + self.terms.shift.times(beta)
        self.x = self.x + x
        self._target = self._target + x
        self.beta = self.beta + beta
        self._beta_target = self._beta_target + beta

    def moves(self) -> Moves:
        """Return how far each station's variables have moved since `tune`."""
        assert self._rho is not None
        station_rho = self._rho.station

        def squared_length(change: np.ndarray) -> np.ndarray:
            return station_rho * np.einsum("sj,sj->s", change @ self._matrix, change)

        return Moves(
            primal=squared_length(self.x - self._x_at_tuning),
            dual=squared_length(self._target - self.x - self._dual_at_tuning),
        )

    def update(self, point: Point, relaxation: float) -> Point:
        """Update the dual and then the copy. Returns the pull on the agreed point, which lasts until the next call."""
        rho = self._rho
        assert rho is not None
        self._move_targets(point, relaxation)
        for _ in range(MOST_NEWTON_STEPS):
            if self._newton_step(rho) < SETTLED_STEP:
                break
        return self._pull_on(point, rho)

    def _move_targets(self, point: Point, relaxation: float) -> None:
        def move(part: slice) -> None:
            shift = self.terms.shift.times(point.beta, part)
            update_target(point.x[part], shift, self.x[part], relaxation, self._target[part])

        by_parts(move, len(self.x))
        self._beta_target += relaxation * (point.beta - self.beta)

    def _pull_on(self, point: Point, rho: Rho) -> Point:
        shift = self.terms.shift
        layout = self._problem.layout
        reflect = reflect_target(layout.steps)

        def pull_stations(part: slice) -> np.ndarray:
            """Write these stations' pull, and return their part of the pull on beta."""
            given = point.x[part], shift.times(point.beta, part), self.x[part], self._target[part], rho.station[part]
            pull = self._pull[part]
            sums = np.zeros(len(self._matrix))
            for first, _, effects in layout.columns_of_profiles:
                reflect(first, effects, *given, self._matrix, self._diagonal, pull, sums)
            return shift.transposed_times(pull, part, sums)

        through_stations = by_parts(pull_stations, len(self.x))
        direct = rho.beta @ (2 * self.beta - self._beta_target - point.beta)
        return Point(self._pull, np.zeros(len(point.shared)), sum(through_stations, direct))

    def beta_gain(self, beta: np.ndarray, gradient: np.ndarray) -> float:
        """Twice a Newton step's gain in beta. The penalties' `gradient` in x counts, since the blocks' x moves too."""
        slope = self._beta_gradient + self._beta_curvature @ (beta - self.beta)
        slope -= self.terms.shift.transposed_times(gradient)
        return float(slope @ _solve(self._beta_curvature + 1e-9 * np.eye(len(slope)), slope))

    def _newton_step(self, rho: Rho) -> float:
        """The stations' step, then beta's. Returns about the most that a log rate moved."""
        self.x, self._moments, moved = self._problem.step_stations(self.x, self.beta, self.terms, self._target, rho)
        gradient, self._beta_curvature = self.terms.derivatives(self._moments)
        descent = rho.beta @ (self._beta_target - self.beta) - gradient
        step = _solve(self._beta_curvature + rho.beta, descent)
        reach = self.terms.reach(step)
        if reach > LONGEST_STEP:
            step *= LONGEST_STEP / reach
        self.beta = self.beta + step
        self._beta_gradient = gradient + self._beta_curvature @ step
        return max(reach, moved)


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve a linear system. For a handful of terms, `np.linalg.solve` spends ten times as long on its arguments."""
    if not len(vector):
        return vector
    *_, solution, singular = lapack.dgesv(matrix, vector)
    if singular:
        raise np.linalg.LinAlgError
    return solution
