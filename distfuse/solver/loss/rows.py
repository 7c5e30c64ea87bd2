"""The loss of one block of stations' hourly rows, with city-wide and per-station covariates."""

from collections.abc import Iterator

import numpy as np

from distfuse.calendars.layouts import Layout
from distfuse.data.panel import ABSENT, HOURS_PER_DAY, Panel
from distfuse.solver.kernels.dense import exponentiate
from distfuse.solver.kernels.rows import add_terms, spread_rates, total_counts, weigh_cells
from distfuse.solver.loss.interface import CountTotals, Moments, NewtonStep
from distfuse.solver.loss.newton import CellMeans

VALUES_PER_CHUNK = 2**18  # of rows with their own covariates, so that a chunk stays in the cache


def _writeable(given: np.ndarray) -> np.ndarray:
    """What arrives through Ray is read-only, and numba would compile again for that."""
    return given if given.flags.writeable else given.copy()


def read_only(counts: np.ndarray) -> np.ndarray:
    """As they are from Ray, so that numba compiles for one kind alone."""
    counts = np.ascontiguousarray(counts).view()
    counts.flags.writeable = False
    return counts


class RowLoss:
    """Stations observed in the same hours share a *pattern*, and all work per hour is done once per pattern.

    With per-station covariates every station is a pattern of its own.
    """

    def __init__(self, panel: Panel, capacity: np.ndarray, layout: Layout, kinds: np.ndarray, terms: np.ndarray):
        self._counts, self._capacity, self._layout, self._kinds = panel.counts, capacity, layout, kinds
        self._terms = terms
        observed = panel.counts != ABSENT
        if terms.shape[1]:
            self._pattern, self._observed = np.arange(len(observed)), observed.view(np.uint8)
            rows = np.count_nonzero(observed.reshape(len(observed), -1), axis=1)
            self._term_means = np.einsum("sidh,sdh->si", terms, observed) / np.maximum(rows, 1)[:, None]
            terms -= self._term_means[:, :, None, None]
            terms *= observed[:, None]
        else:
            seen: dict[bytes, int] = {}
            packed = np.packbits(observed.reshape(len(observed), -1), axis=1)
            rows_as_bytes = packed.view(f"V{packed.shape[1]}").ravel().tolist()
            self._pattern = np.array([seen.setdefault(row, len(seen)) for row in rows_as_bytes])
            self._observed = observed[np.unique(self._pattern, return_index=True)[1]].view(np.uint8)
            self._term_means = np.zeros((len(observed), 0))
        chunk = max(1, VALUES_PER_CHUNK // (len(kinds) * HOURS_PER_DAY)) if terms.shape[1] else 1
        self._effects = np.empty((chunk, len(kinds), HOURS_PER_DAY))

        self._by_cell = np.zeros((len(observed), len(layout.kinds), HOURS_PER_DAY))
        self._by_hour, self._usual_by_hour = np.zeros((2, len(kinds), HOURS_PER_DAY))
        self._y_log_y = total_counts(read_only(panel.counts), kinds, self._by_cell, self._by_hour, self._usual_by_hour)
        self._by_coefficient = np.tensordot(self._by_cell, layout.cells, 2)

    def totals(self, design: np.ndarray) -> CountTotals:
        events = self._by_cell.sum(axis=(1, 2))
        # Absent rows have the count -1, but their terms are 0.
        term_totals = np.einsum("sidh,sdh->i", self._terms, self._counts)
        fixed = self._y_log_y - events.sum() - events @ np.log(self._capacity)
        return CountTotals(
            self._by_coefficient,
            self._by_cell.sum(axis=2),
            self._by_hour,
            self._usual_by_hour,
            fixed,
            self._term_means,
            term_totals,
            self._gram(design),
        )

    def _gram(self, design: np.ndarray) -> np.ndarray:
        observed = self._observed.reshape(len(self._observed), -1)
        stations = np.bincount(self._pattern)
        rows_by_hour, between = np.zeros(len(design)), np.zeros((design.shape[1],) * 2)
        for first in range(0, len(observed), 256):
            some, weights = observed[first : first + 256].astype(float), stations[first : first + 256]
            sums = some @ design
            rows_by_hour += weights @ some
            between += sums.T * (weights / np.maximum(some.sum(axis=1), 1)) @ sums
        terms = self._terms.reshape(*self._terms.shape[:2], len(design))
        cross = terms.sum(axis=0) @ design
        own = (terms @ terms.swapaxes(1, 2)).sum(axis=0)
        return np.block([[design.T * rows_by_hour @ design - between, cross.T], [cross, own]])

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
        target, station_rho, cell_rho, centres = map(_writeable, (target, station_rho, cell_rho, centres))
        x, terms, longest = x.copy(), len(term_beta), 0.0
        moments = Moments(np.zeros((1 + terms, *city_effect.shape)), np.empty(centres.shape), np.zeros((terms, terms)))
        for own, factors, means in self._chunks(city_effect, term_beta, centres):
            rates, moved = means.step(x[own], target[own], self._by_coefficient[own], station_rho[own], cell_rho)
            longest = max(longest, moved)
            spread_rates(
                self._observed[own],
                factors,
                self._terms[own],
                centres[own],
                self._kinds,
                rates,
                np.empty(city_effect.shape),
                moments.by_hour,
                moments.by_station[own],
                moments.products,
            )
        return NewtonStep(x, moments, longest)

    def fitted(
        self, x: np.ndarray, city_effect: np.ndarray, term_beta: np.ndarray, centres: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        x, by_coefficient, by_cell = _writeable(x), np.empty(x.shape), np.zeros(self._by_cell.shape[1:])
        for own, _, means in self._chunks(city_effect, term_beta, centres):
            means.add_means(x[own], by_coefficient[own], by_cell)
        return by_coefficient, by_cell

    def _chunks(
        self, city_effect: np.ndarray, term_beta: np.ndarray, centres: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, CellMeans]]:
        """Stations, the covariates' factor on each of their hours, and what that makes of their cells."""
        city_effect, term_beta = _writeable(city_effect), _writeable(term_beta)
        if not len(term_beta):
            factors = self._factors(city_effect, self._terms[:1], term_beta)
            yield self._cell_means(slice(None), factors, self._capacity, self._pattern)
            return
        scale, size = self._capacity * np.exp(-centres @ term_beta), len(self._effects)
        for first in range(0, len(scale), size):
            own = slice(first, first + size)
            factors = self._factors(city_effect, self._terms[own], term_beta)
            yield self._cell_means(own, factors, scale[own], self._pattern[own] - first)

    def _factors(self, city_effect: np.ndarray, terms: np.ndarray, term_beta: np.ndarray) -> np.ndarray:
        """They last until the next call."""
        effects = self._effects[: len(terms)]
        add_terms(city_effect, terms, term_beta, effects)
        exponentiate(effects.ravel(), effects.ravel())
        return effects

    def _cell_means(
        self, own: slice, factors: np.ndarray, scale: np.ndarray, pattern: np.ndarray
    ) -> tuple[slice, np.ndarray, CellMeans]:
        observed = self._observed[own]
        exposure = np.zeros((len(observed), *self._by_cell.shape[1:]))
        weigh_cells(observed, factors, self._kinds, exposure)
        return own, factors, CellMeans(self._layout, scale, pattern, exposure)
