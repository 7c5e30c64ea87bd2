"""The kernels that compute the stations' fitted means, and take one Newton step for each station.

They take one hourly profile at a time. It has 24 coefficients from the column `first`, and serves some `kinds` of day.
All of those but the first have an effect, in the columns `effects`.
"""

import numpy as np

from distfuse.data.panel import HOURS
from distfuse.solver.kernels.compiler import kernel
from distfuse.solver.kernels.vectors import largest, span, total, zeros

LONGEST_STEP = 1.5  # in log rate: beyond this the quadratic model of exp() is no guide


@kernel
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
    day, hours = span(0, HOURS), span(first, HOURS)
    for s in range(len(exp_x)):
        rate, by_hour = capacity[s] * exp_x[s][hours], zeros(day)
        for k in range(len(kinds)):
            mean = rate * exposure[pattern[s], kinds[k]][day]
            if k:
                mean *= exp_x[s, effects[k - 1]]
                by_coefficient[s, effects[k - 1]] = total(mean)
            by_hour += mean
            by_cell[kinds[k]][day] += mean
        by_coefficient[s][hours] = by_hour


@kernel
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
    system: np.ndarray,
) -> float:
    """One damped Newton step of each station's likelihood plus its pull towards `target`, in place in `x`.

    The Hessian is diagonal in the hours with a `border` for the effects, so the only `system` to solve is the border's
    Schur complement; both are scratch space. The new rates are added up by pattern. Returns the longest move.
    """
    day, hours, count, longest = span(0, HOURS), span(first, HOURS), len(effects), 0.0
    for s in range(len(x)):
        p, rho = pattern[s], station_rho[s]
        rate, away = capacity[s] * exp_x[s][hours], x[s][hours] - target[s][hours]
        mean, pull = rate * exposure[p, kinds[0]][day], rho * cell_rho[kinds[0]][day]
        descent, diagonal = totals[s][hours] - mean - pull * away, mean + pull
        for e in range(count):
            k, at = kinds[e + 1], effects[e]
            mean, pull = exp_x[s, at] * rate * exposure[p, k][day], rho * cell_rho[k][day]
            slope = mean + pull * (away + (x[s, at] - target[s, at]))
            descent, diagonal = descent - slope, diagonal + mean + pull
            border[e][day], system[e, count] = mean + pull, totals[s, at] - total(slope)

        # Eliminate the hours, and then each effect in turn. The last column is the right-hand side.
        inverse = 1 / diagonal
        for e in range(count):
            share = border[e][day] * inverse
            system[e, e] = total(border[e][day] * (1 + 1e-13 - share))
            system[e, count] -= total(share * descent)
            for f in range(e + 1, count):
                system[e, f] = -total(share * border[f][day])
        for e in range(count):
            system[e, e] = 1 / system[e, e]
            for f in range(e + 1, count):
                ratio = system[e, f] * system[e, e]
                for g in range(f, count + 1):
                    system[f, g] -= ratio * system[e, g]
        longest_effect = 0.0
        for e in range(count - 1, -1, -1):
            move = system[e, count]
            for f in range(e + 1, count):
                move -= system[e, f] * system[f, count]
            move *= system[e, e]
            system[e, count], longest_effect = move, max(longest_effect, abs(move))
            descent -= move * border[e][day]

        step = descent * inverse
        longest_hour = largest(abs(step))
        damping = LONGEST_STEP / max(longest_hour + longest_effect, LONGEST_STEP)
        longest, step = max(longest, damping * max(longest_hour, longest_effect)), damping * step
        x[s][hours] += step
        # exp to fourth order: always positive, and exact where it matters, as the steps vanish.
        rate *= 1 + step * (1 + step * (1 / 2 + step * (1 / 6 + step * (1 / 24))))
        rates[p, kinds[0]][day] += rate
        for e in range(count):
            at, move = effects[e], damping * system[e, count]
            x[s, at] += move
            factor = exp_x[s, at] * (1 + move * (1 + move * (1 / 2 + move * (1 / 6 + move * (1 / 24)))))
            rates[p, kinds[e + 1]][day] += factor * rate
    return longest
