"""The split of the likelihood: the blocks' own copy of the coefficients."""

import numpy as np

from distfuse.solver.point import Point
from distfuse.solver.problem import Problem
from distfuse.solver.rho import Rho


class LikelihoodSplit:
    """Takes one Newton step per iteration instead of a full proximal step, which has the same fixed point."""

    def __init__(self, problem: Problem, start: Point) -> None:
        self._problem = problem
        self.x, self.beta = start.x + problem.shift.times(start.beta), start.beta.copy()
        self._x_dual, self._beta_dual = np.zeros_like(self.x), np.zeros_like(self.beta)  # scaled by rho
        self.beta_gradient, self.beta_curvature = np.zeros_like(self.beta), problem.start_curvature
        self._rho: Rho | None = None
        self._matrix = np.eye(problem.layout.size)

    def tune(self, rho: Rho) -> None:
        matrix = rho.likelihood(self._problem.layout)
        if self._rho is not None:
            self._x_dual = self._x_dual @ np.linalg.solve(matrix, self._matrix).T
            self._x_dual *= (self._rho.station / rho.station)[:, None]
            self._beta_dual = np.linalg.solve(rho.beta, self._rho.beta @ self._beta_dual)
        self._rho, self._matrix = rho, matrix

    def update(self, point: Point, relaxation: float, pull: Point) -> None:
        problem, rho = self._problem, self._rho
        assert rho is not None
        agreed = point.x + problem.shift.times(point.beta)
        target = agreed - self.x
        target *= relaxation
        target += self.x
        target += self._x_dual
        beta_target = self._beta_dual + relaxation * point.beta + (1 - relaxation) * self.beta

        self.x, gradient, self.beta_curvature = problem.step_stations(self.x, self.beta, target, rho.station, rho.cell)
        slope = gradient + rho.beta @ (self.beta - beta_target)
        step = problem.damped(-np.linalg.solve(self.beta_curvature + rho.beta, slope))
        self.beta, self.beta_gradient = self.beta + step, gradient + self.beta_curvature @ step

        target -= self.x
        self._x_dual, self._beta_dual = target, beta_target - self.beta
        agreed += self._x_dual
        force = (self.x - agreed) @ self._matrix
        force *= rho.station[:, None]
        pull.x += force
        pull.beta += problem.shift.transposed_times(force) + rho.beta @ (self.beta - self._beta_dual - point.beta)
