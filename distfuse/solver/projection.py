"""The structured projection: the point that best agrees with all the splits at once.

It solves M step = pull, where M sums each split's A' rho A. Over the stations' coefficients,

    M = diag(station_rho) (x) K + L (x) W,

with L the weighted graph Laplacian. The stations' weighted mean is untouched by L and is the only part that
meets the shared profile, so it is a small dense system. For the rest, diagonalising K against W leaves
one shifted Laplacian system per coefficient. docs/solver.md has the derivation.
"""

import numpy as np
from scipy import linalg

from distfuse.calendars.layouts import Layout
from distfuse.solver.kernels.dense import add_rows, multiply
from distfuse.solver.kernels.vectors import aligned_zeros, padded
from distfuse.solver.laplacian import ShiftedLaplacians
from distfuse.solver.problem.covariates import Shift
from distfuse.solver.problem.point import Point
from distfuse.solver.problem.rho import Rho
from distfuse.stats.graph import Graph
from distfuse.threads import by_parts


class Projection:
    def __init__(self, layout: Layout, graph: Graph) -> None:
        self._layout, self._laplacians = layout, ShiftedLaplacians(graph, padded(layout.size))
        self._zeros, self._step = np.zeros(layout.size), aligned_zeros((graph.size, padded(layout.size)))

    def tune(self, shift: Shift, rho: Rho) -> None:
        layout = self._layout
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
        self._border = np.einsum("s,si,j->isj", rho.station, levels, likelihood @ shift.level, order="C")
        back = self._back[:, :size]
        solved = [self._laplacians.solve(border, self._basis, 1e-10)[:, :size] @ back for border in self._border]
        self._solved_border = np.reshape(solved, self._border.shape)
        schur = levels.T * rho.station @ levels * (shift.level @ likelihood @ shift.level)
        schur -= np.tensordot(self._border, self._solved_border, ((1, 2), (1, 2)))
        matrix += own_beta.T @ schur @ own_beta
        scale = np.diag(matrix) ** -0.5
        self._mean_inverse = scale[:, None] * np.linalg.inv(scale[:, None] * matrix * scale) * scale

    def _prepare_stations(self, own: np.ndarray, network: np.ndarray, rho: Rho) -> None:
        shifts, basis = linalg.eigh(own, network, check_finite=False)
        spare = padded(len(shifts)) - len(shifts)
        self._basis, self._back = aligned_zeros((2, len(basis), len(basis) + spare))
        self._basis[:, : len(basis)], self._back[:, : len(basis)] = basis, basis.T
        shifts = np.concatenate([np.maximum(shifts, 1e-15 * shifts[-1]), np.ones(spare)])
        self._laplacians.tune(shifts, rho.station, rho.network)

    def move(self, point: Point, pulls: list[Point], reduction: float) -> None:
        """Add the step for the sum of two or more pulls, of which the first is spoilt.

        What an early end at `reduction` leaves over returns in the next pull.
        """
        (pull, *rest), size, own = pulls, point.x.shape[1], len(self._border)
        by_station = pull.x

        def add(part: slice) -> np.ndarray:
            for other in rest:
                add_rows(by_station[part], other.x[part], self._zeros, sums := np.zeros(size))
            return sums

        for other in rest:
            pull.shared += other.shared
            pull.beta += other.beta
        first, *others = by_parts(add, len(by_station))
        dense = np.concatenate([sum(others, first), pull.shared, pull.beta])
        if own:
            dense[-own:] -= np.tensordot(self._solved_border, by_station, 2)
        dense = self._mean_inverse @ dense
        if own:
            by_station = by_station - np.tensordot(dense[-own:], self._border, 1)
        solved = self._laplacians.solve(by_station, self._basis, reduction)

        def move_stations(part: slice) -> None:
            multiply(solved[part], self._back, 0, step := self._step[part])
            add_rows(point.x[part], step, dense, np.zeros(size))

        by_parts(move_stations, len(by_station))
        point.shared += dense[size : 2 * size - 1]
        point.beta += dense[2 * size - 1 :]
