"""What both models do with a covariate: encode a category, and check new values against those of training."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.errors import InputError, name_some, warn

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
        """Warn of values outside the range, and refuse those that are absurdly far outside it."""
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


def levels_by_frequency(rows: Mapping[str, int]) -> tuple[str, ...]:
    """Sort the levels, with the commonest first.

    That makes it the baseline: every fold has it, and it is the best guess for an unseen level.
    """
    return tuple(sorted(rows, key=lambda level: (-rows[level], level)))


def indicators(values: pd.Series, levels: Sequence[str]) -> np.ndarray:
    """Encode as values x the levels after the baseline. An unknown or unseen level is all zeros, like the baseline."""
    columns = [(values == level).to_numpy(float) for level in levels[1:]]
    return np.array(columns).reshape(len(levels) - 1, len(values)).T


def check_kind(name: str, levels: Sequence[str] | None, is_category: bool, source: str | None = None) -> None:
    """Refuse numbers for a covariate that was fitted with `levels`, and text for one that was not."""
    if is_category != bool(levels):
        wanted = "categories of text" if levels else "numbers"
        subject = f"{source}: the" if source else "The"
        raise InputError(f"{subject} model was fitted with {wanted} in '{name}'. Store it likewise.")


def warn_of_unseen(name: str, levels: Sequence[str] | None, found: Iterable[str]) -> None:
    if not levels:
        return
    if unseen := sorted(set(found) - set(levels)):
        warn(f"No training day had '{name}' at {name_some(unseen)}, so that is predicted as {levels[0]}.")
