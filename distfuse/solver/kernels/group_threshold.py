"""The kernels of the network penalty: the group soft threshold on each neighbourhood's differences."""

import math

import numpy as np

from distfuse.data.panel import HOURS_PER_DAY
from distfuse.solver.kernels.compiler import kernel
from distfuse.solver.kernels.vectors import LANES, double, prefetch, single, span, total, zeros

EDGES_AHEAD = 32
NORM, PRIMAL_SHARE, DUAL_SHARE = range(3)


@kernel
def to_layers(x: np.ndarray, hourly: int, addends: np.ndarray, layers: np.ndarray) -> None:
    """layers = x @ network_layers.T"""
    for s in range(len(x)):
        for profile in range(hourly // HOURS_PER_DAY):
            hours = span(profile * HOURS_PER_DAY, HOURS_PER_DAY)
            layers[s][hours] = x[s][hours]
        for at in range(len(addends)):
            layer, repeated = addends[at, 0], at > 0 and addends[at - 1, 0] == addends[at, 0]
            layers[s, layer] = x[s, addends[at, 1]] + (layers[s, layer] if repeated else 0.0)


@kernel
def take_flows(flows: np.ndarray, first: int, hourly: int, addends: np.ndarray, result: np.ndarray) -> None:
    """result = flows.sum(axis=0)[first:] @ network_layers, and those flows are 0 again."""
    for s in range(len(result)):
        own = flows[0, first + s]
        for run in range(1, len(flows)):
            for block in range(len(own) // LANES):
                lanes = span(block * LANES, LANES)
                own[lanes] += flows[run, first + s][lanes]
                flows[run, first + s][lanes] = zeros(lanes)
        for profile in range(hourly // HOURS_PER_DAY):
            hours = span(profile * HOURS_PER_DAY, HOURS_PER_DAY)
            result[s][hours] = own[hours]
        for j in range(hourly, result.shape[1]):
            result[s, j] = 0
        for at in range(len(addends)):
            result[s, addends[at, 1]] += own[addends[at, 0]]
        for block in range(len(own) // LANES):
            own[span(block * LANES, LANES)] = zeros(span(0, LANES))


@kernel
def threshold_groups(
    first: int,
    end: int,
    starts: np.ndarray,
    neighbours: np.ndarray,
    x: np.ndarray,
    state: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray,
    flow: np.ndarray,
    rho: np.ndarray,
    relaxation: float,
    differences: np.ndarray,
) -> None:
    """Each group is read from memory once, and used again from the cache. `differences` is scratch."""
    every = span(0, LANES)
    for s in range(first, end):
        start, limit, squares = starts[s], weights[s] / rho[s], single(zeros(every))
        kept = np.float32(limit * groups[DUAL_SHARE, s] + (1 - relaxation) * groups[PRIMAL_SHARE, s])
        for block in range(len(state)):
            lanes = span(block * LANES, LANES)
            own = x[s][lanes]
            for at in range(starts[s + 1] - start):
                difference = single(own - x[neighbours[start + at]][lanes])
                value = kept * state[block, start + at][every] + relaxation * difference
                state[block, start + at][every], differences[block, at][every] = value, difference
                prefetch(state[block, min(start + at + EDGES_AHEAD, len(neighbours) - 1)])
                squares += value * value
        norm = math.sqrt(total(double(squares)))
        reach = max(norm, limit, 1e-300)
        groups[NORM, s], groups[PRIMAL_SHARE, s] = norm, 1 - limit / reach if norm > limit else 0.0
        groups[DUAL_SHARE, s] = 1 / reach if norm > 0 else 0.0
        reflected, weight = np.float32(2 * groups[PRIMAL_SHARE, s] - 1), np.float32(rho[s])
        for block in range(len(state)):
            lanes = span(block * LANES, LANES)
            leaving = zeros(lanes)
            for at in range(starts[s + 1] - start):
                force = double(weight * (reflected * state[block, start + at][every] - differences[block, at][every]))
                flow[neighbours[start + at]][lanes] -= force
                leaving += force
            flow[s][lanes] += leaving


@kernel
def evaluate_groups(
    first: int,
    end: int,
    starts: np.ndarray,
    neighbours: np.ndarray,
    x: np.ndarray,
    state: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray,
    flow: np.ndarray,
) -> tuple[float, float]:
    every = span(0, LANES)
    penalty, bound = 0.0, zeros(every)
    for s in range(first, end):
        scale, squares = weights[s] * groups[DUAL_SHARE, s], zeros(every)
        for block in range(len(state)):
            lanes = span(block * LANES, LANES)
            leaving = zeros(lanes)
            for edge in range(starts[s], starts[s + 1]):
                difference, dual = x[s][lanes] - x[neighbours[edge]][lanes], scale * double(state[block, edge][every])
                squares, bound, leaving = squares + difference * difference, bound + dual * difference, leaving + dual
                flow[neighbours[edge]][lanes] -= dual
            flow[s][lanes] += leaving
        penalty += weights[s] * math.sqrt(total(squares))
    return penalty, total(bound)
