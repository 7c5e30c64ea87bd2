"""The compiled passes over a block's stations: totals once, then one Newton step per iteration."""

import numpy as np

from distfuse.data.panel import ABSENT, HOURS
from distfuse.solver.compiled import kernel

LONGEST_STEP = 1.5  # in log rate: beyond this the quadratic model of exp() is no guide
_SMALL_COUNTS = 256
_STEP, _DIAGONAL, _AWAY, _EXP, _SLOPE, _WEIGHT, _BORDER = range(7)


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
def total_means(
    exp_x: np.ndarray,
    capacity: np.ndarray,
    pattern: np.ndarray,
    exposure: np.ndarray,
    profile_of_kind: np.ndarray,
    effect_of_kind: np.ndarray,
    by_coefficient: np.ndarray,
    by_cell: np.ndarray,
) -> None:
    """Add the fitted means by station and coefficient, and by cell."""
    hourly = exp_x.shape[1] - effect_of_kind.max() - 1
    for s in range(len(exp_x)):
        for k in range(len(profile_of_kind)):
            first, e, p, total = np.uint64(profile_of_kind[k] * HOURS), effect_of_kind[k], pattern[s], 0.0
            scale = capacity[s] * exp_x[s, hourly + e] if e >= 0 else capacity[s]
            for h in range(HOURS):
                mean = scale * exp_x[s, first + np.uint64(h)] * exposure[p, k, h]
                by_coefficient[s, first + np.uint64(h)] += mean
                by_cell[k, h] += mean
                total += mean
            if e >= 0:
                by_coefficient[s, hourly + e] += total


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
    # LLVM unrolls a loop of known length instead of vectorising it, so the 24 is read from an array.
    size, effects, hours = x.shape[1], effect_of_kind.max() + 1, exposure.shape[2]
    hourly = size - effects
    work = np.zeros((_BORDER + 2 * effects, size))
    schur = np.empty((effects, effects))
    for s in range(len(x)):
        p, rho = pattern[s], station_rho[s]
        for j in range(size):
            work[_STEP, j], work[_DIAGONAL, j] = totals[s, j], 0.0
            work[_AWAY, j], work[_EXP, j] = x[s, j] - target[s, j], exp_x[s, j]
        for k in range(len(profile_of_kind)):
            first, e = np.uint64(profile_of_kind[k] * hours), effect_of_kind[k]
            scale, offset = capacity[s], 0.0
            if e >= 0:
                scale, offset = scale * work[_EXP, hourly + e], work[_AWAY, hourly + e]
            for h in range(hours):
                at = first + np.uint64(h)  # unsigned, or numba's check for negative indices stops vectorising
                mean, pull = scale * work[_EXP, at] * exposure[p, k, h], rho * cell_rho[k, h]
                work[_SLOPE, h], work[_WEIGHT, h] = mean + pull * (work[_AWAY, at] + offset), mean + pull
            slope_sum, weight_sum, row = 0.0, 0.0, np.uint64(_BORDER + e)
            for h in range(hours):
                slope_sum += work[_SLOPE, h]
                weight_sum += work[_WEIGHT, h]
            for h in range(hours):
                work[_STEP, first + np.uint64(h)] -= work[_SLOPE, h]
                work[_DIAGONAL, first + np.uint64(h)] += work[_WEIGHT, h]
            if e >= 0:
                for h in range(hours):
                    work[row, first + np.uint64(h)] = work[_WEIGHT, h]
                work[_STEP, hourly + e] -= slope_sum
                work[_DIAGONAL, hourly + e] = weight_sum

        for j in range(hourly):
            work[_DIAGONAL, j] = 1 / work[_DIAGONAL, j]
            work[_STEP, j] *= work[_DIAGONAL, j]
        for e in range(effects):
            product = 0.0
            for j in range(hourly):
                work[_BORDER + effects + e, j] = work[_BORDER + e, j] * work[_DIAGONAL, j]
                product += work[_BORDER + e, j] * work[_STEP, j]
            work[_STEP, hourly + e] -= product
            for f in range(e, effects):
                product = 0.0
                for j in range(hourly):
                    product += work[_BORDER + effects + e, j] * work[_BORDER + f, j]
                schur[e, f] = -product
        for e in range(effects):
            own = work[_DIAGONAL, hourly + e]
            schur[e, e] = 1 / max(own + schur[e, e], 1e-13 * own)
            for f in range(e + 1, effects):
                ratio = schur[e, f] * schur[e, e]
                work[_STEP, hourly + f] -= ratio * work[_STEP, hourly + e]
                for g in range(f, effects):
                    schur[f, g] -= ratio * schur[e, g]
        longest_effect, longest_hourly = 0.0, 0.0
        for e in range(effects - 1, -1, -1):
            value = work[_STEP, hourly + e]
            for f in range(e + 1, effects):
                value -= schur[e, f] * work[_STEP, hourly + f]
            value *= schur[e, e]
            work[_STEP, hourly + e], longest_effect = value, max(longest_effect, abs(value))
            for j in range(hourly):
                work[_STEP, j] -= value * work[_BORDER + effects + e, j]

        for j in range(hourly):
            longest_hourly = max(longest_hourly, abs(work[_STEP, j]))
        damping = LONGEST_STEP / max(longest_hourly + longest_effect, LONGEST_STEP)
        for j in range(size):
            move = damping * work[_STEP, j]
            x[s, j] += move
            # exp(move) to fourth order: always positive, and exact where it matters, as the steps vanish.
            work[_EXP, j] *= 1 + move * (1 + move * (1 / 2 + move * (1 / 6 + move / 24)))
        for k in range(len(profile_of_kind)):
            first, e = np.uint64(profile_of_kind[k] * hours), effect_of_kind[k]
            scale = capacity[s] * work[_EXP, hourly + e] if e >= 0 else capacity[s]
            for h in range(hours):
                rates[p, k, h] += scale * work[_EXP, first + np.uint64(h)]
