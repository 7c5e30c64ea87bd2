"""CVXPY with Clarabel, given the same totals as distfuse: a cone for each station and hour of the week."""

import time

import numpy as np
import pandas as pd

from benchmarks.objective import Answer, Counts


def solve(counts: Counts, radius: float, lambda_l: float, lambda_n: float, lambda_h: float) -> Answer:
    import cvxpy as cp

    neighbours, terms, size = counts.neighbours(radius), counts.independent_terms, len(counts.y)
    began = time.perf_counter()
    cell, z = 24 * counts.weekday + counts.hour, terms.to_numpy()
    totals = counts.y @ np.eye(168)[cell]
    x, shared, beta = cp.Variable((size, 30)), cp.Variable((1, 29)), cp.Variable(z.shape[1])
    hod, dow, theta = x[:, :24], cp.hstack([x[:, :1], x[:, 24:]]), x[:, :1]
    log_rate = hod @ np.tile(np.eye(24), 7) + (dow - theta @ np.ones((1, 7))) @ np.repeat(np.eye(7), 24, axis=1)
    log_exposure = cp.Variable((1, 168))
    exposures = [log_exposure[0, c] >= cp.log_sum_exp(z[cell == c] @ beta) for c in range(168)]
    ones, phi = np.ones((size, 1)), cp.hstack([hod, dow])
    means = cp.exp(log_rate + ones @ log_exposure + np.log(counts.capacity)[:, None])
    goal = cp.sum(means) - cp.sum(cp.multiply(totals, log_rate)) - counts.y.sum(axis=0) @ z @ beta
    goal += lambda_l * cp.sum(cp.abs(x[:, 1:] - theta @ np.ones((1, 29)) - ones @ shared))
    goal += lambda_h * cp.sum(cp.abs(hod @ (np.roll(np.eye(24), 1, axis=0) - np.eye(24))))
    for s, others in enumerate(neighbours):
        if len(others):
            goal += lambda_n * np.sqrt(len(others)) * cp.norm(phi[others] - phi[[s] * len(others)], "fro")
    cp.Problem(cp.Minimize(goal), exposures).solve(solver=cp.CLARABEL)
    return Answer(hod.value, dow.value, pd.Series(beta.value, terms.columns), time.perf_counter() - began)
