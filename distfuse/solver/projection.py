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
    """The system M, which `tune` prepares for a choice of rho and `move` then solves in each iteration."""

    def __init__(self, layout: Layout, graph: Graph) -> None:
        self._layout = layout
        self._laplacians = ShiftedLaplacians(graph, padded(layout.size))
        self._zeros = np.zeros(layout.size)
        self._step = aligned_zeros((graph.size, padded(layout.size)))

    def tune(self, shift: Shift, rho: Rho) -> None:
        layout = self._layout
        likelihood = rho.likelihood(layout)
        hour = layout.hour_steps.T * rho.hour @ layout.hour_steps
        lasso = layout.deviations.T * rho.lasso @ layout.deviations
        network = layout.network_layers.T @ layout.network_layers
        self._prepare_stations(likelihood + hour + lasso, network, rho)
        self._prepare_mean(likelihood, hour, shift, rho)

    def _prepare_stations(self, within_station: np.ndarray, network: np.ndarray, rho: Rho) -> None:
        """Diagonalise K, which is `within_station`, against W, and give the Laplacians their shifts."""
        shifts, basis = linalg.eigh(within_station, network, check_finite=False)
        size = len(basis)
        spare = padded(size) - size
        self._basis, self._back = aligned_zeros((2, size, size + spare))
        self._basis[:, :size] = basis
        self._back[:, :size] = basis.T
        positive_shifts = np.maximum(shifts, 1e-15 * shifts[-1])
        self._laplacians.tune(np.concatenate([positive_shifts, np.ones(spare)]), rho.station, rho.network)

    def _prepare_mean(self, likelihood: np.ndarray, hour: np.ndarray, shift: Shift, rho: Rho) -> None:
        """Invert the mean's system, whose unknowns are the mean coefficients, the shared profile and beta."""
        size = self._layout.size
        terms = len(rho.beta)
        station_terms = shift.by_station.shape[1]
        # Each of these matrices picks its unknowns from all of them.
        mean, shared, beta = np.split(np.eye(2 * size - 1 + terms), [size, 2 * size - 1])
        station_beta = beta[terms - station_terms :]

        mean_level = np.average(shift.by_station, axis=0, weights=rho.station) if station_terms else np.zeros(0)
        copy = mean + shift.shared @ beta + np.outer(shift.level, mean_level @ station_beta)
        deviations = self._layout.deviations @ mean - shared
        of_station = copy.T @ likelihood @ copy + mean.T @ hour @ mean + deviations.T * rho.lasso @ deviations
        without_lasso = shared.T * (rho.lasso == 0) @ shared  # nothing else would hold the shared profile
        matrix = rho.station.sum() * of_station + beta.T @ rho.beta @ beta + without_lasso

        schur = self._prepare_border(likelihood, shift.by_station - mean_level, shift.level, rho)
        matrix += station_beta.T @ schur @ station_beta
        scale = np.diag(matrix) ** -0.5
        self._mean_inverse = scale[:, None] * np.linalg.inv(scale[:, None] * matrix * scale) * scale

    def _prepare_border(self, likelihood: np.ndarray, apart: np.ndarray, level: np.ndarray, rho: Rho) -> np.ndarray:
        """Solve for how the per-station terms move the stations' levels `apart`. Returns their Schur complement."""
        size = self._layout.size
        self._border = np.einsum("s,si,j->isj", rho.station, apart, likelihood @ level, order="C")
        back = self._back[:, :size]
        solved = [self._laplacians.solve(border, self._basis, 1e-10)[:, :size] @ back for border in self._border]
        self._solved_border = np.reshape(solved, self._border.shape)
        schur = apart.T * rho.station @ apart * (level @ likelihood @ level)
        schur -= np.tensordot(self._border, self._solved_border, ((1, 2), (1, 2)))
        return schur

    def move(self, point: Point, pulls: list[Point], reduction: float) -> None:
        """Add to `point` the step for the sum of two or more pulls, of which the first is spoilt.

        What an early end at `reduction` leaves over returns in the next pull.
        """
        size = point.x.shape[1]
        station_terms = len(self._border)
        by_station, on_mean = self._sum_pulls(pulls)
        if station_terms:
            on_mean[-station_terms:] -= np.tensordot(self._solved_border, by_station, 2)
        mean_step = self._mean_inverse @ on_mean
        if station_terms:
            by_station = by_station - np.tensordot(mean_step[-station_terms:], self._border, 1)
        solved = self._laplacians.solve(by_station, self._basis, reduction)

        def move_stations(part: slice) -> None:
            step = self._step[part]
            multiply(solved[part], self._back, 0, step)
            add_rows(point.x[part], step, mean_step, np.zeros(size))

        by_parts(move_stations, len(by_station))
        point.shared += mean_step[size : 2 * size - 1]
        point.beta += mean_step[2 * size - 1 :]

    def _sum_pulls(self, pulls: list[Point]) -> tuple[np.ndarray, np.ndarray]:
        """Add the other pulls to the first. Returns the sum's pull on each station, and on the mean's unknowns."""
        pull, *others = pulls

        def add(part: slice) -> np.ndarray:
            for other in others:
                sums = np.zeros(self._layout.size)  # only the last sums are of all the pulls
                add_rows(pull.x[part], other.x[part], self._zeros, sums)
            return sums

        for other in others:
            pull.shared += other.shared
            pull.beta += other.beta
        first, *rest = by_parts(add, len(pull.x))
        return pull.x, np.concatenate([sum(rest, first), pull.shared, pull.beta])
