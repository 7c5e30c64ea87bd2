"""The kernels that compute the stations' fitted means, and take one Newton step for each station.

They take one hourly profile at a time. It has `STEPS` coefficients from the column `first`, and serves some `kinds` of
day. All of those but the first have an effect, in the columns `effects`.
"""

import numpy as np

from distfuse.solver.kernels.compiler import inlined, kernel_by_steps
from distfuse.solver.kernels.vectors import STEPS, greater, largest, lesser, span, total, zeros

LONGEST_STEP = 1.5  # in log rate: beyond this the quadratic model of exp() is no guide
FLAT_DISTANCE = 0.15  # in log rate: how far a coefficient is assumed to move where the likelihood is flat


@kernel_by_steps
def total_means(
    first: int,
    kinds: np.ndarray,
    effects: np.ndarray,
    exp_x: np.ndarray,
    capacity: np.ndarray,
    pattern: np.ndarray,
    exposure: np.ndarray,
    by_coefficient: np.ndarray,
    by_cell: np.ndarray,
) -> None:
    """Total the fitted means by station and coefficient, and add them up by cell."""
    day = span(0, STEPS)
    hours = span(first, STEPS)
    for s in range(len(exp_x)):
        rate = capacity[s] * exp_x[s][hours]
        by_hour = zeros(day)
        for k in range(len(kinds)):
            mean = rate * exposure[pattern[s], kinds[k]][day]
            if k:
                mean *= exp_x[s, effects[k - 1]]
                by_coefficient[s, effects[k - 1]] = total(mean)
            by_hour += mean
            by_cell[kinds[k]][day] += mean
        by_coefficient[s][hours] = by_hour


@kernel_by_steps
def step_stations(
    first: int,
    kinds: np.ndarray,
    effects: np.ndarray,
    x: np.ndarray,
    exp_x: np.ndarray,
    target: np.ndarray,
    totals: np.ndarray,
    capacity: np.ndarray,
    pattern: np.ndarray,
    exposure: np.ndarray,
    station_rho: np.ndarray,
    cell_rho: np.ndarray,
    rates: np.ndarray,
    border: np.ndarray,
    moves: np.ndarray,
) -> float:
    """One damped Newton step of each station's likelihood plus its pull towards `target`, in place in `x`.

    The Hessian is diagonal in the hours, with a `border` for the effects. Eliminating the hours leaves a small system
    for the effects' `moves`; both arrays are scratch space. That system is solved as if all the kinds of day had one
    shape, which takes no elimination, and can only overstate the curvature. The new rates are added up by pattern.
    Returns the longest move.
    """
    day = span(0, STEPS)
    hours = span(first, STEPS)
    count = len(effects)
    longest = 0.0
    for s in range(len(x)):
        p = pattern[s]
        rho = station_rho[s]
        rate = capacity[s] * exp_x[s][hours]
        away = x[s][hours] - target[s][hours]
        mean = rate * exposure[p, kinds[0]][day]
        pull = rho * cell_rho[kinds[0]][day]
        descent = totals[s][hours] - mean - pull * away
        diagonal = mean + pull
        baseline = total(diagonal)
        for e in range(count):
            k = kinds[e + 1]
            at = effects[e]
            mean = exp_x[s, at] * rate * exposure[p, k][day]
            pull = rho * cell_rho[k][day]
            slope = mean + pull * (away + (x[s, at] - target[s, at]))
            curvature = mean + pull
            descent = descent - slope
            diagonal = diagonal + curvature
            effect_descent = totals[s, at] - total(slope)
            border[e][day] = curvature
            moves[e] = effect_descent

        inverse = 1 / diagonal
        common = 0.0
        longest_effect = 0.0
        hours_alone = descent * inverse
        for e in range(count):
            left = moves[e] - total(border[e][day] * hours_alone)
            moves[e] = left / total(border[e][day])
            common = common + left
        common /= baseline + 1e-13 * total(diagonal)
        for e in range(count):
            moves[e] += common
            descent = descent - moves[e] * border[e][day]
            longest_effect = max(longest_effect, abs(moves[e]))

        step = descent * inverse
        longest_hour = largest(abs(step))
        damping = LONGEST_STEP / max(longest_hour + longest_effect, LONGEST_STEP)
        longest = max(longest, damping * max(longest_hour, longest_effect))
        step = damping * step
        x[s][hours] += step
        # exp to fourth order: always positive, and exact where it matters, as the steps vanish.
        rate *= 1 + step * (1 + step * (1 / 2 + step * (1 / 6 + step * (1 / 24))))
        rates[p, kinds[0]][day] += rate
        for e in range(count):
            at = effects[e]
            move = damping * moves[e]
            x[s, at] += move
            factor = exp_x[s, at] * (1 + move * (1 + move * (1 / 2 + move * (1 / 6 + move * (1 / 24)))))
            rates[p, kinds[e + 1]][day] += factor * rate
    return longest


@inlined
def _gain(slope: float, plain_slope: float, mean: float) -> tuple[float, float]:
    """Return what moving a coefficient would gain, and the curvature behind that: for one number, or a span of them.

    `slope` is what is left of its `plain_slope` once the hours have moved.
    """
    # Where the likelihood is flat, the gain is the slope times some modest distance.
    curvature = mean + abs(slope) * (1 / FLAT_DISTANCE) + 1e-9
    # A mean that should vanish gains all of itself, however far it has to go.
    vanishing = lesser(greater(plain_slope, 0.0), mean)
    return greater(slope * slope / curvature, vanishing * vanishing / (mean + 1e-300)), curvature


@kernel_by_steps
def total_gains(
    first: int, effects: np.ndarray, gradient: np.ndarray, means: np.ndarray, totals: np.ndarray, curvatures: np.ndarray
) -> float:
    """Twice what a Newton step would gain on the likelihood plus a linear term with this `gradient`.

    The Hessian is that of `step_stations`, without rho. Its diagonal is added up in `curvatures`.
    """
    hours = span(first, STEPS)
    on_effects = 0.0
    on_hours = zeros(hours)
    for s in range(len(means)):
        slopes = gradient[s][hours] + means[s][hours] - totals[s][hours]
        gains, diagonal = _gain(slopes, slopes, means[s][hours])
        on_hours += gains
        curvatures[hours] += diagonal
        common = 0.0
        baseline = total(means[s][hours])
        followed = total(slopes) / (baseline + 1e-300)  # for each unit of mean, once the hours have moved
        for e in range(len(effects)):
            j = effects[e]
            slope = gradient[s, j] + means[s, j] - totals[s, j]
            left = slope - followed * means[s, j]
            gain, curvature = _gain(left, slope, means[s, j])
            on_effects = on_effects + gain
            common = common + left
            baseline = baseline - means[s, j]
            curvatures[j] += curvature
        on_effects += _gain(common, 0.0, max(baseline, 0.0))[0]
    return total(on_hours) + on_effects
