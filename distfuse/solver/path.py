"""Predicting the next optimum when the penalty weights move in equal steps, as along a line of a grid.

A warm start alone lags behind the path, by much the same amount at every step.
"""

import numpy as np

from distfuse.solver.problem.penalties import Penalties

TRUST = 0.7  # the last move also holds the errors of two rough solves, so only this share of it is repeated
SAME_STEP = 0.1  # how much two steps in the log weights may differ, as a share of their length


class PathPredictor:
    def __init__(self) -> None:
        self._step, self._earlier = np.zeros(1), list[np.ndarray]()

    def moves(self, values: list[np.ndarray], before: Penalties, after: Penalties) -> list[np.ndarray] | None:
        """How the `values` at the optimum will change, or None unless this step is like the last."""
        step = np.log(
            [new / old for new, old in zip(after.named().values(), before.named().values(), strict=True) if old]
        )
        is_alike = np.linalg.norm(step - self._step) < SAME_STEP * np.linalg.norm(step)
        earlier, self._earlier, self._step = self._earlier, [own.copy() for own in values], step
        return [TRUST * (now - then) for now, then in zip(values, earlier, strict=True)] if is_alike else None
