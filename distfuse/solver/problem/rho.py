"""Choosing rho, the weights of ADMM's quadratic penalties. They decide how fast it converges, and never to what.

The constants were tuned for few iterations over a mix of dense, sparse, barely penalised and almost wholly fused
problems. The number of iterations changes little near these values. `balancing` corrects them as a fit goes on.
"""

from dataclasses import dataclass

import numpy as np

from distfuse.calendars.layouts import Layout
from distfuse.solver.problem.balancing import Multipliers
from distfuse.solver.problem.penalties import Penalties

# Sizes at the start. A station's likelihood has curvature in proportion to its events, and would have rho follow,
# while the penalties would have it the same everywhere. So rho grows as a power in between.
STATION_POWER = 0.42
MEAN_EVENTS_SHARE = 0.03  # of the average station's events, added to each so that an idle one has some rho
BINDING_TIMES_EVENTS = 3  # a penalty weight beyond a station's events binds no further
BINDING_EXTRA_EVENTS = 10
CELL_FLOOR = 1e-3  # as a share of the mean cell's curvature, for an hour without events

# An absolute-value penalty gets a weighted geometric mean of its own weight and the likelihood's curvature.
ABSOLUTE_SCALE = 3.5
WEIGHT_POWER = 0.7
CURVATURE_POWER = 0.3
SHAPE_POWER = 0.3  # how closely it follows the curvature from hour to hour

# The likelihood's rho is its curvature, times the penalties' share of all the stiffness. With faint penalties the
# stations thus follow their own Newton steps, and are not held back by the consensus.
ABSOLUTE_STIFFNESS = 15  # for each unit of rho on a coefficient's deviation, and on its two steps between hours
NETWORK_STIFFNESS = 15  # for each unit of rho on an edge
QUIET_HOUR_POWER = 2.4  # a quiet hour keeps a larger share, or the penalties would outvote its one busy station
BETA_SHARE = 1 / 3  # the covariates are tied to the penalties only through the stations, so they need less

# A neighbourhood gets about the curvature of its group norm, which is the weight over the distance to the neighbours.
NETWORK_SCALE = 1.8
SHORTEST_DISTANCE = 0.2  # since the curvature of a fused group is infinite
TRUSTED_AFTER = 8  # iterations; before that the distances are mostly the starting point's, and get a higher floor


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


def network_rho(weight: float, norms: np.ndarray, strengths: np.ndarray, iteration: int) -> np.ndarray:
    """Return each neighbourhood's rho, from the `norms` of its thresholded differences."""
    distance = norms / np.sqrt(np.where(strengths > 0, strengths, 1))
    shortest = SHORTEST_DISTANCE * max(1, TRUSTED_AFTER / (1 + iteration))
    return NETWORK_SCALE * weight / np.maximum(distance, shortest)


def _geometric_mean(values: np.ndarray) -> float:
    return np.exp(np.log(values).sum() / len(values)) if values.all() else 0.0


def _station_rho(volume: np.ndarray, penalties: Penalties, multipliers: Multipliers) -> np.ndarray:
    """Return each station's factor on rho, which grows with its `volume` of fitted events."""
    binding = np.minimum(penalties.lasso + penalties.hour, BINDING_TIMES_EVENTS * volume + BINDING_EXTRA_EVENTS)
    size = (volume + binding + MEAN_EVENTS_SHARE * volume.mean()) ** STATION_POWER
    return multipliers.station * size / size.mean()


def _absolute_rho(weight: float, typical_curvature: float) -> float:
    return ABSOLUTE_SCALE * weight**WEIGHT_POWER * max(weight, typical_curvature) ** CURVATURE_POWER


def choose_rho(
    layout: Layout,
    penalties: Penalties,
    curvature: Curvature,
    multipliers: Multipliers,
    network: np.ndarray,
    strengths: np.ndarray,
) -> Rho:
    """Shape the weights like the average station's Hessian, and size them by each station's events.

    The terms of 1e-4 and less only keep the weights above 0.
    """
    volume = curvature.by_coefficient @ layout.level + 1e-12
    cell = curvature.by_cell / len(volume) + 1e-12
    floor = CELL_FLOOR * cell.mean()
    diagonal = np.tensordot(cell + floor, layout.cells, 2)
    # An hour when the whole city is closed settles where its mean balances the hour penalty, and must be free to.
    cell += min(floor, penalties.hour + 1e-4 * floor)
    typical = diagonal[: layout.hourly_size].mean()
    shape = (diagonal / typical) ** SHAPE_POWER

    lasso = multipliers.lasso * _absolute_rho(penalties.lasso, typical)
    hour = multipliers.hour * _absolute_rho(penalties.hour, typical)
    hour_shape = np.sqrt(shape[: layout.hourly_size] * shape[layout.next_hour])

    # The stiffness of the absolute-value penalties, of all the penalties, and of the likelihood in each cell.
    of_absolute = ABSOLUTE_STIFFNESS * (_geometric_mean(lasso) + 2 * _geometric_mean(hour)) + 1e-7 * typical
    of_penalties = of_absolute + NETWORK_STIFFNESS * (network * strengths).mean()
    of_likelihood = typical * (layout.cells @ (shape * layout.level)) ** QUIET_HOUR_POWER

    # The network does not hold what neighbours have in common, so its part of the share may be eased.
    eased_share = multipliers.likelihood * of_penalties / (of_penalties + of_likelihood)
    absolute_share = of_absolute / (of_absolute + of_likelihood)
    beta_share = of_penalties / (of_penalties + typical) * BETA_SHARE
    return Rho(
        station=_station_rho(volume, penalties, multipliers),
        cell=cell * np.maximum(eased_share, absolute_share),
        lasso=lasso * shape[1:],
        hour=hour * hour_shape,
        network=network,
        beta=beta_share * curvature.beta + 1e-9 * np.eye(len(curvature.beta)),
    )
