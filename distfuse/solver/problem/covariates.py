"""Reparametrising the trend and the covariates so that ADMM converges quickly.

The loss works with terms from which the calendar's share has been regressed out, and so with the station coefficients x
+ shift . beta. Its steps in x and in beta are then nearly independent. The projection knows the shift and converts
exactly, so the optimum is unchanged.
"""

from dataclasses import dataclass

import numpy as np

from distfuse.calendars.layouts import Layout
from distfuse.solver.kernels.dense import weighted_products
from distfuse.solver.loss.interface import Moments


@dataclass(frozen=True)
class Shift:
    """How the blocks' coefficients of station s differ from the model's: shared + level x by_station[s]."""

    shared: np.ndarray  # coefficients x terms
    by_station: np.ndarray  # stations x per-station terms, which are the last terms
    level: np.ndarray

    def times(self, beta: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        """Return these stations' shifts at `beta`. One row stands for all, unless they have terms of their own."""
        station_terms = self.by_station.shape[1]
        if not station_terms:
            return (self.shared @ beta)[None]
        return self.shared @ beta + np.outer(self.by_station[part] @ beta[-station_terms:], self.level)

    def transposed_times(self, x: np.ndarray, part: slice = slice(None), sums: np.ndarray | None = None) -> np.ndarray:
        """Return the pull on beta of a pull `x` on these stations. `sums` is x's total, if the caller has it."""
        if sums is None:
            sums = np.ones(len(x)) @ x
        result = sums @ self.shared
        if station_terms := self.by_station.shape[1]:
            result[-station_terms:] += (x @ self.level) @ self.by_station[part]
        return result


@dataclass(frozen=True)
class Terms:
    """The identified terms, centred and scaled to about unit variance. Per-station terms come last."""

    layout: Layout
    kinds: np.ndarray  # of each day
    counts: np.ndarray  # the city's, by hour
    events: np.ndarray  # by station
    city: np.ndarray  # hours x terms; 0 for per-station terms
    # The rest is of the blocks' per-station terms, which are unscaled and include any unidentified ones.
    scaling: np.ndarray  # from those to these
    station_means: np.ndarray
    term_totals: np.ndarray  # the sum of count x (term - the station's mean)

    def regressed(self, moments: Moments, centres: np.ndarray) -> "ResidualTerms":
        """Regress the terms on the calendar and the stations' levels, with the IRLS weights behind `moments`."""
        cells = self.layout.cells.reshape(-1, self.layout.size)
        station_terms = self.scaling.shape[1]
        weights = moments.by_hour[0].ravel()
        weighted = weights[:, None] * self.city
        if station_terms:
            by_term = moments.by_hour[1:].reshape(-1, len(weights)).T @ self.scaling
            weighted[:, -station_terms:] = by_term - np.outer(weights, np.sum(by_term, axis=0) / weights.sum())
        of_kind = np.equal.outer(np.arange(len(self.layout.kinds)), self.kinds)
        by_day = np.column_stack([weights, weighted]).reshape(len(self.kinds), -1)
        by_cell = (of_kind @ by_day).reshape(len(cells), -1)
        gram = ridged(cells.T * by_cell[:, 0] @ cells)
        shared = np.linalg.solve(gram, cells.T @ by_cell[:, 1:])
        return ResidualTerms(self, shared, centres + moments.by_station)


class ResidualTerms:
    """Terms less the calendar's share. The blocks add the per-station terms, less each station's `centres`."""

    def __init__(self, terms: Terms, shared: np.ndarray, centres: np.ndarray) -> None:
        self.centres = centres
        self._steps = terms.layout.steps
        self._scaling = terms.scaling
        self.shift = Shift(shared, (terms.station_means + centres) @ terms.scaling, terms.layout.level)
        calendars = (terms.layout.cells @ shared)[terms.kinds].reshape(terms.city.shape)
        self._by_hour = np.ascontiguousarray((terms.city - calendars).T)  # terms x hours
        self._per_station = slice(shared.shape[1] - terms.scaling.shape[1], None)
        self._largest = np.abs(self._by_hour).max(axis=1)
        self._largest[self._per_station] += 3  # standard deviations
        self.totals = self._by_hour @ terms.counts
        self.totals[self._per_station] += (terms.term_totals - terms.events @ centres) @ terms.scaling

    def effects(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return what the loss needs of beta: its effect on each hour, its per-station part, and the centres."""
        city_effect = (beta @ self._by_hour).reshape(-1, self._steps)
        term_beta = self._scaling @ beta[self._per_station]
        return city_effect, term_beta, self.centres

    def reach(self, step: np.ndarray) -> float:
        """About the most that a step in beta changes a log rate."""
        return float(np.abs(step) @ self._largest)

    def derivatives(self, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        """The likelihood's gradient and Hessian for beta."""
        means = moments.by_hour[0].ravel()
        per_station = self._per_station
        size = len(self.totals)
        gradient = np.empty(size)
        hessian = np.empty((size, size))
        weighted_products(self._steps)(self._by_hour, means, gradient, hessian)
        gradient -= self.totals
        if self._scaling.size:
            by_term = self._scaling.T @ moments.by_hour[1:].reshape(-1, len(means))
            cross = by_term @ self._by_hour.T
            products = moments.products + np.tril(moments.products, -1).T  # only the lower half is filled in
            gradient[per_station] += by_term.sum(axis=1)
            hessian[per_station] += cross
            hessian[:, per_station] += cross.T
            hessian[per_station, per_station] += self._scaling.T @ products @ self._scaling
        return gradient, hessian


def ridged(matrix: np.ndarray) -> np.ndarray:
    """Add just enough to the diagonal that a singular matrix can be solved."""
    ridge = 1e-9 * np.diag(matrix).max(initial=0) + 1e-12
    return matrix + ridge * np.eye(len(matrix))
