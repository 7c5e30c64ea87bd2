"""How far the last days' forecasts have missed, by which the next ones' intervals are widened.

The filter's own variance follows the last day or two. A season's end, or changeable weather, lasts for weeks.
"""

from dataclasses import dataclass

import numpy as np

LARGEST_MISS = 4  # in standard deviations, so that one storm does not widen a month
LARGEST_LEAN = 2
# The share of each mean that a new day takes, for half-lives of about 5, 14 and 80 days.
LEAN_WEIGHT = 0.13
RECENT_WEIGHT = 0.05
USUAL_WEIGHT = 0.009
LEAN_SHARE = 0.25  # of the excess of the squared lean, which is added to the factor


@dataclass(frozen=True)
class Misses:
    """Running means of the errors of the daily totals, each in the standard deviations of its forecast."""

    usual: float = 1.0  # of their squares
    recent: float = 1.0
    lean: float = 0.0  # of the errors themselves, which stays near 0 unless they fall on one side

    def after(self, count: float, expected: float, log_variance: float) -> "Misses":
        """Take in a day's total, its forecast, and the variance of that forecast's log."""
        error = np.log((count + 1) / (expected + 1)) / np.sqrt(log_variance + 1 / (expected + 1))
        square = min(error**2, LARGEST_MISS**2)
        return Misses(
            usual=self.usual + USUAL_WEIGHT * (square - self.usual),
            recent=self.recent + RECENT_WEIGHT * (square - self.recent),
            lean=self.lean + LEAN_WEIGHT * (np.clip(error, -LARGEST_LEAN, LARGEST_LEAN) - self.lean),
        )

    @property
    def widening(self) -> float:
        """The factor on a forecast's variance. Calm weeks do not narrow it."""
        lean_by_chance = self.usual * LEAN_WEIGHT / (2 - LEAN_WEIGHT)  # its variance, if the errors are independent
        excess_lean = max(self.lean**2 / lean_by_chance - 1, 0)
        return max(self.recent / self.usual, 1) + LEAN_SHARE * excess_lean
