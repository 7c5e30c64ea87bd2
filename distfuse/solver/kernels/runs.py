"""The kernel that gives each run of fused hours one value."""

import numpy as np

from distfuse.solver.kernels.compiler import kernel_by_steps
from distfuse.solver.kernels.vectors import STEPS


@kernel_by_steps
def level_runs(
    x: np.ndarray, weights: np.ndarray, fused: np.ndarray, pinned: np.ndarray, shared: np.ndarray, follows: np.ndarray
) -> None:
    """Give each run of hours its weighted mean, in place. An hour is `fused` with the next, round the clock.

    A run with a `pinned` hour instead follows the `shared` profile at that hour. All such runs of a station are moved
    by one level, which keeps their weighted mean. `follows` is scratch.
    """
    for s in range(len(x)):
        level = 0.0
        mass = 0.0
        for first in range(0, len(follows), STEPS):
            start = STEPS  # the walk begins with a whole run, and goes on past midnight
            while start > 1 and fused[s, first + start - 1]:
                start -= 1
            run_start = start
            pin = -1
            weighted = 0.0
            weight = 0.0
            for step in range(start, start + STEPS):
                j = first + (step if step < STEPS else step - STEPS)
                weighted = weighted + weights[s, j] * x[s, j]
                weight = weight + weights[s, j]
                pin = j if pinned[s, j] and pin != 0 else pin
                if fused[s, j] and step < start + STEPS - 1:
                    continue
                if pin >= 0:
                    level = level + weighted - weight * shared[pin]
                    mass = mass + weight
                value = shared[pin] if pin >= 0 else weighted / weight
                for member in range(run_start, step + 1):
                    j = first + (member if member < STEPS else member - STEPS)
                    x[s, j] = value
                    follows[j] = pin >= 0
                run_start = step + 1
                pin = -1
                weighted = 0.0
                weight = 0.0
        level /= mass
        for j in range(len(follows)):
            x[s, j] += level * follows[j]
