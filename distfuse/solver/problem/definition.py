"""The fixed inputs of a fit: the loss, its totals, and the covariates that the data can identify."""

import numpy as np

from distfuse.calendars.layouts import Layout
from distfuse.solver.loss.cells import CellLoss
from distfuse.solver.loss.interface import Loss, NewtonStep
from distfuse.solver.problem.covariates import ResidualTerms, Terms
from distfuse.solver.problem.rho import Rho
from distfuse.stats.cells import CellTotals

ALIASED_BELOW = 1e-9  # the share of a term's variation that the terms before it leave unexplained


class Problem:
    """A loss with its totals and its scaled terms, which any number of solves can share."""

    def __init__(
        self, loss: Loss, layout: Layout, kinds: np.ndarray, city_terms: np.ndarray, capacity: np.ndarray
    ) -> None:
        """`kinds` has the kind of each day, and `city_terms` is days x hours x terms."""
        self._loss = loss
        self.layout = layout
        self.capacity = capacity
        calendar = layout.cells[kinds].reshape(-1, layout.size)
        city = city_terms.reshape(len(calendar), -1)
        centre = np.median(city, axis=0)  # unlike the mean, it makes a constant exactly 0
        city = city - centre
        totals = loss.totals(np.hstack([calendar, city]))
        self.totals = totals.by_coefficient
        self.totals_by_kind = totals.by_kind
        self.events = self.totals_by_kind.sum(axis=1)
        self.usual_by_hour = totals.usual_by_hour.ravel()
        self._constant = totals.constant

        means = totals.term_means
        gram = totals.gram
        rows = float(np.trace(gram[: layout.size, : layout.size])) + 1
        rounding = rows * np.r_[(city**2).mean(axis=0), 1e-12 * (means**2).mean(axis=0)]
        self.identified = _identified(gram, layout.size, rounding)
        station_identified = self.identified[city.shape[1] :]
        station_terms = len(station_identified)
        self._centre = np.r_[centre, np.average(means, axis=0, weights=self.events + 1e-9)]
        self._scale = np.sqrt(np.diag(gram)[layout.size :][self.identified] / rows)
        station_scale = self._scale[len(self._scale) - station_identified.sum() :]
        self.terms = Terms(
            layout=layout,
            kinds=kinds,
            counts=totals.by_hour.ravel(),
            events=self.events,
            city=np.pad(city, ((0, 0), (0, station_terms)))[:, self.identified] / self._scale,
            scaling=np.eye(station_terms)[:, station_identified] / station_scale,
            station_means=means - self._centre[city.shape[1] :],
            term_totals=totals.term_totals,
        )

    @classmethod
    def of_cells(cls, cells: CellTotals, layout: Layout) -> "Problem":
        """A fit to totals by station, kind of day and hour, with no trend, covariates or capacities."""
        kinds = np.arange(len(layout.kinds))
        return cls(
            loss=CellLoss(cells, layout),
            layout=layout,
            kinds=kinds,
            city_terms=np.zeros((len(kinds), layout.steps, 1)),
            capacity=np.ones(len(cells.counts)),
        )

    def step_stations(
        self, x: np.ndarray, beta: np.ndarray, terms: ResidualTerms, target: np.ndarray, rho: Rho
    ) -> NewtonStep:
        """Take one Newton step for each station, on the loss plus rho's pull towards `target`."""
        return self._loss.step(x, target, rho.station, rho.cell, *terms.effects(beta))

    def evaluate(self, x: np.ndarray, beta: np.ndarray, terms: ResidualTerms) -> tuple[float, np.ndarray, np.ndarray]:
        """Half the deviance at the model's coefficients, and the fitted means by coefficient and by cell."""
        x = x + terms.shift.times(beta)
        by_coefficient, by_cell = self._loss.fitted(x, *terms.effects(beta))
        loss = self._constant + by_cell.sum() - np.vdot(self.totals, x) - terms.totals @ beta
        return float(loss), by_coefficient, by_cell

    def in_model_units(self, x: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Undo the centring and scaling. A term that the data cannot identify has the coefficient 0."""
        full = np.zeros(len(self.identified))
        full[self.identified] = beta / self._scale
        return x - (self._centre @ full) * self.layout.level, full


def _identified(gram: np.ndarray, calendar_size: int, rounding: np.ndarray) -> np.ndarray:
    """Which terms add something to the stations' levels, the calendar and the terms before them."""
    left = gram.copy()
    least = ALIASED_BELOW * (np.diag(gram) + np.r_[np.ones(calendar_size), rounding])
    kept = np.zeros(len(gram), bool)
    for column in range(len(gram)):
        if left[column, column] > least[column]:
            kept[column] = True
            left -= np.outer(left[column], left[column] / left[column, column])
    return kept[calendar_size:]
