"""The residuals at a point, in units of the objective, so that no scale of counts or covariates matters."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distfuse.solver.kernels.newton import total_gains
from distfuse.solver.problem.definition import Problem
from distfuse.solver.problem.point import Point
from distfuse.solver.splits.likelihood import LikelihoodSplit
from distfuse.solver.splits.penalties import PenaltySplits, PenaltyValue
from distfuse.threads import by_parts, in_threads, is_one_large_part


class Residuals(NamedTuple):
    point: Point
    objective: float
    loss: float  # half the deviance
    primal: float  # what the penalties exceed their duals' lower bounds by
    dual: float  # what a Newton step could still gain on the Lagrangian

    @property
    def total(self) -> float:
        return self.primal + self.dual


def residuals_at(point: Point, problem: Problem, likelihood: LikelihoodSplit, splits: PenaltySplits) -> Residuals:
    evaluate_loss = partial(problem.evaluate, point.x, point.beta, likelihood.terms)
    jobs: list[Callable[[], Any]] = [evaluate_loss, *splits.evaluations(point)]
    of_loss, *of_penalties = in_threads(jobs, only_if=is_one_large_part(len(point.x)))
    loss, fitted, _ = of_loss
    penalty, bound, gradient = _summed(of_penalties)
    dual = _profiles_gain(problem, fitted, gradient) + likelihood.beta_gain(point.beta, gradient.x)
    return Residuals(
        point, objective=float(loss + penalty), loss=float(loss), primal=float(abs(penalty - bound)), dual=float(dual)
    )


def _summed(values: list[PenaltyValue]) -> PenaltyValue:
    """Add up the penalties' values. The first one's gradient is reused for the sum."""
    penalty, bound, gradient = values[0]
    for other in values[1:]:
        penalty += other.penalty
        bound += other.bound
        gradient.x += other.gradient.x
        gradient.shared += other.gradient.shared
    return PenaltyValue(penalty, bound, gradient)


def _profiles_gain(problem: Problem, fitted: np.ndarray, gradient: Point) -> float:
    """Return twice a Newton step's gain in the stations' profiles and the shared one, given the penalties' gradient."""
    layout = problem.layout
    gains_of = total_gains(layout.steps)

    def of_part(part: slice) -> tuple[float, np.ndarray]:
        curvatures = np.zeros(layout.size)
        gain = sum(
            gains_of(first, effects, gradient.x[part], fitted[part], problem.totals[part], curvatures)
            for first, _, effects in layout.columns_of_profiles
        )
        return gain, curvatures

    parts = by_parts(of_part, len(fitted))
    gain, curvatures = parts[0]
    for part_gain, part_curvatures in parts[1:]:
        gain += part_gain
        curvatures += part_curvatures
    return gain + gradient.shared @ (gradient.shared / curvatures[1:])
