"""The fitted means and the Newton step of stations whose rows have been reduced to cells."""

from dataclasses import dataclass

import numpy as np

from distfuse.calendars.layouts import Layout
from distfuse.solver.kernels.dense import exponentiate
from distfuse.solver.kernels.newton import step_stations, total_means


def _exp(x: np.ndarray) -> np.ndarray:
    result = np.empty(x.shape)
    exponentiate(x.ravel(), result.ravel())
    return result


@dataclass
class CellMeans:
    """A cell's mean is its rate, times the station's `capacity`, times the `exposure` of the station's `pattern`."""

    layout: Layout
    capacity: np.ndarray
    pattern: np.ndarray
    exposure: np.ndarray  # patterns x kinds x hours

    def add_means(self, x: np.ndarray, by_coefficient: np.ndarray, by_cell: np.ndarray) -> None:
        """Write the fitted means' totals to `by_coefficient`, and add them to `by_cell`."""
        exp_x = _exp(x)
        add_up = total_means(self.layout.steps)
        for columns in self.layout.columns_of_profiles:
            add_up(*columns, exp_x, self.capacity, self.pattern, self.exposure, by_coefficient, by_cell)

    def step(
        self, x: np.ndarray, target: np.ndarray, totals: np.ndarray, station_rho: np.ndarray, cell_rho: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Move `x` in place. Returns the new rates times the capacities, totalled by pattern, and the longest move."""
        rates = np.zeros(self.exposure.shape)
        kinds = len(cell_rho)
        longest = 0.0
        given = x, _exp(x), target, totals, self.capacity, self.pattern, self.exposure, station_rho, cell_rho
        border = np.empty((kinds, self.layout.steps))
        moves = np.empty(kinds)
        for columns in self.layout.columns_of_profiles:
            moved = step_stations(self.layout.steps)(*columns, *given, rates, border, moves)
            longest = max(longest, moved)
        return rates, longest
