"""Kernels for dense arrays with short rows, on which numpy and BLAS spend most of their time getting started."""

import math

import numpy as np

from distfuse.solver.kernels.compiler import kernel, kernel_by_steps
from distfuse.solver.kernels.vectors import LANES, STEPS, exp, span, total, zeros


@kernel
def exponentiate(values: np.ndarray, result: np.ndarray) -> None:
    """result = exp(values), for flat arrays, which may be the same."""
    whole = len(values) // 8
    for at in range(whole):
        result[span(8 * at, 8)] = exp(values[span(8 * at, 8)])
    for at in range(8 * whole, len(values)):
        result[at] = math.exp(values[at])


@kernel
def multiply(rows: np.ndarray, matrix: np.ndarray, first: int, result: np.ndarray) -> None:
    """result = rows @ matrix[:, first:], as far as `result` is wide, which is a whole number of spans."""
    for pair in range((len(rows) + 1) // 2):  # two rows share each load of the matrix
        upper = 2 * pair
        lower = min(2 * pair + 1, len(rows) - 1)
        for block in range(result.shape[1] // LANES):
            lanes = span(block * LANES, LANES)
            columns = span(first + block * LANES, LANES)
            below = zeros(lanes)
            above = zeros(lanes)
            for j in range(len(matrix)):
                row = matrix[j][columns]
                above = above + rows[upper, j] * row
                below = below + rows[lower, j] * row
            result[upper][lanes] = above
            result[lower][lanes] = below


@kernel
def add_rows(rows: np.ndarray, others: np.ndarray, offset: np.ndarray, sums: np.ndarray) -> None:
    """rows += others + offset, and sums += rows.sum(axis=0). The other arrays may be wider than `rows`."""
    whole = rows.shape[1] // 8
    for s in range(len(rows)):
        for at in range(whole):
            lanes = span(8 * at, 8)
            row = rows[s][lanes] + (others[s][lanes] + offset[lanes])
            rows[s][lanes] = row
            sums[lanes] += row
        for j in range(8 * whole, rows.shape[1]):
            rows[s, j] += others[s, j] + offset[j]
            sums[j] += rows[s, j]


@kernel_by_steps
def weighted_products(rows: np.ndarray, weights: np.ndarray, sums: np.ndarray, products: np.ndarray) -> None:
    """sums = rows @ weights, and products = rows * weights @ rows.T, for rows of whole days."""
    for i in range(len(rows)):
        for j in range(i + 1):
            product = zeros(span(0, STEPS))
            plain = zeros(span(0, STEPS))
            for at in range(len(weights) // STEPS):
                lanes = span(STEPS * at, STEPS)
                weighted = rows[i][lanes] * weights[lanes]
                plain = plain + weighted
                product = product + weighted * rows[j][lanes]
            sums[i] = total(plain)
            products[i, j] = products[j, i] = total(product)
