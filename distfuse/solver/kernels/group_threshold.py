"""The kernels of the network penalty: the group soft threshold on each neighbourhood's differences."""

import math
from typing import Any

import numpy as np

from distfuse.solver.kernels.compiler import inlined, kernel, kernel_by_steps
from distfuse.solver.kernels.vectors import LANES, STEPS, double, prefetch, single, span, total, zeros

EDGES_AHEAD = 32
# The rows of `groups`. A group's state times a factor is its thresholded differences, or its subgradient.
NORM, PRIMAL_FACTOR, DUAL_FACTOR = range(3)


@kernel_by_steps
def to_layers(x: np.ndarray, hourly: int, addends: np.ndarray, layers: np.ndarray) -> None:
    """layers = x @ network_layers.T"""
    for s in range(len(x)):
        for profile in range(hourly // STEPS):
            hours = span(profile * STEPS, STEPS)
            layers[s][hours] = x[s][hours]
        for at in range(len(addends)):
            layer = addends[at, 0]
            repeated = at > 0 and addends[at - 1, 0] == addends[at, 0]
            layers[s, layer] = x[s, addends[at, 1]] + (layers[s, layer] if repeated else 0.0)


@kernel_by_steps
def take_flows(flows: np.ndarray, first: int, hourly: int, addends: np.ndarray, result: np.ndarray) -> None:
    """result = flows.sum(axis=0)[first:] @ network_layers, and those flows are 0 again."""
    for s in range(len(result)):
        summed = flows[0, first + s]
        for run in range(1, len(flows)):
            for block in range(len(summed) // LANES):
                lanes = span(block * LANES, LANES)
                summed[lanes] += flows[run, first + s][lanes]
                flows[run, first + s][lanes] = zeros(lanes)
        for profile in range(hourly // STEPS):
            hours = span(profile * STEPS, STEPS)
            result[s][hours] = summed[hours]
        for j in range(hourly, result.shape[1]):
            result[s, j] = 0
        for at in range(len(addends)):
            result[s, addends[at, 1]] += summed[addends[at, 0]]
        for block in range(len(summed) // LANES):
            summed[span(block * LANES, LANES)] = zeros(span(0, LANES))


@inlined
def _weighted(values: Any, roots: np.ndarray | None, edge: int) -> Any:
    """Multiply by the root of the edge's weight. Without `roots`, numba leaves this out."""
    if roots is None:
        return values
    return roots[edge] * values


@kernel
def threshold_groups(
    first: int,
    end: int,
    starts: np.ndarray,
    neighbours: np.ndarray,
    roots: np.ndarray | None,
    x: np.ndarray,
    state: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray,
    flow: np.ndarray,
    rho: np.ndarray,
    relaxation: float,
    differences: np.ndarray,
) -> None:
    """Update the groups from `first` to `end`, and add their pull on each station to `flow`.

    Each group is read from memory once, and used again from the cache. `differences` is scratch.
    """
    every = span(0, LANES)
    for s in range(first, end):
        start = starts[s]
        limit = weights[s] / rho[s]
        squares = single(zeros(every))
        kept = np.float32(limit * groups[DUAL_FACTOR, s] + (1 - relaxation) * groups[PRIMAL_FACTOR, s])
        for block in range(len(state)):
            lanes = span(block * LANES, LANES)
            centre = x[s][lanes]
            for at in range(starts[s + 1] - start):
                difference = single(_weighted(centre - x[neighbours[start + at]][lanes], roots, start + at))
                value = kept * state[block, start + at][every] + relaxation * difference
                state[block, start + at][every] = value
                differences[block, at][every] = difference
                prefetch(state[block, min(start + at + EDGES_AHEAD, len(neighbours) - 1)])
                squares += value * value
        norm = math.sqrt(total(double(squares)))
        reach = max(norm, limit, 1e-300)
        primal_factor = 1 - limit / reach if norm > limit else 0.0
        groups[NORM, s] = norm
        groups[PRIMAL_FACTOR, s] = primal_factor
        groups[DUAL_FACTOR, s] = 1 / reach if norm > 0 else 0.0
        reflected = np.float32(2 * groups[PRIMAL_FACTOR, s] - 1)
        weight = np.float32(rho[s])
        for block in range(len(state)):
            lanes = span(block * LANES, LANES)
            leaving = zeros(lanes)
            for at in range(starts[s + 1] - start):
                force = double(weight * (reflected * state[block, start + at][every] - differences[block, at][every]))
                force = _weighted(force, roots, start + at)
                flow[neighbours[start + at]][lanes] -= force
                leaving += force
            flow[s][lanes] += leaving


@kernel
def evaluate_groups(
    first: int,
    end: int,
    starts: np.ndarray,
    neighbours: np.ndarray,
    roots: np.ndarray | None,
    x: np.ndarray,
    state: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray,
    flow: np.ndarray,
) -> tuple[float, float]:
    """Return these groups' penalty and the dual's lower bound on it, and add that bound's gradient to `flow`."""
    every = span(0, LANES)
    penalty = 0.0
    bound = zeros(every)
    for s in range(first, end):
        scale = weights[s] * groups[DUAL_FACTOR, s]
        squares = zeros(every)
        for block in range(len(state)):
            lanes = span(block * LANES, LANES)
            leaving = zeros(lanes)
            for edge in range(starts[s], starts[s + 1]):
                difference = _weighted(x[s][lanes] - x[neighbours[edge]][lanes], roots, edge)
                dual = scale * double(state[block, edge][every])
                squares = squares + difference * difference
                bound = bound + dual * difference
                force = _weighted(dual, roots, edge)
                leaving = leaving + force
                flow[neighbours[edge]][lanes] -= force
            flow[s][lanes] += leaving
        penalty += weights[s] * math.sqrt(total(squares))
    return penalty, total(bound)
