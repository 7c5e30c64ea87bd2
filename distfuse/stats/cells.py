"""Totals by station, kind of day and hour, and the rates that follow from them without any penalty.

A Poisson regression with weights and a known offset depends on its rows only through these totals.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class CellTotals:
    """Both are stations x kinds x hours. A cell's expected count is its exposure times its rate."""

    counts: np.ndarray  # the sum of weight x count
    exposure: np.ndarray  # the sum of weight x exp(offset)

    def __add__(self, other: "CellTotals") -> "CellTotals":
        return CellTotals(self.counts + other.counts, self.exposure + other.exposure)

    def __mul__(self, weight: float) -> "CellTotals":
        return CellTotals(self.counts * weight, self.exposure * weight)


def sizes_and_shape(cells: CellTotals) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each station's trips, those expected of it at size 1, and the city's shape."""
    trips = cells.counts.sum(axis=(1, 2))
    sizes = trips / np.maximum(cells.exposure.sum(axis=(1, 2)), 1e-12)
    counts = cells.counts.sum(axis=0)
    exposure = np.tensordot(sizes, cells.exposure, 1)
    # A kind of day that was never observed is like the others, and so is an hour.
    by_hour = (counts.sum(axis=0) + 0.1) / (exposure.sum(axis=0) + 0.1)
    shape = (counts + 0.1 * by_hour) / (exposure + 0.1)
    return trips, np.tensordot(cells.exposure, shape, 2), shape


def unpenalised_profiles(cells: CellTotals) -> np.ndarray:
    """Return each cell's own rate, drawn a little towards the city's shape."""
    trips, expected, shape = sizes_and_shape(cells)
    sizes = (trips + 0.1) / (expected + 0.1 * expected.sum() / trips.sum())
    plain = np.multiply.outer(sizes, shape)
    return plain * (cells.counts + 2) / (cells.exposure * plain + 2)
