"""The fixed inputs of a fit, reduced from the blocks' rows, and the driver's two questions to the blocks."""

import numpy as np

from distfuse.model.design import Design
from distfuse.solver.block import Blocks, ByStation
from distfuse.solver.likelihood import Step, Totals
from distfuse.solver.rho import Rho
from distfuse.solver.terms import Residuals, Terms

ALIASED_BELOW = 1e-9  # the share of a term's variation that the terms before it leave unexplained


class Problem:
    def __init__(self, blocks: Blocks, design: Design, capacity: np.ndarray) -> None:
        self._blocks, self.layout, self.capacity = blocks, design.layout, capacity
        calendar = self.layout.cells[design.kinds].reshape(-1, self.layout.size)
        city = design.city_terms.reshape(len(calendar), -1)
        centre = np.median(city, axis=0)  # unlike the mean, it makes a constant exactly 0
        city = city - centre
        parts: list[Totals] = blocks.call("train_on", design, ByStation(capacity), np.hstack([calendar, city]))

        def stacked(field: str) -> np.ndarray:
            return np.concatenate([getattr(part, field) for part in parts])

        def summed(field: str) -> np.ndarray:
            return np.sum([getattr(part, field) for part in parts], axis=0)

        self.totals, self.totals_by_kind = stacked("by_coefficient"), stacked("by_kind")
        self.events = self.totals_by_kind.sum(axis=1)
        self.usual_by_hour = summed("usual_by_hour").ravel()
        self._constant = float(summed("constant"))
        means, gram = stacked("term_means"), summed("gram")
        rows = float(np.trace(gram[: self.layout.size, : self.layout.size])) + 1
        rounding = rows * np.r_[(city**2).mean(axis=0), 1e-12 * (means**2).mean(axis=0)]
        self.identified = kept = _identified(gram, self.layout.size, rounding)

        own = kept[city.shape[1] :]
        self._centre = np.r_[centre, np.average(means, axis=0, weights=self.events + 1e-9)]
        self._scale = np.sqrt(np.diag(gram)[self.layout.size :][kept] / rows)
        scaling = np.eye(len(own))[:, own] / self._scale[len(self._scale) - own.sum() :]
        self.terms = Terms(
            self.layout,
            design.kinds,
            counts=summed("by_hour").ravel(),
            events=self.events,
            city=np.pad(city, ((0, 0), (0, len(own))))[:, kept] / self._scale,
            scaling=scaling,
            station_means=means - self._centre[city.shape[1] :],
            own_totals=summed("term_totals"),
        )

    def step_stations(self, x: np.ndarray, beta: np.ndarray, terms: Residuals, target: np.ndarray, rho: Rho) -> Step:
        """One round trip to the blocks."""
        per_station = ByStation(x), ByStation(target), ByStation(rho.station)
        return Step.merge(self._blocks.call("step", *per_station, rho.cell, *terms.effects(beta)))

    def evaluate(self, x: np.ndarray, beta: np.ndarray, terms: Residuals) -> tuple[float, np.ndarray, np.ndarray]:
        """Half the deviance at the model's coefficients, and the fitted means by coefficient and by cell."""
        x = x + terms.shift.times(beta)
        answers = self._blocks.call("fitted", ByStation(x), *terms.effects(beta))
        by_cell = np.sum([by_cell for _, by_cell in answers], axis=0)
        loss = self._constant + by_cell.sum() - np.vdot(self.totals, x) - terms.totals @ beta
        return float(loss), np.concatenate([fitted for fitted, _ in answers]), by_cell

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
