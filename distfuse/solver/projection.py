"""The structured projection: the point that best agrees with all the splits at once.

It solves M step = pull, where M sums each split's A' rho A. Over the stations' coefficients,

    M = diag(station_rho) (x) K + L (x) W,

with L the weighted graph Laplacian. The stations' weighted mean is untouched by L and is the only part that
meets the shared profile, so it is a small dense system. For the rest, diagonalising K against W leaves
one shifted Laplacian system per coefficient. docs/model.md has the derivation.
"""

import numpy as np
from scipy import linalg

from distfuse.model.calendar import Layout
from distfuse.model.graph import Graph
from distfuse.solver.compiled import padded
from distfuse.solver.laplacian import solve_shifted
from distfuse.solver.point import Point
from distfuse.solver.rho import Rho
from distfuse.solver.terms import Shift


class Projection:
    def __init__(self, layout: Layout, graph: Graph, shift: Shift, rho: Rho) -> None:
        self._graph, self._shares = graph, rho.station[:, None] / rho.station.sum()
        likelihood = rho.likelihood(layout)
        hour = layout.hour_steps.T * rho.hour @ layout.hour_steps
        lasso = layout.deviations.T * rho.lasso @ layout.deviations
        self._prepare_stations(likelihood + hour + lasso, layout.network_layers.T @ layout.network_layers, rho)

        # The mean's system, over (mean coefficients, shared profile, beta).
        size, terms, own = layout.size, len(rho.beta), shift.by_station.shape[1]
        mean, shared, beta = np.split(np.eye(2 * size - 1 + terms), [size, 2 * size - 1])
        own_beta = beta[terms - own :]
        mean_level = np.average(shift.by_station, axis=0, weights=rho.station) if own else np.zeros(0)
        copy = mean + shift.shared @ beta + np.outer(shift.level, mean_level @ own_beta)
        deviations = layout.deviations @ mean - shared
        matrix = copy.T @ likelihood @ copy + mean.T @ hour @ mean + deviations.T * rho.lasso @ deviations
        matrix = rho.station.sum() * matrix + beta.T @ rho.beta @ beta + shared.T * (rho.lasso == 0) @ shared

        # A per-station term also moves the stations' levels apart, which adds a Schur complement.
        levels = shift.by_station - mean_level
        self._border = np.einsum("s,si,j->isj", rho.station, levels, likelihood @ shift.level)
        self._solved_border = np.reshape([self._solve_stations(b, 1e-10) for b in self._border], self._border.shape)
        schur = levels.T * rho.station @ levels * (shift.level @ likelihood @ shift.level)
        schur -= np.tensordot(self._border, self._solved_border, ((1, 2), (1, 2)))
        matrix += own_beta.T @ schur @ own_beta
        scale = np.diag(matrix) ** -0.5
        self._mean_inverse = scale[:, None] * np.linalg.inv(scale[:, None] * matrix * scale) * scale

    def _prepare_stations(self, own: np.ndarray, network: np.ndarray, rho: Rho) -> None:
        graph = self._graph
        shifts, basis = linalg.eigh(own, network, check_finite=False)
        shifts = np.maximum(shifts, 1e-15 * shifts[-1])
        spare = padded(len(shifts)) - len(shifts)
        self._basis = np.hstack([basis, np.zeros((len(basis), spare))])
        weights = rho.network[graph.owners] + rho.network[graph.neighbours]
        shifts = np.concatenate([shifts, np.ones(spare)])
        diagonal = np.outer(rho.station, shifts) + np.bincount(graph.owners, weights, graph.size)[:, None]
        self._system = (
            graph.starts,
            graph.neighbours,
            weights,
            graph.components,
            rho.station,
            shifts,
            diagonal,
            1 / diagonal,
        )

    def _solve_stations(self, pull: np.ndarray, reduction: float) -> np.ndarray:
        """Solve the Kronecker sum."""
        return solve_shifted(*self._system, pull @ self._basis, reduction) @ self._basis.T

    def solve(self, pull: Point, reduction: float) -> Point:
        """Solve M step = pull. What an early end at `reduction` leaves over returns in the next pull."""
        size, own = pull.x.shape[1], len(self._border)
        total = np.ones(len(pull.x)) @ pull.x
        spread = pull.x - self._shares * total
        dense = np.concatenate([total, pull.shared, pull.beta])
        if own:
            dense[-own:] -= np.tensordot(self._solved_border, spread, 2)
        dense = self._mean_inverse @ dense
        if own:
            spread -= np.tensordot(dense[-own:], self._border, 1)
        x = self._solve_stations(spread, reduction)
        x += dense[:size]
        return Point(x, dense[size : 2 * size - 1], dense[2 * size - 1 :])
