"""Many shifted Laplacian systems on one graph, solved side by side by conjugate gradients."""

import numpy as np

from distfuse.solver.compiled import kernel

MOST_SWEEPS = 400


@kernel
def solve_shifted(
    starts: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    components: np.ndarray,
    station_rho: np.ndarray,
    shifts: np.ndarray,
    diagonal: np.ndarray,
    inverse: np.ndarray,
    residual: np.ndarray,
    reduction: float,
) -> np.ndarray:
    """Solve (shifts[j] diag(station_rho) + Laplacian) y[:, j] = residual[:, j] for every column j.

    `diagonal` is that of these matrices, and its `inverse` is the preconditioner.
    One sweep over the edges serves all columns. It ends when the preconditioned residual has shrunk by
    `reduction`. `residual` is spoilt.
    """
    size, lanes = residual.shape
    solution, direction, product = np.zeros_like(residual), np.zeros_like(residual), np.empty_like(residual)
    energy, previous = np.zeros(lanes), np.ones(lanes)
    curvature, ratio = np.empty(lanes), np.empty(lanes)
    # What is constant on a component lies in the Laplacian's null space: known exactly, and slow to iterate to.
    means, mass = np.zeros((components.max() + 1, lanes)), np.zeros(components.max() + 1)
    for s in range(size):
        group = components[s]
        mass[group] += station_rho[s]
        for j in range(lanes):
            means[group, j] += residual[s, j]
    for s in range(size):
        group = components[s]
        share = station_rho[s] / mass[group]
        for j in range(lanes):
            residual[s, j] -= share * means[group, j]
            energy[j] += residual[s, j] * residual[s, j] * inverse[s, j]
    enough = reduction**2 * energy.sum()
    sweeps = 0
    while sweeps < MOST_SWEEPS and energy.sum() > enough:
        sweeps += 1
        for j in range(lanes):
            ratio[j] = energy[j] / previous[j] if previous[j] > 0 else 0
            previous[j], energy[j], curvature[j] = energy[j], 0, 0
        for s in range(size):
            for j in range(lanes):
                direction[s, j] = residual[s, j] * inverse[s, j] + ratio[j] * direction[s, j]
        for s in range(size):
            for j in range(lanes):
                ratio[j] = diagonal[s, j] * direction[s, j]
            edge, end = starts[s], starts[s + 1]
            while edge + 4 <= end:  # four neighbours at once keep the sum in registers
                a, b, c, d = neighbours[edge], neighbours[edge + 1], neighbours[edge + 2], neighbours[edge + 3]
                wa, wb, wc, wd = weights[edge], weights[edge + 1], weights[edge + 2], weights[edge + 3]
                for j in range(lanes):
                    ratio[j] -= (
                        wa * direction[a, j] + wb * direction[b, j] + wc * direction[c, j] + wd * direction[d, j]
                    )
                edge += 4
            for rest in range(edge, end):
                a, wa = neighbours[rest], weights[rest]
                for j in range(lanes):
                    ratio[j] -= wa * direction[a, j]
            for j in range(lanes):
                product[s, j] = ratio[j]
                curvature[j] += ratio[j] * direction[s, j]
        for j in range(lanes):
            ratio[j] = previous[j] / curvature[j] if curvature[j] > 0 else 0
        for s in range(size):
            for j in range(lanes):
                solution[s, j] += ratio[j] * direction[s, j]
                residual[s, j] -= ratio[j] * product[s, j]
                energy[j] += residual[s, j] * residual[s, j] * inverse[s, j]
    for s in range(size):
        group, rho = components[s], station_rho[s]
        for j in range(lanes):
            means[group, j] -= rho * shifts[j] * solution[s, j]
    for group in range(len(means)):
        for j in range(lanes):
            means[group, j] /= mass[group] * shifts[j]
    for s in range(size):
        group = components[s]
        for j in range(lanes):
            solution[s, j] += means[group, j]
    return solution
