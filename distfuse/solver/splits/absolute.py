"""The splits of the two absolute-value penalties: the Lasso on deviations, and the fusion of neighbouring hours."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import blas

from distfuse.calendars.layouts import Layout
from distfuse.solver.kernels.soft_threshold import threshold_deviations, threshold_steps
from distfuse.solver.problem.balancing import Moves
from distfuse.solver.problem.point import Point


class AbsoluteSplit(ABC):
    """weight x sum |rows . x[s] - offset|."""

    def __init__(self, layout: Layout, rows: np.ndarray, start: Point) -> None:
        self._hourly = layout.hourly_size
        self._steps = layout.steps
        self._rows = rows
        # The subgradient is between -1 and 1, so it outlives a change of weight.
        self._thresholded = self._values(start, slice(None))
        self._subgradient = np.zeros(self._thresholded.shape)

    @property
    def thresholded(self) -> np.ndarray:
        return self._thresholded

    @property
    def variables(self) -> tuple[np.ndarray, np.ndarray]:
        """The primal and the dual one, which may be changed in place."""
        return self._thresholded, self._subgradient

    def _values(self, point: Point, part: slice) -> np.ndarray:
        """Return the values of these stations whose absolute sum is penalised."""
        return point.x[part] @ self._rows.T

    def tune(self, weight: float, station_rho: np.ndarray, row_rho: np.ndarray) -> None:
        """Take a new weight and rho, and note the variables for `moves`."""
        self._weight = weight
        self._station_rho = station_rho
        self._row_rho = row_rho
        self._thresholded_at_tuning = self._thresholded.copy()
        self._subgradient_at_tuning = self._subgradient.copy()

    def weigh(self, weight: float) -> None:
        self._weight = weight

    def moves(self) -> tuple[Moves, Moves]:
        """Return how far the variables have moved since `tune`: by station, and by row."""
        station_rho = self._station_rho
        row_rho = self._row_rho
        primal = (self._thresholded - self._thresholded_at_tuning) ** 2
        dual = (self._subgradient - self._subgradient_at_tuning) ** 2
        on_station = self._weight / station_rho
        on_row = self._weight / row_rho
        by_station = Moves(primal @ row_rho * station_rho, dual @ on_row * on_station)
        primal_by_row = station_rho @ primal * row_rho
        dual_by_row = on_station @ dual * on_row
        padding = len(row_rho) - self.thresholded.shape[1]  # the Lasso's first column
        return by_station, Moves(primal_by_row[padding:], dual_by_row[padding:])

    @abstractmethod
    def update(self, point: Point, relaxation: float, part: slice, pull: Point) -> None:
        """Update these stations, and add to their `pull` on the agreed point."""

    def _kernel_arguments(self, part: slice) -> tuple[np.ndarray | float, ...]:
        weight = float(self._weight)  # an int would have the kernel compiled again
        return self._thresholded[part], self._subgradient[part], self._station_rho[part], self._row_rho, weight

    def evaluate(self, point: Point, part: slice, gradient: Point) -> tuple[float, float]:
        """These stations' penalty at `point`, and the dual's lower bound on it. Adds to the dual's `gradient`."""
        gradient.x += self._subgradient[part] @ (self._weight * self._rows)
        return self.penalty_and_bound(point, part)

    def penalty_and_bound(self, point: Point, part: slice) -> tuple[float, float]:
        values = self._values(point, part).ravel()
        penalty = self._weight * blas.dasum(values)
        bound = self._weight * blas.ddot(self._subgradient[part].ravel(), values)
        return penalty, bound


class HourSplit(AbsoluteSplit):
    """The split of the steps from each hour to the next, round the clock."""

    def __init__(self, layout: Layout, start: Point) -> None:
        super().__init__(layout, layout.hour_steps, start)

    def update(self, point: Point, relaxation: float, part: slice, pull: Point) -> None:
        threshold_steps(self._steps)(point.x[part], *self._kernel_arguments(part), relaxation, pull.x)


class LassoSplit(AbsoluteSplit):
    """The split of the stations' deviations from the shared profile.

    Its arrays have a column for the first coefficient too, which is always 0, so that they line up with x.
    """

    def __init__(self, layout: Layout, start: Point) -> None:
        super().__init__(layout, np.vstack([np.zeros(layout.size), layout.deviations]), start)

    @property
    def thresholded(self) -> np.ndarray:
        return self._thresholded[:, 1:]

    def _values(self, point: Point, part: slice) -> np.ndarray:
        return super()._values(point, part) - np.concatenate([(0,), point.shared])

    def tune(self, weight: float, station_rho: np.ndarray, row_rho: np.ndarray) -> None:
        super().tune(weight, station_rho, np.concatenate([(1,), row_rho]))

    def update(self, point: Point, relaxation: float, part: slice, pull: Point) -> None:
        shared, on_shared = np.zeros((2, len(self._rows)))
        shared[1:] = point.shared
        arguments = self._kernel_arguments(part)
        threshold = threshold_deviations(self._steps)
        threshold(point.x[part], shared, self._hourly, *arguments, relaxation, pull.x, on_shared)
        pull.shared += on_shared[1:]

    def evaluate(self, point: Point, part: slice, gradient: Point) -> tuple[float, float]:
        subgradient = self._subgradient[part]
        gradient.shared -= self._weight * (np.ones(len(subgradient)) @ subgradient)[1:]
        return super().evaluate(point, part, gradient)
