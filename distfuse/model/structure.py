"""What the penalties set exactly to zero, as read from the solver's thresholded variables."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Structure:
    interactions: np.ndarray  # stations x (coefficients - 1): deviations from the shared profile
    fused_hours: np.ndarray  # stations x hourly coefficients: equal to the next hour's
    fused_neighbourhoods: np.ndarray  # by station: equal to all of its neighbours throughout
