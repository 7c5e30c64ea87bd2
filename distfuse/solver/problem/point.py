"""The consensus variable of ADMM: the coefficients that every split must agree on.

A split's *pull* has the same shape. It is rho times how far the split's copy, less its scaled dual variable, lies from
the consensus, and so it is that split's part of the projection's right-hand side.
"""

from dataclasses import dataclass

import numpy as np


@dataclass
class Point:
    """Also the shape of a gradient or a pull."""

    x: np.ndarray  # stations x coefficients
    shared: np.ndarray  # the profile that the Lasso measures deviations from
    beta: np.ndarray

    def with_only(self, x: np.ndarray) -> "Point":
        """Return a point of this shape that has this `x`, and is 0 otherwise."""
        return Point(x, np.zeros(len(self.shared)), np.zeros(len(self.beta)))
