"""The split of a penalty on absolute values: the Lasso's deviations, or the steps between hours."""

import numpy as np

from distfuse.solver.compiled import kernel
from distfuse.solver.point import Point


class AbsoluteSplit:
    """weight x sum |rows . x[s] - shared|, where only the Lasso has a shared profile."""

    def __init__(self, rows: np.ndarray, uses_shared: bool, start: Point) -> None:
        self._rows, self._uses_shared = rows, uses_shared
        self.thresholded = self._apply(start)
        self._subgradient = np.zeros_like(self.thresholded)  # between -1 and 1, so it outlives a change of weight
        self._mark: tuple[np.ndarray, np.ndarray] | None = None

    def _apply(self, point: Point) -> np.ndarray:
        values = point.x @ self._rows.T
        if self._uses_shared:
            values -= point.shared
        return values

    def _transposed(self, values: np.ndarray, like: Point) -> Point:
        result = like.with_only(values @ self._rows)
        if self._uses_shared:
            result.shared -= np.ones(len(values)) @ values
        return result

    def tune(self, weight: float, station_rho: np.ndarray, row_rho: np.ndarray) -> None:
        self._weight, self._station_rho, self._row_rho = weight, station_rho, row_rho
        self._mark = self.thresholded.copy(), self._subgradient.copy()

    def weigh(self, weight: float) -> None:
        self._weight = weight

    def imbalance(self) -> float:
        """How far the dual has moved since `tune` against the primal, in rho's units. Above 1, rho is too small."""
        assert self._mark is not None
        rho = np.outer(self._station_rho, self._row_rho)
        primal = ((self.thresholded - self._mark[0]) ** 2 * rho).sum()
        dual = ((self._subgradient - self._mark[1]) ** 2 / rho).sum() * self._weight**2
        return float(np.sqrt((dual + 1e-100) / (primal + 1e-100)))

    def update(self, point: Point, relaxation: float) -> Point:
        values = self._apply(point)
        _threshold(
            values, self.thresholded, self._subgradient, self._weight, self._station_rho, self._row_rho, relaxation
        )
        return self._transposed(values, point)

    def audit(self, point: Point) -> tuple[float, float, Point]:
        """The penalty at `point`, its excess over the dual's lower bound, and the dual's gradient."""
        values = self._apply(point)
        penalty, gradient = (
            self._weight * np.abs(values).sum(),
            self._transposed(self._weight * self._subgradient, point),
        )
        return penalty, penalty - self._weight * np.vdot(self._subgradient, values), gradient


@kernel
def _threshold(
    values: np.ndarray,
    thresholded: np.ndarray,
    subgradient: np.ndarray,
    weight: float,
    station_rho: np.ndarray,
    row_rho: np.ndarray,
    relaxation: float,
) -> None:
    """Soft-threshold, update the dual, and leave each value's pull in its place."""
    for s in range(len(values)):
        for j in range(len(row_rho)):
            rho = station_rho[s] * row_rho[j]
            limit = weight / rho
            state = limit * subgradient[s, j] + relaxation * values[s, j] + (1 - relaxation) * thresholded[s, j]
            dual = min(max(state, -limit), limit)
            thresholded[s, j] = state - dual
            subgradient[s, j] = dual / limit
            values[s, j] = rho * (state - 2 * dual - values[s, j])
