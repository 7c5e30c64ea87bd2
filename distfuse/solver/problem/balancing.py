"""Adapting rho to how a fit is going, through multipliers on the weights that `rho` chooses.

Its constants were tuned together with those.
"""

from dataclasses import dataclass

import numpy as np

from distfuse.calendars.layouts import Layout
from distfuse.solver.problem.convergence import Checkpoint

ADAPTING_POWER = 0.6  # only part of the way each time, or rho would oscillate
KEPT_POWER = 0.3  # of a multiplier, when a warm start chooses rho again

# A row of an absolute-value penalty, such as the step from 07:00 to 08:00, should move further than its dual.
ROW_PRIMAL_TO_DUAL = 6
ROW_IMBALANCES = 1 / 25, 25  # a ratio beyond these is mostly noise
ROW_LIMITS = 1e-2, 1e3
POOLED = 0.1  # of the average row's moves, added to each so that one that hardly moved follows the others

# A station with few events has far to go on a flat likelihood, and needs much less rho than its size suggests.
STATION_PRIMAL_TO_DUAL = 0.6
STATION_IMBALANCES = 1 / 100, 4
STATION_LIMITS = 1e-4, 30

# A neighbourhood that is fused with room to spare is an equality constraint, which holds better the stiffer it is.
FUSED_SLACK = 0.3
STIFFENING = 2.2
SOFTENING = 10
STIFFEST = 300

# Residual balancing, for long runs: when one residual is this many times the other, rho moves in its favour.
LAGGING = 10
BALANCING_STEP = 5
NETWORK_BALANCING_STEP = 4
FIRMEST_NETWORK = 100


@dataclass(frozen=True)
class Moves:
    """How far primal and dual variables have moved since rho was chosen, as sums of squares in rho's units."""

    primal: np.ndarray
    dual: np.ndarray

    def __add__(self, other: "Moves") -> "Moves":
        return Moves(self.primal + other.primal, self.dual + other.dual)

    def imbalance(self, pooled: float = 0) -> np.ndarray:
        """Return how many times as far the dual has moved as the primal. Above 1, rho is too small."""

        def with_pooled(squares: np.ndarray) -> np.ndarray:
            return squares + (pooled * squares.sum() / len(squares) + 1e-100)

        return np.sqrt(with_pooled(self.dual) / with_pooled(self.primal))


class Multipliers:
    """The factors on the rho that `choose_rho` would otherwise give. All start at 1."""

    def __init__(self, layout: Layout, stations: int) -> None:
        self.lasso = np.ones(layout.size - 1)  # by row
        self.hour = np.ones(layout.hourly_size)  # by row
        self.station = np.ones(stations)
        self.neighbourhood = np.ones(stations)
        self.likelihood = 1.0
        self.network = 1.0

    def adapt_rows(self, penalty: str, moves: Moves) -> None:
        change = (ROW_PRIMAL_TO_DUAL * moves.imbalance(POOLED)).clip(*ROW_IMBALANCES) ** ADAPTING_POWER
        setattr(self, penalty, (getattr(self, penalty) * change).clip(*ROW_LIMITS))

    def adapt_stations(self, moves: Moves) -> None:
        change = (STATION_PRIMAL_TO_DUAL * moves.imbalance()).clip(*STATION_IMBALANCES) ** ADAPTING_POWER
        self.station = (self.station * change).clip(*STATION_LIMITS)

    def adapt_neighbourhoods(self, slack: np.ndarray) -> None:
        now = self.neighbourhood
        stiffer = np.minimum(STIFFENING * now, STIFFEST)
        softer = np.maximum(now / SOFTENING, 1)
        self.neighbourhood = np.where(slack > FUSED_SLACK, stiffer, softer)

    def balance_residuals(self, last: Checkpoint) -> None:
        """Move rho in favour of a residual that lags: less of it for the dual one, a firmer network for the primal."""
        if last.dual_residual > LAGGING * last.primal_residual:
            self.lasso = _eased(self.lasso)
            self.hour = _eased(self.hour)
            self.likelihood /= BALANCING_STEP
        elif last.primal_residual > LAGGING * last.dual_residual:
            self.likelihood = min(BALANCING_STEP * self.likelihood, 1)
            self.network = min(NETWORK_BALANCING_STEP * self.network, FIRMEST_NETWORK)

    def fade(self) -> None:
        """Forget most of what was learnt, which suits other penalty weights only in part."""
        self.lasso = self.lasso**KEPT_POWER
        self.hour = self.hour**KEPT_POWER
        self.station = self.station**KEPT_POWER

    def forget_residuals(self) -> bool:
        """Undo what `balance_residuals` did to the likelihood and the network. Returns whether there was anything."""
        was_balanced = self.likelihood != 1 or self.network != 1
        self.likelihood = 1.0
        self.network = 1.0
        return was_balanced


def _eased(multipliers: np.ndarray) -> np.ndarray:
    """Lower the multipliers that are above 1 by one step of balancing, but not below 1."""
    return np.maximum(multipliers / BALANCING_STEP, np.minimum(multipliers, 1))
