"""The residuals at a point, in units of the objective, so that no scale of counts or covariates matters."""

from collections.abc import Callable
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from distfuse.solver.kernels.newton import total_gains
from distfuse.solver.problem.definition import Problem
from distfuse.solver.problem.point import Point
from distfuse.solver.splits.likelihood import LikelihoodSplit
from distfuse.solver.splits.penalties import PenaltySplits
from distfuse.threads import by_parts, in_threads, is_one_large_part


class Residuals(NamedTuple):
    point: Point
    objective: float
    primal: float  # what the penalties exceed their duals' lower bounds by
    dual: float  # what a Newton step could still gain on the Lagrangian

    @property
    def total(self) -> float:
        return self.primal + self.dual


def residuals_at(point: Point, problem: Problem, likelihood: LikelihoodSplit, splits: PenaltySplits) -> Residuals:
    evaluate = partial(problem.evaluate, point.x, point.beta, likelihood.terms)
    jobs: list[Callable[[], Any]] = [evaluate, *splits.evaluations(point)]
    (loss, fitted, _), (penalty, bound, gradient), *others = in_threads(jobs, only_if=is_one_large_part(len(point.x)))
    for other in others:
        penalty, bound = penalty + other.penalty, bound + other.bound
        gradient.x += other.gradient.x
        gradient.shared += other.gradient.shared

    def gains(part: slice) -> tuple[float, np.ndarray]:
        given, curvatures = (gradient.x[part], fitted[part], problem.totals[part]), np.zeros(problem.layout.size)
        profiles = problem.layout.columns_of_profiles
        return sum(total_gains(first, effects, *given, curvatures) for first, _, effects in profiles), curvatures

    dual, curvatures = (reduce(add, each) for each in zip(*by_parts(gains, len(point.x)), strict=True))
    dual += gradient.shared @ (gradient.shared / curvatures[1:])
    dual += likelihood.beta_gain(point.beta, gradient.x)
    return Residuals(point, float(loss + penalty), float(abs(penalty - bound)), float(dual))
