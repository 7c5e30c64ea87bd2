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
        self._hourly, self._rows = layout.hourly_size, rows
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
        return point.x[part] @ self._rows.T

    def tune(self, weight: float, station_rho: np.ndarray, row_rho: np.ndarray) -> None:
        self._weight, self._station_rho, self._row_rho = weight, station_rho, row_rho
        self._mark = self._thresholded.copy(), self._subgradient.copy()

    def weigh(self, weight: float) -> None:
        self._weight = weight

    def moves(self) -> tuple[Moves, Moves]:
        """Since `tune`: by station, and by row."""
        station, row = self._station_rho, self._row_rho
        primal, dual = (self._thresholded - self._mark[0]) ** 2, (self._subgradient - self._mark[1]) ** 2
        on_station, on_row = self._weight / station, self._weight / row
        own = slice(len(row) - self.thresholded.shape[1], None)
        return (
            Moves(primal @ row * station, dual @ on_row * on_station),
            Moves((station @ primal * row)[own], (on_station @ dual * on_row)[own]),
        )

    @abstractmethod
    def update(self, point: Point, relaxation: float, part: slice, pull: Point) -> None:
        """Update these stations, and add to their `pull` on the agreed point."""

    def _state(self, part: slice) -> tuple[np.ndarray | float, ...]:
        weight = float(self._weight)  # an int would have the kernel compiled again
        return self._thresholded[part], self._subgradient[part], self._station_rho[part], self._row_rho, weight

    def evaluate(self, point: Point, part: slice, gradient: Point) -> tuple[float, float]:
        """These stations' penalty at `point`, and the dual's lower bound on it. Adds to the dual's `gradient`."""
        gradient.x += self._subgradient[part] @ (self._weight * self._rows)
        return self.penalty_and_bound(point, part)

    def penalty_and_bound(self, point: Point, part: slice) -> tuple[float, float]:
        values = self._values(point, part).ravel()
        return self._weight * blas.dasum(values), self._weight * blas.ddot(self._subgradient[part].ravel(), values)


class HourSplit(AbsoluteSplit):
    def __init__(self, layout: Layout, start: Point) -> None:
        super().__init__(layout, layout.hour_steps, start)

    def update(self, point: Point, relaxation: float, part: slice, pull: Point) -> None:
        threshold_steps(point.x[part], *self._state(part), relaxation, pull.x)


class LassoSplit(AbsoluteSplit):
    """Its arrays have a column for the first coefficient too, which is always 0, so that they line up with x."""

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
        threshold_deviations(point.x[part], shared, self._hourly, *self._state(part), relaxation, pull.x, on_shared)
        pull.shared += on_shared[1:]

    def evaluate(self, point: Point, part: slice, gradient: Point) -> tuple[float, float]:
        subgradient = self._subgradient[part]
        gradient.shared -= self._weight * (np.ones(len(subgradient)) @ subgradient)[1:]
        return super().evaluate(point, part, gradient)
