"""Polishing: moving a point exactly onto the zeros and the fused hours that the soft thresholds have found.

Beside a kink, the objective is too high in proportion to the distance. On it, only the square of the distance is left,
so a polished point meets a tolerance many iterations sooner.
"""

import numpy as np
from scipy import sparse

from distfuse.calendars.layouts import Layout
from distfuse.solver.kernels.runs import level_runs
from distfuse.solver.problem.point import Point


def polished(point: Point, layout: Layout, events: np.ndarray, fused: np.ndarray, zero: np.ndarray) -> Point:
    """Return the nearest point at which the `fused` steps between hours and the `zero` deviations are exactly 0.

    Hours with many `events` move least.
    """
    hourly = layout.hourly_size
    level = level_runs(layout.steps)
    scratch = np.empty(hourly)
    pinned = np.column_stack([np.ones(len(zero), bool), zero])  # deviations are measured from the first hour
    shared = np.concatenate([(0,), point.shared])[None]

    # Two hours that a station has fused can both follow the shared profile only if that has fused them too.
    both_pinned = pinned[:, :hourly] & pinned.take(layout.next_hour, axis=1)
    tied = (fused & both_pinned).any(axis=0)[None]
    first_hour = np.eye(1, hourly, dtype=bool)
    level(shared, np.ones(shared.shape), tied, first_hour, np.zeros(1), scratch)
    shared[0, :hourly] -= shared[0, 0]

    x = point.x.copy()
    level(x, events + 0.1, fused, pinned, shared[0], scratch)
    np.copyto(x[:, hourly:], shared[:, hourly:], where=pinned[:, hourly:])
    return Point(x, shared[0, 1:], point.beta)


def polished_in_groups(
    point: Point, layout: Layout, events: np.ndarray, fused: np.ndarray, zero: np.ndarray, groups: np.ndarray
) -> Point:
    """Polish each of the `groups` of stations as one station, so that its members get exactly the same values."""
    stations = np.arange(len(groups))
    members = sparse.csr_array((np.ones(len(groups)), (groups, stations)))
    weights = events + 0.1
    means = Point(members @ (weights * point.x) / (members @ weights), point.shared, point.beta)
    of_groups = polished(means, layout, members @ events, members @ fused > 0, members @ zero > 0)
    return Point(of_groups.x[groups], of_groups.shared, point.beta)
