"""Newton's method with a limit on each step, for small Poisson regressions.

A quadratic model of exp() holds only nearby, so a full step from a poor start can overflow.
"""

from collections.abc import Callable

import numpy as np


def damped_newton(
    start: np.ndarray,
    derivatives: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    length_of: Callable[[np.ndarray], float],
    *,
    longest_step: float,
    tolerance: float,
    max_iterations: int,
) -> np.ndarray:
    """Maximise a log likelihood, whose `derivatives` at a point are its score and its information matrix.

    A step is shortened to `longest_step`, as measured by `length_of`, and the first one below `tolerance` is the last.
    """
    point = start
    for _ in range(max_iterations):
        score, information = derivatives(point)
        step = np.linalg.solve(information, score)
        length = length_of(step)
        point = point + step * longest_step / max(length, longest_step)
        if length < tolerance:
            break
    return point
