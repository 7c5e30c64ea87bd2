"""The kernels of the two absolute-value penalties: soft thresholds on deviations and on steps between hours."""

import numpy as np

from distfuse.solver.kernels.compiler import inlined, kernel_by_steps
from distfuse.solver.kernels.vectors import STEPS, following, greater, lesser, preceding, span, total


@inlined
def _soft_threshold(
    value: float, thresholded: float, subgradient: float, rho: float, weight: float, relaxation: float
) -> tuple[float, float, float]:
    """The next thresholded value and subgradient, and the pull on `value`: for one number, or a span of them."""
    limit = weight / rho
    state = limit * subgradient + relaxation * value + (1 - relaxation) * thresholded
    dual = greater(lesser(state, limit), 0 - limit)
    return state - dual, dual * rho * (1 / weight), rho * (state - 2 * dual - value)


@kernel_by_steps
def threshold_steps(
    x: np.ndarray,
    thresholded: np.ndarray,
    subgradient: np.ndarray,
    station_rho: np.ndarray,
    row_rho: np.ndarray,
    weight: float,
    relaxation: float,
    pull: np.ndarray,
) -> None:
    """Update the split of the steps from each hour to the next, in place, and add to its `pull` on x."""
    for s in range(len(x)):
        for profile in range(len(row_rho) // STEPS):
            hours = span(profile * STEPS, STEPS)
            steps = following(x[s][hours]) - x[s][hours]
            rho = station_rho[s] * row_rho[hours]
            thresholded[s][hours], subgradient[s][hours], force = _soft_threshold(
                steps, thresholded[s][hours], subgradient[s][hours], rho, weight, relaxation
            )
            pull[s][hours] += preceding(force) - force


@kernel_by_steps
def threshold_deviations(
    x: np.ndarray,
    shared: np.ndarray,
    hourly: int,
    thresholded: np.ndarray,
    subgradient: np.ndarray,
    station_rho: np.ndarray,
    row_rho: np.ndarray,
    weight: float,
    relaxation: float,
    pull: np.ndarray,
    on_shared: np.ndarray,
) -> None:
    """Update the split of the deviations from `shared`, in place, and add to its `pull` on x and to `on_shared`."""
    for s in range(len(x)):
        for profile in range(hourly // STEPS):
            hours = span(profile * STEPS, STEPS)
            deviations = x[s][hours] - x[s, 0] - shared[hours]
            rho = station_rho[s] * row_rho[hours]
            thresholded[s][hours], subgradient[s][hours], forces = _soft_threshold(
                deviations, thresholded[s][hours], subgradient[s][hours], rho, weight, relaxation
            )
            pull[s][hours] += forces
            on_shared[hours] -= forces
            pull[s, 0] -= total(forces)
        for j in range(hourly, len(shared)):
            thresholded[s, j], subgradient[s, j], force = _soft_threshold(
                x[s, j] - shared[j],
                thresholded[s, j],
                subgradient[s, j],
                station_rho[s] * row_rho[j],
                weight,
                relaxation,
            )
            pull[s, j] += force
            on_shared[j] -= force
