"""The compiled passes over a block's stations: totals once, then one Newton step per iteration."""

import numpy as np

from distfuse.data.panel import ABSENT, HOURS
from distfuse.solver.compiled import kernel

LONGEST_STEP = 1.5  # in log rate: beyond this the quadratic model of exp() is no guide
_SMALL_COUNTS = 256


@kernel
def total_counts(
    counts: np.ndarray, kinds: np.ndarray, by_cell: np.ndarray, by_hour: np.ndarray, usual_by_hour: np.ndarray
) -> float:
    """Add counts by station and cell, and by hour; also the observed stations' mean counts by hour.

    Returns the sum of y log y.
    """
    y_log_y = np.zeros(_SMALL_COUNTS)
    for y in range(1, _SMALL_COUNTS):
        y_log_y[y] = y * np.log(y)
    total = 0.0
    for s in range(len(counts)):
        rows, events, largest = 0, 0, 0
        for d in range(len(kinds)):
            kind = kinds[d]
            for h in range(HOURS):
                y = max(counts[s, d, h], 0)
                rows += counts[s, d, h] != ABSENT
                events += y
                largest = max(largest, y)
                by_cell[s, kind, h] += y
                by_hour[d, h] += y
        mean = events / max(rows, 1)
        for d in range(len(kinds)):
            for h in range(HOURS):
                usual_by_hour[d, h] += mean * (counts[s, d, h] != ABSENT)
                y = max(counts[s, d, h], 0)
                total += y_log_y[np.uint32(y)] if largest < _SMALL_COUNTS or y < _SMALL_COUNTS else y * np.log(y)
    return total


@kernel
def weigh_cells(observed: np.ndarray, factors: np.ndarray, kinds: np.ndarray, exposure: np.ndarray) -> None:
    """For each pattern of observed hours, total the covariates' factors by cell."""
    for p in range(len(observed)):
        for d in range(len(kinds)):
            kind, own = kinds[d], min(p, len(factors) - 1)
            for h in range(HOURS):
                exposure[p, kind, h] += observed[p, d, h] * factors[own, d, h]


@kernel
def spread_rates(
    observed: np.ndarray,
    factors: np.ndarray,
    terms: np.ndarray,
    centres: np.ndarray,
    kinds: np.ndarray,
    rates: np.ndarray,
    by_hour: np.ndarray,
    by_station: np.ndarray,
    products: np.ndarray,
) -> None:
    """Add the fitted means to the three arrays of `Moments`. Only the lower half of `products` is filled."""
    means, weighted = np.empty(observed.shape[1:]), np.empty(observed[0].size)
    for p in range(len(observed)):
        for d in range(len(kinds)):
            kind, own = kinds[d], min(p, len(factors) - 1)
            for h in range(HOURS):
                means[d, h] = observed[p, d, h] * factors[own, d, h] * rates[p, kind, h]
                by_hour[0, d, h] += means[d, h]
        flat = means.ravel()
        for i in range(terms.shape[1]):
            term, centre, total = terms[p, i].ravel(), centres[p, i], by_hour[1 + i].ravel()
            mean_sum, weighted_sum = 0.0, 0.0
            for t in range(len(flat)):
                weighted[t] = flat[t] * (term[t] - centre)
                total[t] += weighted[t]
                mean_sum += flat[t]
                weighted_sum += weighted[t]
            by_station[p, i] = weighted_sum / (mean_sum + 1e-300)
            for j in range(i + 1):
                term, centre, product = terms[p, j].ravel(), centres[p, j], 0.0
                for t in range(len(flat)):
                    product += weighted[t] * (term[t] - centre)
                products[i, j] += product


@kernel
def step_stations(
    x: np.ndarray,
    exp_x: np.ndarray,
    target: np.ndarray,
    totals: np.ndarray,
    capacity: np.ndarray,
    pattern: np.ndarray,
    exposure: np.ndarray,
    profile_of_kind: np.ndarray,
    effect_of_kind: np.ndarray,
    station_rho: np.ndarray,
    cell_rho: np.ndarray,
    rates: np.ndarray,
) -> None:
    """One damped Newton step of each station's likelihood plus its pull towards `target`, in place in `x`.

    The Hessian is diagonal in the hourly coefficients with a border for the days' effects, so the
    border's Schur complement is the only system to solve. The new rates are added up by pattern.
    """
    size, effects = x.shape[1], effect_of_kind.max() + 1
    hourly = size - effects
    step, diagonal = np.empty(size), np.empty(size)
    border, schur = np.zeros((effects, hourly)), np.empty((effects, effects))
    away, grown = np.empty(size), np.empty(size)
    for s in range(len(x)):
        p, rho = pattern[s], station_rho[s]
        for j in range(size):
            step[j], diagonal[j], away[j] = totals[s, j], 0.0, x[s, j] - target[s, j]
        for k in range(len(profile_of_kind)):
            first, e = np.uint64(profile_of_kind[k] * HOURS), effect_of_kind[k]
            scale, offset = capacity[s], 0.0
            if e >= 0:
                scale, offset = scale * exp_x[s, hourly + e], away[hourly + e]
            slope_sum, weight_sum = 0.0, 0.0
            for h in range(HOURS):
                at = first + np.uint64(h)  # unsigned, or numba's check for negative indices stops vectorising
                mean, pull = scale * exp_x[s, at] * exposure[p, k, h], rho * cell_rho[k, h]
                slope, weight = mean + pull * (away[at] + offset), mean + pull
                step[at] -= slope
                diagonal[at] += weight
                slope_sum += slope
                weight_sum += weight
                if e >= 0:
                    border[e, at] = weight
            if e >= 0:
                step[hourly + e] -= slope_sum
                diagonal[hourly + e] = weight_sum
        _solve_bordered(diagonal, border, schur, step)

        longest_hourly, longest_effect = 0.0, 0.0
        for j in range(hourly):
            longest_hourly = max(longest_hourly, abs(step[j]))
        for j in range(hourly, size):
            longest_effect = max(longest_effect, abs(step[j]))
        damping = LONGEST_STEP / max(longest_hourly + longest_effect, LONGEST_STEP)
        for j in range(size):
            move = damping * step[j]
            x[s, j] += move
            # exp(move) to fourth order: always positive, and exact where it matters, as the steps vanish.
            grown[j] = exp_x[s, j] * (1 + move * (1 + move * (1 / 2 + move * (1 / 6 + move / 24))))
        for k in range(len(profile_of_kind)):
            first, e = np.uint64(profile_of_kind[k] * HOURS), effect_of_kind[k]
            scale = capacity[s] * grown[hourly + e] if e >= 0 else capacity[s]
            for h in range(HOURS):
                rates[p, k, h] += scale * grown[first + np.uint64(h)]


@kernel
def _solve_bordered(diagonal: np.ndarray, border: np.ndarray, schur: np.ndarray, vector: np.ndarray) -> None:
    """Solve [[diag, border'], [border, diag]] in place in `vector`, spoiling `diagonal`."""
    effects, hourly = border.shape
    for j in range(hourly):
        diagonal[j] = 1 / diagonal[j]
        vector[j] *= diagonal[j]
    for e in range(effects):
        for f in range(e, effects):
            product = 0.0
            for j in range(hourly):
                product += border[e, j] * border[f, j] * diagonal[j]
            schur[e, f] = -product
        schur[e, e] += diagonal[hourly + e]
        product = 0.0
        for j in range(hourly):
            product += border[e, j] * vector[j]
        vector[hourly + e] -= product
    for e in range(effects):
        schur[e, e] = 1 / max(schur[e, e], 1e-13 * diagonal[hourly + e])
        for f in range(e + 1, effects):
            ratio = schur[e, f] * schur[e, e]
            vector[hourly + f] -= ratio * vector[hourly + e]
            for g in range(f, effects):
                schur[f, g] -= ratio * schur[e, g]
    for e in range(effects - 1, -1, -1):
        value = vector[hourly + e]
        for f in range(e + 1, effects):
            value -= schur[e, f] * vector[hourly + f]
        value *= schur[e, e]
        vector[hourly + e] = value
        for j in range(hourly):
            vector[j] -= value * border[e, j] * diagonal[j]
