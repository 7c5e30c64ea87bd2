"""The loss of totals by station, kind of day and hour, which is how the forecaster fits its profiles."""

import numpy as np
from scipy.special import xlogy

from distfuse.calendars.layouts import Layout
from distfuse.solver.loss.interface import CountTotals, Moments, NewtonStep
from distfuse.solver.loss.newton import CellMeans
from distfuse.stats.cells import CellTotals


class CellLoss:
    """Half the deviance of the cells, which differs from that of their rows by a constant. It has no covariates."""

    def __init__(self, cells: CellTotals, layout: Layout) -> None:
        self._counts = cells.counts
        self._by_coefficient = np.tensordot(cells.counts, layout.cells, 2)
        self._exposure = np.array(cells.exposure, float, order="C")
        stations = len(cells.counts)
        self._cell_means = CellMeans(
            layout=layout, capacity=np.ones(stations), pattern=np.arange(stations), exposure=self._exposure
        )

    def totals(self, design: np.ndarray) -> CountTotals:
        counts = self._counts
        exposure = self._exposure
        rates = counts.sum(axis=(1, 2)) / np.maximum(exposure.sum(axis=(1, 2)), 1e-300)
        return CountTotals(
            by_coefficient=self._by_coefficient,
            by_kind=counts.sum(axis=2),
            by_hour=counts.sum(axis=0),
            usual_by_hour=np.tensordot(rates, exposure, 1),
            constant=float((xlogy(counts, counts) - xlogy(counts, exposure) - counts).sum()),
            term_means=np.zeros((len(counts), 0)),
            term_totals=np.zeros(0),
            gram=design.T @ design,
        )

    def step(
        self,
        x: np.ndarray,
        target: np.ndarray,
        station_rho: np.ndarray,
        cell_rho: np.ndarray,
        city_effect: np.ndarray,
        term_beta: np.ndarray,
        centres: np.ndarray,
    ) -> NewtonStep:
        x = x.copy()
        rates, longest = self._cell_means.step(x, target, self._by_coefficient, station_rho, cell_rho)
        by_hour = np.einsum("skh,skh->kh", rates, self._exposure)
        moments = Moments(by_hour=by_hour[None], by_station=np.zeros((len(x), 0)), products=np.zeros((0, 0)))
        return NewtonStep(x, moments, longest)

    def fitted(
        self, x: np.ndarray, city_effect: np.ndarray, term_beta: np.ndarray, centres: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        by_coefficient = np.empty(x.shape)
        by_cell = np.zeros(self._exposure.shape[1:])
        self._cell_means.add_means(x, by_coefficient, by_cell)
        return by_coefficient, by_cell
