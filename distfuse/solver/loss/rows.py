"""The loss of one block of stations' hourly rows, with city-wide and per-station covariates."""

from collections.abc import Iterator

import numpy as np
from scipy.special import xlogy

from distfuse.calendars.layouts import Layout
from distfuse.data.panel import ABSENT, Panel
from distfuse.solver.kernels.dense import exponentiate
from distfuse.solver.kernels.rows import add_terms, spread_rates, total_counts, weigh_cells
from distfuse.solver.loss.interface import CountTotals, Moments, NewtonStep
from distfuse.solver.loss.newton import CellMeans

VALUES_PER_CHUNK = 2**18  # of rows with their own covariates, so that a chunk stays in the cache
PATTERNS_PER_CHUNK = 256  # that are held as floats at once


def _writeable(given: np.ndarray) -> np.ndarray:
    """Copy an array if it is read-only, as what arrives through Ray is. numba would compile again for that."""
    return given if given.flags.writeable else given.copy()


def read_only(counts: np.ndarray) -> np.ndarray:
    """Return a read-only view of the counts, as they are from Ray, so that numba compiles for one kind alone."""
    counts = np.ascontiguousarray(counts).view()
    counts.flags.writeable = False
    return counts


def _centre_terms(terms: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Subtract each station's means from its terms and set those of absent rows to 0, in place. Returns the means."""
    rows = np.count_nonzero(observed.reshape(len(observed), -1), axis=1)
    means = np.einsum("sidh,sdh->si", terms, observed) / np.maximum(rows, 1)[:, None]
    terms -= means[:, :, None, None]
    terms *= observed[:, None]
    return means


def _patterns(observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct patterns of observed hours. Returns each station's number, and each pattern's hours."""
    packed = np.packbits(observed.reshape(len(observed), -1), axis=1)
    rows_as_bytes = packed.view(f"V{packed.shape[1]}").ravel().tolist()
    numbers: dict[bytes, int] = {}
    pattern = np.array([numbers.setdefault(row, len(numbers)) for row in rows_as_bytes])
    _, first_stations = np.unique(pattern, return_index=True)
    return pattern, observed[first_stations].view(np.uint8)


class RowLoss:
    """Stations observed in the same hours share a *pattern*, and all work per hour is done once per pattern.

    With per-station covariates, or an exposure for each row, every station is a pattern of its own.
    """

    def __init__(self, panel: Panel, capacity: np.ndarray, layout: Layout, kinds: np.ndarray, terms: np.ndarray):
        self._counts = panel.counts
        self._capacity = capacity
        self._layout = layout
        self._kinds = kinds
        self._terms = terms
        observed = panel.counts != ABSENT
        if terms.shape[1] or panel.has_row_exposure:
            self._pattern = np.arange(len(observed))
            self._observed = observed.view(np.uint8)
        else:
            self._pattern, self._observed = _patterns(observed)
        if terms.shape[1]:
            self._term_means = _centre_terms(terms, observed)
            chunk = max(1, VALUES_PER_CHUNK // (len(kinds) * layout.steps))
        else:
            self._term_means = np.zeros((len(observed), 0))
            chunk = 1
        self._effects = np.empty((chunk, len(kinds), layout.steps))

        self._by_cell = np.zeros((len(observed), len(layout.kinds), layout.steps))
        self._by_hour, self._usual_by_hour = np.zeros((2, len(kinds), layout.steps))
        add_up = total_counts(layout.steps)
        self._y_log_y = add_up(read_only(panel.counts), kinds, self._by_cell, self._by_hour, self._usual_by_hour)
        self._by_coefficient = layout.by_coefficient(self._by_cell)

        # Each pattern's multiple of the rate in each hour, and the sum of count x log of that.
        self._exposure = self._observed
        self._y_log_exposure = 0.0
        if panel.exposure is not None and panel.has_row_exposure:
            self._exposure = panel.exposure * observed
            self._y_log_exposure = float(xlogy(panel.counts * observed, self._exposure).sum())
        elif panel.exposure is not None:
            of_station = panel.exposure.ravel()
            self._capacity = capacity * np.where(of_station > 0, of_station, 1)  # at 0 it has no rows

    def totals(self, design: np.ndarray) -> CountTotals:
        events = self._by_cell.sum(axis=(1, 2))
        # Absent rows have the count -1, but their terms are 0.
        term_totals = np.einsum("sidh,sdh->i", self._terms, self._counts)
        return CountTotals(
            by_coefficient=self._by_coefficient,
            by_kind=self._by_cell.sum(axis=2),
            by_hour=self._by_hour,
            usual_by_hour=self._usual_by_hour,
            constant=self._y_log_y - self._y_log_exposure - events.sum() - events @ np.log(self._capacity),
            term_means=self._term_means,
            term_totals=term_totals,
            gram=self._gram(design),
        )

    def _gram(self, design: np.ndarray) -> np.ndarray:
        """Return the products of the design's columns and the terms over the observed rows, less stations' means."""
        observed = self._observed.reshape(len(self._observed), -1)
        stations = np.bincount(self._pattern)
        hours, columns = design.shape
        rows_by_hour = np.zeros(hours)
        between_stations = np.zeros((columns, columns))
        for first in range(0, len(observed), PATTERNS_PER_CHUNK):
            chunk = slice(first, first + PATTERNS_PER_CHUNK)
            patterns = observed[chunk].astype(float)
            sums = patterns @ design
            rows_by_hour += stations[chunk] @ patterns
            weights = stations[chunk] / np.maximum(patterns.sum(axis=1), 1)
            between_stations += sums.T * weights @ sums
        of_design = design.T * rows_by_hour @ design - between_stations
        terms = self._terms.reshape(*self._terms.shape[:2], hours)
        cross = terms.sum(axis=0) @ design
        of_terms = (terms @ terms.swapaxes(1, 2)).sum(axis=0)
        return np.block([[of_design, cross.T], [cross, of_terms]])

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
        target = _writeable(target)
        station_rho = _writeable(station_rho)
        cell_rho = _writeable(cell_rho)
        centres = _writeable(centres)
        x = x.copy()
        terms = len(term_beta)
        longest = 0.0
        moments = Moments(
            by_hour=np.zeros((1 + terms, *city_effect.shape)),
            by_station=np.empty(centres.shape),
            products=np.zeros((terms, terms)),
        )
        for part, factors, means in self._chunks(city_effect, term_beta, centres):
            rates, moved = means.step(x[part], target[part], self._by_coefficient[part], station_rho[part], cell_rho)
            longest = max(longest, moved)
            spread_rates(self._layout.steps)(
                self._exposure[part],
                factors,
                self._terms[part],
                centres[part],
                self._kinds,
                rates,
                np.empty(city_effect.shape),
                moments.by_hour,
                moments.by_station[part],
                moments.products,
            )
        return NewtonStep(x, moments, longest)

    def fitted(
        self, x: np.ndarray, city_effect: np.ndarray, term_beta: np.ndarray, centres: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        x = _writeable(x)
        by_coefficient = np.empty(x.shape)
        by_cell = np.zeros(self._by_cell.shape[1:])
        for part, _, means in self._chunks(city_effect, term_beta, centres):
            means.add_means(x[part], by_coefficient[part], by_cell)
        return by_coefficient, by_cell

    def _chunks(
        self, city_effect: np.ndarray, term_beta: np.ndarray, centres: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, CellMeans]]:
        """Yield chunks of stations, each with the covariates' factor on its hours, and its cells' means."""
        city_effect = _writeable(city_effect)
        term_beta = _writeable(term_beta)
        if not len(term_beta):
            factors = self._factors(city_effect, self._terms[:1], term_beta)
            yield self._cell_means(slice(None), factors, self._capacity, self._pattern)
            return
        scale = self._capacity * np.exp(-centres @ term_beta)
        size = len(self._effects)
        for first in range(0, len(scale), size):
            part = slice(first, first + size)
            factors = self._factors(city_effect, self._terms[part], term_beta)
            yield self._cell_means(part, factors, scale[part], self._pattern[part] - first)

    def _factors(self, city_effect: np.ndarray, terms: np.ndarray, term_beta: np.ndarray) -> np.ndarray:
        """Return the covariates' factor on each hour of these stations. The array lasts until the next call."""
        effects = self._effects[: len(terms)]
        add_terms(self._layout.steps)(city_effect, terms, term_beta, effects)
        exponentiate(effects.ravel(), effects.ravel())
        return effects

    def _cell_means(
        self, part: slice, factors: np.ndarray, scale: np.ndarray, pattern: np.ndarray
    ) -> tuple[slice, np.ndarray, CellMeans]:
        by_hour = self._exposure[part]
        exposure = np.zeros((len(by_hour), *self._by_cell.shape[1:]))
        weigh_cells(self._layout.steps)(by_hour, factors, self._kinds, exposure)
        return part, factors, CellMeans(layout=self._layout, capacity=scale, pattern=pattern, exposure=exposure)
