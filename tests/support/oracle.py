"""The objective written straight from its formulas, row by row, with none of distfuse's code."""

import cvxpy as cp
import numpy as np
import pandas as pd
from pyproj import Geod
from scipy import sparse
from scipy.special import xlogy


def neighbours_within(stations, radius):
    lat, lon, geod = stations["lat"].tolist(), stations["lon"].tolist(), Geod(ellps="WGS84")
    everyone = range(len(stations))
    return [[t for t in everyone if t != s and geod.inv(lon[s], lat[s], lon[t], lat[t])[2] < radius] for s in everyone]


def rows_of(city, holidays=(), minutes=60, exposure=None):
    """The rows with their station's position, capacity, hour and weekday, and the matrix of trend and covariates."""
    rows = city.counts if city.covariates is None else city.counts.merge(city.covariates, on="time")
    day = rows["time"].dt.normalize()
    terms = rows.drop(columns=["station_id", "time", "count", exposure], errors="ignore")
    z = pd.get_dummies(terms.assign(trend=0.0), drop_first=True)
    z["trend"] = (day - day.min()).dt.days / 7
    station = pd.Index(city.stations["station_id"]).get_indexer(rows["station_id"])
    capacity = city.stations["capacity"].to_numpy()[station]
    if exposure:
        capacity = capacity * (rows[exposure] if exposure in rows else city.stations[exposure].to_numpy()[station])
    rows = rows.assign(
        s=station,
        capacity=capacity,
        h=(rows["time"] - day) // pd.Timedelta(minutes=minutes),
        d=rows["time"].dt.day_of_week.mask(day.isin(pd.to_datetime(list(holidays))), 6),
    )
    return rows, z.to_numpy(float)


def pick(index, size):
    return sparse.csr_array((np.ones(len(index)), (np.arange(len(index)), index)), shape=(len(index), size))


def solve(city, neighbours, lambda_l, lambda_n, lambda_h, layers="paper", holidays=(), without=(), **more):
    """The minimum and the fitted means. Stations in `without` lose their likelihood term.

    A station's `neighbours` may be a dict with their weights. `more` is the `minutes` of a step, and the `exposure`.
    """
    rows, z = rows_of(city, holidays, **more)
    steps = 1440 // more.get("minutes", 60)
    kept = (~rows["station_id"].isin(without) & (rows["capacity"] > 0)).to_numpy()
    rows, z, size = rows[kept], z[kept], len(city.stations)
    s, h, d, y = (rows[name].to_numpy() for name in ("s", "h", "d", "count"))
    theta, beta = cp.Variable((size, 1)), cp.Variable(z.shape[1])

    def layer(width):
        if width == 1:
            return np.zeros((size, 1)), theta
        shared, own = cp.Variable((1, width - 1)), cp.Variable((size, width - 1))
        return own, cp.hstack([theta, theta @ np.ones((1, width - 1)) + np.ones((size, 1)) @ shared + own])

    def at(phi, column):
        return pick(s * phi.shape[1] + column, size * phi.shape[1]) @ cp.vec(phi, order="C")

    if layers == "paper":
        (own_hod, phi_hod), (own_dow, phi_dow) = layer(steps), layer(7)
        own, phi, clocks = cp.hstack([own_hod, own_dow]), cp.hstack([phi_hod, phi_dow]), [phi_hod]
        log_mu = at(phi_hod, h) + at(phi_dow, d) - at(theta, 0)
    else:
        own, phi = layer(2 * steps)
        clocks, log_mu = [phi[:, :steps], phi[:, steps:]], at(phi, h + steps * (d >= 5))
    log_mu = log_mu + np.log(rows["capacity"].to_numpy()) + (z - z.mean(axis=0)) @ beta
    objective = (xlogy(y, y) - y).sum() - y @ log_mu + cp.sum(cp.exp(log_mu))
    if lambda_l:
        objective += lambda_l * cp.sum(cp.abs(own))
    for station, others in enumerate(neighbours):
        if others and lambda_n:
            weights = others if isinstance(others, dict) else dict.fromkeys(others, 1)
            differences = cp.hstack([np.sqrt(w) * (phi[station] - phi[other]) for other, w in weights.items()])
            objective += lambda_n * np.sqrt(sum(weights.values())) * cp.norm(differences)
    for clock in clocks if lambda_h else ():
        objective += lambda_h * cp.sum(cp.abs(clock[:, np.roll(np.arange(steps), -1)] - clock))
    problem = cp.Problem(cp.Minimize(objective))
    problem.solve(solver=cp.CLARABEL, max_step_fraction=0.9)
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return objective.value, np.exp(log_mu.value)


def solve_weighted(rows, kinds, neighbours, lambda_l, lambda_n, lambda_h):
    """One hourly profile for each of `kinds`. `rows` has `s`, `kind`, `h`, `count`, `weight` and `offset`.

    Returns the objective as a function of the log profiles, its minimum, and the profiles there.
    """
    size, width = len(neighbours), 24 * kinds
    phi, shared = cp.Variable((size, width)), cp.Variable((1, width - 1))
    y, weight = rows["count"].to_numpy(), rows["weight"].to_numpy()
    cell = (rows["s"] * width + rows["kind"] * 24 + rows["h"]).to_numpy()
    log_mu = pick(cell, size * width) @ cp.vec(phi, order="C") + rows["offset"].to_numpy()
    objective = weight @ (xlogy(y, y) - y) - (weight * y) @ log_mu + weight @ cp.exp(log_mu)
    deviations = phi[:, 1:] - phi[:, :1] @ np.ones((1, width - 1))
    objective += lambda_l * cp.sum(cp.abs(deviations - np.ones((size, 1)) @ shared))
    for station, others in enumerate(neighbours):
        if others:
            objective += lambda_n * np.sqrt(len(others)) * cp.norm(cp.hstack([phi[station] - phi[o] for o in others]))
    following = np.roll(np.arange(width).reshape(kinds, 24), -1, axis=1).ravel()
    objective += lambda_h * cp.sum(cp.abs(phi[:, following] - phi))
    cp.Problem(cp.Minimize(objective)).solve(solver=cp.CLARABEL, max_step_fraction=0.9)
    minimum, best = objective.value, phi.value

    def value_at(profiles):
        phi.value = profiles
        shared.value = np.median(deviations.value, axis=0)[None]
        return objective.value

    return value_at, minimum, best
