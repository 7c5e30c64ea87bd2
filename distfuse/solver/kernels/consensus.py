"""The kernels that update the dual variable of the likelihood's split, before and after its Newton step."""

import numpy as np

from distfuse.data.panel import HOURS_PER_DAY
from distfuse.solver.kernels.compiler import kernel
from distfuse.solver.kernels.vectors import span, total


@kernel
def update_target(
    agreed: np.ndarray, shift: np.ndarray, own: np.ndarray, relaxation: float, target: np.ndarray
) -> None:
    whole = own.shape[1] // 8
    for s in range(len(own)):
        row = min(s, len(shift) - 1)
        for at in range(whole):
            lanes = span(8 * at, 8)
            target[s][lanes] += relaxation * (agreed[s][lanes] + shift[row][lanes] - own[s][lanes])
        for j in range(8 * whole, own.shape[1]):
            target[s, j] += relaxation * (agreed[s, j] + shift[row, j] - own[s, j])


@kernel
def reflect_target(
    first: int,
    effects: np.ndarray,
    agreed: np.ndarray,
    shift: np.ndarray,
    own: np.ndarray,
    target: np.ndarray,
    station_rho: np.ndarray,
    matrix: np.ndarray,
    diagonal: np.ndarray,
    pull: np.ndarray,
    sums: np.ndarray,
) -> None:
    """The pull on one profile and its effects, as in `newton`. It is added up in `sums`.

    It is the way from the agreed point to the target's mirror image in the own copy, times rho. The `matrix` of rho is
    0 except on its `diagonal`, and where an effect meets an hour.
    """
    hours = span(first, HOURS_PER_DAY)
    for s in range(len(own)):
        row, rho = min(s, len(shift) - 1), station_rho[s]
        way = rho * ((own[s][hours] - target[s][hours]) + (own[s][hours] - (agreed[s][hours] + shift[row][hours])))
        force = diagonal[hours] * way
        for e in range(len(effects)):
            j = effects[e]
            move = rho * ((own[s, j] - target[s, j]) + (own[s, j] - (agreed[s, j] + shift[row, j])))
            force += move * matrix[j][hours]
            pull[s, j] = diagonal[j] * move + total(matrix[j][hours] * way)
            sums[j] += pull[s, j]
        pull[s][hours] = force
        sums[hours] += force
