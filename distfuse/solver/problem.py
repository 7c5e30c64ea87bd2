"""The fixed inputs of a fit: the blocks' totals, and the covariates in the form that converges fastest.

The blocks work with covariates from which the calendar's share has been regressed out, and so with
the station coefficients x + shift . beta. Their steps in x and in beta are then nearly independent.
The projection, which knows `shift`, converts exactly, so the optimum is unchanged.
"""

from dataclasses import dataclass

import numpy as np

from distfuse.data.panel import HOURS
from distfuse.model.design import Design
from distfuse.solver.block import Blocks, ByStation
from distfuse.solver.likelihood import Moments, Totals
from distfuse.solver.newton import LONGEST_STEP

ALIASED_BELOW = 1e-9  # the share of a term's variation that the terms before it leave unexplained


@dataclass(frozen=True)
class Shift:
    """How the blocks' coefficients of station s differ from the model's: shared + level x by_station[s]."""

    shared: np.ndarray  # coefficients x terms
    by_station: np.ndarray  # stations x per-station terms, which are the last terms
    level: np.ndarray

    def times(self, beta: np.ndarray) -> np.ndarray:
        own = beta[len(beta) - self.by_station.shape[1] :]
        return self.shared @ beta + (np.outer(self.by_station @ own, self.level) if len(own) else 0)

    def transposed_times(self, x: np.ndarray) -> np.ndarray:
        result = np.ones(len(x)) @ x @ self.shared
        result[len(result) - self.by_station.shape[1] :] += (x @ self.level) @ self.by_station
        return result


class Problem:
    def __init__(self, blocks: Blocks, design: Design, capacity: np.ndarray) -> None:
        self.blocks, self.design, self.layout, self.capacity = blocks, design, design.layout, capacity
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
        self._constant = float(summed("constant"))
        counts, usual = summed("by_hour").ravel(), summed("usual_by_hour").ravel()
        term_means, gram = stacked("term_means"), summed("gram")
        rows = float(np.trace(gram[: self.layout.size, : self.layout.size])) + 1
        sizes = np.r_[(city**2).mean(axis=0), (term_means**2).mean(axis=0) * 1e-12]
        self.identified = _identified(gram, self.layout.size, rows * sizes)

        # From here on there are only identified terms, each scaled to about unit variance.
        own = self.identified[city.shape[1] :]
        self._own_terms = np.flatnonzero(own)
        self._scale = np.sqrt(np.diag(gram)[self.layout.size :] / rows)[self.identified]
        self._own_scale = self._scale[len(self._scale) - own.sum() :]
        self._centre = np.r_[centre, np.average(term_means, axis=0, weights=self.events + 1e-9)]
        own_by_hour = summed("term_by_hour").reshape(len(own), len(calendar)).T / np.maximum(usual, 1e-300)[:, None]
        typical = np.hstack([city, own_by_hour])[:, self.identified] / self._scale
        city_terms = typical * (np.arange(len(self._scale)) < len(self._scale) - own.sum())

        self.start_profile, self.start_beta, weights = _fit_city(calendar, city_terms, counts, usual)
        weighted = calendar.T * weights
        shared = np.linalg.solve(_ridged(weighted @ calendar), weighted @ typical)
        by_station = (term_means - self._centre[city.shape[1] :])[:, own] / self._own_scale
        self.shift = Shift(shared, by_station, self.layout.level)
        self._terms = city_terms - calendar @ shared
        self._term_totals = counts @ self._terms
        self._term_totals[len(self._scale) - own.sum() :] += summed("term_totals")[own] / self._own_scale
        self._reach = np.abs(self._terms).max(axis=0, initial=0) + 3 * (city_terms == 0).all(axis=0)
        self.start_curvature = self._terms.T * weights @ self._terms
        self.start_curvature += np.diag(weights.sum() * (city_terms == 0).all(axis=0))

    def _effects(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        term_beta = np.zeros(len(self.identified) - self.design.city_terms.shape[2])
        term_beta[self._own_terms] = beta[len(beta) - len(self._own_terms) :] / self._own_scale
        return (self._terms @ beta).reshape(-1, HOURS), term_beta

    def step_stations(
        self, x: np.ndarray, beta: np.ndarray, target: np.ndarray, station_rho: np.ndarray, cell_rho: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One round trip: the stations' new coefficients, and there the gradient and Hessian for beta."""
        per_station = (ByStation(values) for values in (x, target, station_rho))
        answers: list[tuple[np.ndarray, Moments]] = self.blocks.call(
            "step", *per_station, cell_rho, *self._effects(beta)
        )
        by_hour = np.sum([moments.by_hour for _, moments in answers], axis=0).reshape(-1, len(self._terms))
        gradient = by_hour[0] @ self._terms - self._term_totals
        hessian = self._terms.T * by_hour[0] @ self._terms
        if len(self._own_terms):
            own = slice(len(beta) - len(self._own_terms), None)
            by_term = by_hour[1 + self._own_terms] / self._own_scale[:, None]
            lower = np.sum([moments.term_products for _, moments in answers], axis=0)
            products = (lower + np.tril(lower, -1).T)[np.ix_(self._own_terms, self._own_terms)]
            gradient[own] += by_term.sum(axis=1)
            hessian[own] += by_term @ self._terms
            hessian[:, own] += (by_term @ self._terms).T
            hessian[own, own] += products / np.outer(self._own_scale, self._own_scale)
        return np.concatenate([x for x, _ in answers]), gradient, hessian

    def damped(self, beta_step: np.ndarray) -> np.ndarray:
        return beta_step * LONGEST_STEP / max(np.abs(beta_step) @ self._reach, LONGEST_STEP)

    def evaluate(self, x: np.ndarray, beta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Half the deviance at the blocks' coefficients, and the fitted means by coefficient and by cell."""
        answers = self.blocks.call("fitted", ByStation(x), *self._effects(beta))
        by_cell = np.sum([by_cell for _, by_cell in answers], axis=0)
        loss = self._constant + by_cell.sum() - np.vdot(self.totals, x) - self._term_totals @ beta
        return float(loss), np.concatenate([fitted for fitted, _ in answers]), by_cell

    def in_model_units(self, x: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Undo the centring and scaling. A term that the data cannot identify has the coefficient 0."""
        full = np.zeros(len(self.identified))
        full[self.identified] = beta / self._scale
        return x - (self._centre @ full) * self.layout.level, full


def _identified(gram: np.ndarray, calendar_size: int, noise: np.ndarray) -> np.ndarray:
    """Which terms add something to the stations' levels, the calendar and the terms before them."""
    left = gram.copy()
    least = ALIASED_BELOW * (np.diag(gram) + np.r_[np.ones(calendar_size), noise])
    kept = np.zeros(len(gram), bool)
    for column in range(len(gram)):
        if left[column, column] > least[column]:
            kept[column] = True
            left -= np.outer(left[column], left[column] / left[column, column])
    return kept[calendar_size:]


def _ridged(matrix: np.ndarray) -> np.ndarray:
    return matrix + (1e-9 * np.diag(matrix).max() + 1e-12) * np.eye(len(matrix))


def _fit_city(
    calendar: np.ndarray, terms: np.ndarray, counts: np.ndarray, usual: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A rough Poisson fit of the city's hourly totals: a starting profile and beta, and the IRLS weights."""
    design = np.hstack([calendar, terms])
    counts = counts + 1e-3 * usual  # keeps hours without events finite
    coefficients, weights = np.zeros(design.shape[1]), usual
    for _ in range(25):
        step = np.linalg.solve(_ridged(design.T * weights @ design), (counts - weights) @ design)
        longest = np.abs(design @ step)[usual > 0].max(initial=0)
        coefficients += step * LONGEST_STEP / max(longest, LONGEST_STEP)
        weights = usual * np.exp(np.minimum(design @ coefficients, 50))
        if longest < 0.2:
            break
    return coefficients[: calendar.shape[1]], coefficients[calendar.shape[1] :], weights
