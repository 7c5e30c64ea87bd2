"""The variables that every split must agree on."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Point:
    """Also the shape of a gradient or a pull."""

    x: np.ndarray  # stations x coefficients
    shared: np.ndarray  # the profile that the Lasso measures deviations from
    beta: np.ndarray

    def with_only(self, x: np.ndarray) -> "Point":
        return Point(x, np.zeros(len(self.shared)), np.zeros(len(self.beta)))
