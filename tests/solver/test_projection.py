from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distfuse.calendars.layouts import LAYOUTS
from distfuse.solver.problem.covariates import Shift
from distfuse.solver.problem.point import Point
from distfuse.solver.problem.rho import Rho
from distfuse.solver.projection import Projection
from distfuse.stats.graph import Graph


@pytest.mark.parametrize("layers", LAYOUTS)
@given(seed=st.integers(0, 10**6), stations=st.integers(1, 5), station_terms=st.integers(0, 2), edges=st.integers(0, 6))
def test_agrees_with_a_dense_solve(layers, seed, stations, station_terms, edges):
    rng = np.random.default_rng(seed)
    layout = LAYOUTS[layers]
    terms = 2 + station_terms
    size = layout.size
    graph = Graph.from_pairs(rng.integers(0, stations, (edges, 2)), stations)
    shift = Shift(rng.normal(size=(size, terms)), rng.normal(size=(stations, station_terms)), layout.level)
    rho = Rho(
        station=rng.lognormal(0, 1, stations),
        cell=rng.lognormal(0, 1, layout.cells.shape[:2]),
        lasso=rng.lognormal(0, 1, size - 1),
        hour=rng.lognormal(0, 1, layout.hourly_size),
        network=rng.lognormal(0, 1, stations),
        beta=np.diag(rng.lognormal(0, 1, terms)),
    )

    # Every constraint as a dense row over all the variables, weighted by the root of its rho.
    variables = np.eye(size * (stations + 1) - 1 + terms)
    station_ends = range(size, size * stations + 1, size)
    *x, shared, beta = np.split(variables, [*station_ends, -terms])
    rows = [np.sqrt(rho.beta) @ beta]
    for s in range(stations):
        copy = x[s] + shift.shared @ beta + np.outer(layout.level, shift.by_station[s] @ beta[2:])
        for weights, constraint in (
            (rho.cell.ravel(), layout.cells.reshape(-1, size) @ copy),
            (rho.lasso, layout.deviations @ x[s] - shared),
            (rho.hour, layout.hour_steps @ x[s]),
        ):
            rows.append(np.sqrt(rho.station[s] * weights)[:, None] * constraint)
    for s, other in zip(graph.owners, graph.neighbours, strict=True):
        rows.append(np.sqrt(rho.network[s]) * layout.network_layers @ (x[s] - x[other]))
    constraints = np.vstack(rows)

    pull = Point(rng.normal(size=(stations, size)), rng.normal(size=size - 1), rng.normal(size=terms))
    projection = Projection(layout, graph)
    step = pull.with_only(np.zeros(pull.x.shape))
    projection.tune(shift, rho)
    projection.move(step, [Point(*(share * part for part in astuple(pull))) for share in (0.2, 0.3, 0.5)], 1e-12)
    dense = np.linalg.solve(constraints.T @ constraints, np.r_[pull.x.ravel(), pull.shared, pull.beta])
    np.testing.assert_allclose(np.r_[step.x.ravel(), step.shared, step.beta], dense, atol=1e-7)
