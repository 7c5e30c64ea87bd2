"""The values that a covariate had in training, and whether those to forecast with are like them."""

from dataclasses import dataclass

import numpy as np

from distfuse.errors import InputError, warn

ABSURD_WIDTHS = 5  # past the range seen
ABSURD_AMOUNTS = 100  # for what starts at 0: a storm may bring many times the rain of a dry month
_CODES = (99.9, 99.99, 999, 999.9, 9999, 9999.9, 99999, 999999, 32767)


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    yes_no: bool  # only ever 0 or 1

    @classmethod
    def of(cls, values: np.ndarray) -> "Range":
        return cls(float(values.min()), float(values.max()), bool(((values == 0) | (values == 1)).all()))

    def __or__(self, other: "Range") -> "Range":
        return Range(min(self.low, other.low), max(self.high, other.high), self.yes_no and other.yes_no)

    def check(self, name: str, values: np.ndarray) -> None:
        values = values[(values < self.low) | (values > self.high)]
        if not len(values) or self.low == self.high:  # a constant has no effect
            return
        widths = np.maximum(self.low - values, values - self.high) / (self.high - self.low)
        is_amount = (self.low == 0) & (values > 0) & ~np.isin(values, _CODES)
        absurd = self.yes_no | (widths > np.where(is_amount, ABSURD_AMOUNTS, ABSURD_WIDTHS))
        seen = "only 0 or 1" if self.yes_no else f"from {self.low:g} to {self.high:g}"
        if absurd.any():
            raise InputError(
                f"Covariate '{name}' is {values[absurd][0]:g} in an hour to forecast, and was {seen} in training. "
                "Check its unit, and that it is no code for a missing value."
            )
        warn(
            f"Covariate '{name}' reaches {values[widths.argmax()]:g}, outside the range seen in training, {seen}. "
            "Its effect there is extrapolated."
        )
