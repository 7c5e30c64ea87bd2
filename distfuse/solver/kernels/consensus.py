"""The kernels that update the dual variable of the likelihood's split, before and after its Newton step."""

import numpy as np

from distfuse.solver.kernels.compiler import kernel, kernel_by_steps
from distfuse.solver.kernels.vectors import STEPS, span, total


@kernel
def update_target(
    agreed: np.ndarray, shift: np.ndarray, copy: np.ndarray, relaxation: float, target: np.ndarray
) -> None:
    """Add to the `target` how far the split's `copy` lies from the agreed point, over-relaxed."""
    whole = copy.shape[1] // 8
    for s in range(len(copy)):
        row = min(s, len(shift) - 1)
        for at in range(whole):
            lanes = span(8 * at, 8)
            target[s][lanes] += relaxation * (agreed[s][lanes] + shift[row][lanes] - copy[s][lanes])
        for j in range(8 * whole, copy.shape[1]):
            target[s, j] += relaxation * (agreed[s, j] + shift[row, j] - copy[s, j])


@kernel_by_steps
def reflect_target(
    first: int,
    effects: np.ndarray,
    agreed: np.ndarray,
    shift: np.ndarray,
    copy: np.ndarray,
    target: np.ndarray,
    station_rho: np.ndarray,
    matrix: np.ndarray,
    diagonal: np.ndarray,
    pull: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Write the `pull` on one profile and its effects, which are given as in `newton`, and add it up in `sums`.

    It is the way from the agreed point to the target's mirror image in the split's `copy`, times rho. The `matrix` of
    rho is 0 except on its `diagonal`, and where an effect meets an hour.
    """
    hours = span(first, STEPS)
    for s in range(len(copy)):
        row = min(s, len(shift) - 1)
        rho = station_rho[s]
        way = rho * ((copy[s][hours] - target[s][hours]) + (copy[s][hours] - (agreed[s][hours] + shift[row][hours])))
        force = diagonal[hours] * way
        for e in range(len(effects)):
            j = effects[e]
            move = rho * ((copy[s, j] - target[s, j]) + (copy[s, j] - (agreed[s, j] + shift[row, j])))
            force += move * matrix[j][hours]
            pull[s, j] = diagonal[j] * move + total(matrix[j][hours] * way)
            sums[j] += pull[s, j]
        pull[s][hours] = force
        sums[hours] += force
