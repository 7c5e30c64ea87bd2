"""What a solve returns: the estimates, and which of them the penalties set to zero or fused exactly."""

from dataclasses import dataclass

import numpy as np

from distfuse.solver.problem.convergence import Convergence


@dataclass(frozen=True)
class Structure:
    interactions: np.ndarray  # stations x (coefficients - 1): deviations from the shared profile
    fused_hours: np.ndarray  # stations x hourly coefficients: equal to the next hour's
    fused_neighbourhoods: np.ndarray  # by station: equal to all of its neighbours throughout
    groups: np.ndarray  # by station: those joined by fused neighbourhoods have one number


@dataclass(frozen=True)
class Estimates:
    """The fitted coefficients, from which expected counts follow."""

    profiles: np.ndarray  # stations x coefficients
    scale: np.ndarray  # each station's capacity, or 0 in a group without events
    beta: np.ndarray

    def of(self, stations: range) -> "Estimates":
        rows = slice(stations.start, stations.stop)
        return Estimates(self.profiles[rows], self.scale[rows], self.beta)


@dataclass(frozen=True)
class Solution:
    estimates: Estimates
    structure: Structure
    convergence: Convergence
    deviance: float
