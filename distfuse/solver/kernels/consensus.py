"""The kernels that update the dual variable of the likelihood's split, before and after its Newton step."""

import numpy as np

from distfuse.solver.kernels.compiler import kernel


@kernel
def update_target(
    agreed: np.ndarray, shift: np.ndarray, own: np.ndarray, relaxation: float, target: np.ndarray
) -> None:
    for s in range(len(own)):
        row = min(s, len(shift) - 1)
        for j in range(own.shape[1]):
            target[s, j] += relaxation * (agreed[s, j] + shift[row, j] - own[s, j])


@kernel
def reflect_target(
    agreed: np.ndarray, shift: np.ndarray, own: np.ndarray, target: np.ndarray, rho: np.ndarray, force: np.ndarray
) -> None:
    """From the agreed point to the target's mirror image in the own copy."""
    for s in range(len(own)):
        row = min(s, len(shift) - 1)
        for j in range(own.shape[1]):
            force[s, j] = rho[s] * ((own[s, j] - target[s, j]) + (own[s, j] - (agreed[s, j] + shift[row, j])))
