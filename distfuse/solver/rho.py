"""Choosing ADMM's weights. They set its pace and never its answer.

The constants were chosen for few iterations over a mix of dense, sparse, barely penalised and almost
wholly fused problems, and the pace is flat around them.
"""

from dataclasses import dataclass

import numpy as np

from distfuse.model.calendar import Layout
from distfuse.model.convergence import Checkpoint
from distfuse.model.penalties import Penalties


@dataclass(frozen=True)
class Rho:
    station: np.ndarray  # multiplies the next three, for each station
    cell: np.ndarray  # kinds x hours: the likelihood's
    lasso: np.ndarray  # for each deviation; 0 without that penalty
    hour: np.ndarray  # for each step between hours; likewise
    network: np.ndarray  # for each station's neighbourhood
    beta: np.ndarray  # terms x terms

    def likelihood(self, layout: Layout) -> np.ndarray:
        """`cell` as a matrix over a station's coefficients."""
        cells = layout.cells.reshape(-1, layout.size)
        return cells.T * self.cell.ravel() @ cells


@dataclass(frozen=True)
class Curvature:
    """The likelihood's IRLS weights, totalled three ways."""

    by_coefficient: np.ndarray  # stations x coefficients
    by_cell: np.ndarray
    beta: np.ndarray


def rebalanced(boost: float, imbalance: float) -> float:
    """Move a split's rho part of the way to where its dual travels a third as far as its primal."""
    return float(np.clip(boost * np.clip(3 * imbalance, 1 / 25, 25) ** 0.4, 1e-2, 1e3))


def tilted(boosts: dict[str, float], last: Checkpoint) -> dict[str, float]:
    """For a long run in which one residual lags: the dual one wants less rho, and the primal one a firmer network."""
    if last.dual_residual > 10 * last.primal_residual:
        undone = {name: max(boosts[name] / 5, min(boosts[name], 1)) for name in ("lasso", "hour")}
        return boosts | undone | {"likelihood": boosts["likelihood"] / 5}
    if last.primal_residual > 10 * last.dual_residual:
        return boosts | {"likelihood": min(5 * boosts["likelihood"], 1), "network": min(4 * boosts["network"], 100)}
    return boosts


def network_rho(weight: float, spread: np.ndarray, degrees: np.ndarray, iteration: int) -> np.ndarray:
    """Near the group norm's own curvature, weight / distance. Early distances are not yet to be trusted."""
    distance = spread / np.sqrt(np.maximum(degrees, 1))
    return 1.5 * weight / np.maximum(distance, 0.3 * max(1, 10 / (1 + iteration)))


def stiffened(boosts: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """A neighbourhood that is fused with room to spare is an equality, and holds better the stiffer it is."""
    return np.where(slack > 0.3, np.minimum(3 * boosts, 300), np.maximum(boosts / 10, 1))


def choose_rho(
    layout: Layout,
    penalties: Penalties,
    curvature: Curvature,
    boosts: dict[str, float],
    network: np.ndarray,
    degrees: np.ndarray,
) -> Rho:
    """Shape the weights like the average station's Hessian, and size them by each station's volume."""
    volume = curvature.by_coefficient @ layout.level + 1e-12
    # A weight beyond a station's events changes nothing more.
    held = np.minimum(penalties.lasso + penalties.hour, 3 * volume + 10)
    # The likelihood would have rho grow with the volume, and the penalties would have it the same everywhere.
    station = (volume + held + 0.03 * volume.mean()) ** 0.4
    cell = curvature.by_cell / len(volume) + 1e-12
    floor = 1e-3 * cell.mean()
    diagonal = np.tensordot(cell + floor, layout.cells, 2)
    # An hour when the whole city is closed settles where its mean balances the hour penalty, and must be free to.
    cell += min(floor, penalties.hour + 1e-4 * floor)
    typical = diagonal[: layout.hourly_size].mean()
    shape = np.sqrt(diagonal / typical)

    def between(weight: float) -> float:
        return 2 * weight**0.7 * max(weight, typical) ** 0.3

    lasso, hour = boosts["lasso"] * between(penalties.lasso), boosts["hour"] * between(penalties.hour)
    # With faint penalties the blocks should follow their own Newton steps, and not be held to the consensus.
    absolute = 3 * (lasso + 2 * hour) + 1e-7 * typical
    others = absolute + 6 * (network * degrees).mean()
    beta = others / (others + typical) / 4 * curvature.beta + 1e-9 * np.eye(len(curvature.beta))
    # A quiet hour keeps a larger share, or the penalties would outvote the one station that is busy then.
    own = typical * (layout.cells @ (shape * layout.level)) ** 1.5
    # The network does not hold what neighbours have in common, so its part of the share may be eased.
    cell *= np.maximum(boosts["likelihood"] * others / (others + own), absolute / (absolute + own))
    hour_shape = np.sqrt(shape[: layout.hourly_size] * shape[layout.next_hour])
    return Rho(station / station.mean(), cell, lasso * shape[1:], hour * hour_shape, network, beta)
