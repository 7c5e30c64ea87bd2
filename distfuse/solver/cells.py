"""A fit to totals by station, kind of day and hour. Weights and a known offset fold into those totals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import xlogy

from distfuse.data.panel import HOURS
from distfuse.model.calendar import Layout
from distfuse.model.covariates import Encoding
from distfuse.model.design import Design
from distfuse.solver.block import arguments_for
from distfuse.solver.likelihood import Moments, Step, Totals
from distfuse.solver.newton import Exposed
from distfuse.solver.problem import Problem


@dataclass(frozen=True)
class Cells:
    """Both are stations x kinds x hours. A cell's expected count is its exposure times its rate."""

    counts: np.ndarray  # the sum of weight x count
    exposure: np.ndarray  # the sum of weight x exp(offset)

    def __add__(self, other: "Cells") -> "Cells":
        return Cells(self.counts + other.counts, self.exposure + other.exposure)

    def __mul__(self, weight: float) -> "Cells":
        return Cells(self.counts * weight, self.exposure * weight)


def cell_problem(cells: Cells, layout: Layout) -> Problem:
    """Its objective has half the deviance of the cells, which differs from that of the rows by a constant."""
    kinds = np.arange(len(layout.kinds))
    days = kinds.astype("datetime64[D]")
    design = Design(layout, Encoding(days[0], ()), days, kinds, np.zeros((len(kinds), HOURS, 1)))
    return Problem(_CellBlocks(cells, layout), design, np.ones(len(cells.counts)))


class _CellBlocks:
    """Answers the solver as a `Block` would that held one day of each kind, and no covariates."""

    def __init__(self, cells: Cells, layout: Layout) -> None:
        self._counts = cells.counts
        self._by_coefficient = np.tensordot(cells.counts, layout.cells, 2)
        self._stations = range(len(cells.counts))
        self._exposure = np.array(cells.exposure, float, order="C")
        self._exposed = Exposed(layout, np.ones(len(self._stations)), np.array(self._stations), self._exposure)

    def call(self, method: str, *arguments: Any) -> list[Any]:
        return [getattr(self, method)(*arguments_for(self._stations, arguments))]

    def train_on(self, _design: Design, _capacity: np.ndarray, hourly_design: np.ndarray) -> Totals:
        counts, exposure = self._counts, self._exposure
        rates = counts.sum(axis=(1, 2)) / np.maximum(exposure.sum(axis=(1, 2)), 1e-300)
        return Totals(
            by_coefficient=self._by_coefficient,
            by_kind=counts.sum(axis=2),
            by_hour=counts.sum(axis=0),
            usual_by_hour=np.tensordot(rates, exposure, 1),
            constant=float((xlogy(counts, counts) - xlogy(counts, exposure) - counts).sum()),
            term_means=np.zeros((len(counts), 0)),
            term_totals=np.zeros(0),
            gram=hourly_design.T @ hourly_design,
        )

    def step(
        self, x: np.ndarray, target: np.ndarray, station_rho: np.ndarray, cell_rho: np.ndarray, *_: np.ndarray
    ) -> Step:
        x = x.copy()
        rates, longest = self._exposed.step(x, target, self._by_coefficient, station_rho, cell_rho)
        by_hour = np.einsum("skh,skh->kh", rates, self._exposure)
        return Step(x, Moments(by_hour[None], np.zeros((len(x), 0)), np.zeros((0, 0))), longest)

    def fitted(self, x: np.ndarray, *_: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_coefficient, by_cell = np.empty(x.shape), np.zeros(self._exposure.shape[1:])
        self._exposed.add_means(x, by_coefficient, by_cell)
        return by_coefficient, by_cell
