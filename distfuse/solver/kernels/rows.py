"""The kernels that pass over a block's rows: for its totals, in every iteration for the covariates, and for scores."""

import math

import numpy as np

from distfuse.solver.kernels.compiler import inlined, kernel_by_steps
from distfuse.solver.kernels.vectors import STEPS, exp, greater, span, total, zeros

_SMALL_COUNTS = np.arange(256)
Y_LOG_Y = _SMALL_COUNTS * np.log(np.maximum(_SMALL_COUNTS, 1))


@inlined
def _y_log_y(day: np.ndarray) -> float:
    result = 0.0
    for h in range(len(day)):
        count = max(day[h], 0)
        result += Y_LOG_Y[count] if count < len(Y_LOG_Y) else count * math.log(count)
    return result


@kernel_by_steps
def total_counts(
    counts: np.ndarray, kinds: np.ndarray, by_cell: np.ndarray, by_hour: np.ndarray, usual_by_hour: np.ndarray
) -> float:
    """Add counts by station and cell, and by hour; also the observed stations' mean counts by hour.

    An absent row has the count -1. Returns the sum of y log y.
    """
    day = span(0, STEPS)
    y_log_y = 0.0
    for s in range(len(counts)):
        events = zeros(day)
        rows = zeros(day)
        for d in range(len(kinds)):
            y = greater(counts[s, d][day], 0)
            rows = rows + (1 + counts[s, d][day] - y)
            events = events + y
            by_cell[s, kinds[d]][day] += y
            by_hour[d][day] += y
        mean = total(events) / max(total(rows), 1.0)
        for d in range(len(kinds)):
            usual_by_hour[d][day] += mean * (1 + counts[s, d][day] - greater(counts[s, d][day], 0))
            y_log_y += _y_log_y(counts[s, d])
    return y_log_y


@kernel_by_steps
def add_terms(city_effect: np.ndarray, terms: np.ndarray, beta: np.ndarray, effect: np.ndarray) -> None:
    """effect[s] = city_effect + the sum of beta[i] x terms[s, i]"""
    day = span(0, STEPS)
    for s in range(len(terms)):
        for d in range(len(city_effect)):
            of_day = city_effect[d][day]
            for i in range(len(beta)):
                of_day = of_day + beta[i] * terms[s, i, d][day]
            effect[s, d][day] = of_day


@kernel_by_steps
def weigh_cells(observed: np.ndarray, factors: np.ndarray, kinds: np.ndarray, exposure: np.ndarray) -> None:
    """For each pattern of observed hours, total the covariates' factors by cell.

    `observed` is 0 or 1, or else each row's exposure.
    """
    day = span(0, STEPS)
    for p in range(len(observed)):
        pattern_factors = factors[min(p, len(factors) - 1)]
        for d in range(len(kinds)):
            exposure[p, kinds[d]][day] += observed[p, d][day] * pattern_factors[d][day]


@kernel_by_steps
def spread_rates(
    observed: np.ndarray,
    factors: np.ndarray,
    terms: np.ndarray,
    centres: np.ndarray,
    kinds: np.ndarray,
    rates: np.ndarray,
    means: np.ndarray,
    by_hour: np.ndarray,
    by_station: np.ndarray,
    products: np.ndarray,
) -> None:
    """Add the fitted means to the three arrays of `Moments`, for `products` in its lower half. `means` is scratch."""
    day = span(0, STEPS)
    for p in range(len(observed)):
        pattern_factors = factors[min(p, len(factors) - 1)]
        mean_sum = zeros(day)
        for d in range(len(kinds)):
            mean = observed[p, d][day] * pattern_factors[d][day] * rates[p, kinds[d]][day]
            mean_sum = mean_sum + mean
            means[d][day] = mean
            by_hour[0, d][day] += mean
        for i in range(terms.shape[1]):
            product = zeros(day)
            weighted_sum = zeros(day)
            for d in range(len(kinds)):
                term = terms[p, i, d][day] - centres[p, i]
                weighted = means[d][day] * term
                weighted_sum = weighted_sum + weighted
                product = product + weighted * term
                by_hour[1 + i, d][day] += weighted
            by_station[p, i] = total(weighted_sum) / (total(mean_sum) + 1e-300)
            products[i, i] += total(product)
            for j in range(i):
                product = zeros(day)
                for d in range(len(kinds)):
                    weighted = means[d][day] * (terms[p, i, d][day] - centres[p, i])
                    product += weighted * (terms[p, j, d][day] - centres[p, j])
                products[i, j] += total(product)


@kernel_by_steps
def total_errors(
    counts: np.ndarray,
    positions: np.ndarray,
    kinds: np.ndarray,
    log_rates: np.ndarray,
    effects: np.ndarray,
    least_mean: float,
    least_log_mean: float,
) -> tuple[float, float, float]:
    """The observed rows, squared Pearson residuals and deviance of the days at these `positions` of the counts.

    A log mean is that of the station's cell, plus the `effects` of the hour. Those may be one row for all the stations.
    """
    day = span(0, STEPS)
    y_log_y = 0.0
    deviance = zeros(day)
    pearson = zeros(day)
    rows = zeros(day)
    for s in range(len(counts)):
        station_effects = effects[min(s, len(effects) - 1)]
        for d in range(len(positions)):
            given = counts[s, positions[d]]
            y = greater(given[day], 0)
            observed = 1 + given[day] - y
            log_mean = observed * (log_rates[s, kinds[d]][day] + station_effects[d][day])
            mean = exp(log_mean)
            error = y - observed * mean
            rows = rows + observed
            pearson = pearson + error * error / greater(mean, least_mean)
            deviance -= y * greater(log_mean, least_log_mean) + error
            y_log_y += _y_log_y(given)
    return total(rows), total(pearson), 2 * (y_log_y + total(deviance))
