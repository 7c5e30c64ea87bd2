"""The variables that every split must agree on."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Point:
    """Also the shape of a gradient or a step."""

    x: np.ndarray  # stations x coefficients
    shared: np.ndarray  # the profile that the Lasso measures deviations from
    beta: np.ndarray

    def zeros(self) -> "Point":
        return Point(np.zeros(self.x.shape), np.zeros(self.shared.shape), np.zeros(self.beta.shape))

    def with_only(self, x: np.ndarray) -> "Point":
        return Point(x, np.zeros(self.shared.shape), np.zeros(self.beta.shape))

    def add(self, other: "Point") -> None:
        self.x += other.x
        self.shared += other.shared
        self.beta += other.beta
