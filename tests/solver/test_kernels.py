"""Each compiled pass against the same operation in plain numpy. test_projection.py covers the Laplacian's."""

import numpy as np
import pytest

from distfuse import threads
from distfuse.calendars.days import THREE_KINDS
from distfuse.calendars.layouts import LAYOUTS
from distfuse.data.panel import ABSENT, Panel
from distfuse.solver.loss.rows import RowLoss
from distfuse.solver.problem.point import Point
from distfuse.solver.splits.absolute import HourSplit, LassoSplit
from distfuse.solver.splits.network import NetworkSplit
from distfuse.stats.graph import Graph

STATIONS = 5
DAYS = 9
RELAXATION = 1.6
ALL = slice(0, STATIONS)


@pytest.fixture(params=[*LAYOUTS.values(), THREE_KINDS], ids=[*LAYOUTS, "three kinds"])
def layout(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def points(layout, rng):
    return [
        Point(rng.normal(size=(STATIONS, layout.size)), rng.normal(size=layout.size - 1), np.zeros(1)) for _ in range(4)
    ]


@pytest.mark.parametrize("kind", [LassoSplit, HourSplit])
def test_the_soft_threshold_and_its_audit(layout, rng, points, kind):
    rows = layout.deviations if kind is LassoSplit else layout.hour_steps
    shared = np.eye(len(rows)) if kind is LassoSplit else np.zeros((layout.size - 1, len(rows)))
    station_rho = rng.lognormal(size=STATIONS)
    row_rho = rng.lognormal(size=len(rows))
    split = kind(layout, points[0])
    split.tune(0.7, station_rho, row_rho)
    rho = np.outer(station_rho, row_rho)
    kept = points[0].x @ rows.T - points[0].shared @ shared
    dual = 0
    for point in points[1:]:
        values = point.x @ rows.T - point.shared @ shared
        state = dual + RELAXATION * values + (1 - RELAXATION) * kept
        kept = np.sign(state) * np.maximum(np.abs(state) - 0.7 / rho, 0)
        dual = state - kept
        pull = point.with_only(np.ones(point.x.shape))
        split.update(point, RELAXATION, ALL, pull)
        np.testing.assert_allclose(split.thresholded, kept, atol=1e-12)
        assert ((split.thresholded == 0) == (kept == 0)).all()
        np.testing.assert_allclose(pull.x, 1 + rho * (kept - dual - values) @ rows, atol=1e-10)
        np.testing.assert_allclose(pull.shared, -shared @ (rho * (kept - dual - values)).sum(axis=0), atol=1e-10)
    gradient = point.with_only(np.zeros(point.x.shape))
    assert split.evaluate(point, ALL, gradient) == pytest.approx(
        (0.7 * np.abs(values).sum(), np.vdot(rho * dual, values))
    )
    np.testing.assert_allclose(gradient.x, rho * dual @ rows, atol=1e-10)
    np.testing.assert_allclose(gradient.shared, -shared @ (rho * dual).sum(axis=0), atol=1e-10)


@pytest.mark.parametrize("part", [2, STATIONS])
def test_the_group_threshold_and_its_audit(layout, rng, points, part, monkeypatch):
    monkeypatch.setattr(threads, "STATIONS_PER_PART", part)
    graph = Graph.from_pairs(np.array([[0, 1], [0, 2], [1, 2], [2, 3]]), STATIONS)
    rho = np.array([0.1, 1, 2, 3, 1])
    weights = 2 * np.sqrt(graph.degrees)
    incidence = np.eye(STATIONS)[graph.owners] - np.eye(STATIONS)[graph.neighbours]
    layers = layout.network_layers
    edge_rho = rho[graph.owners, None]

    def norms(edges):
        return np.sqrt(np.bincount(graph.owners, (edges**2).sum(axis=1), STATIONS))

    def flows():
        result = np.empty(points[0].x.shape)
        split.take_flows(ALL, result)
        return result

    points[1:] = [points[1]] * 3
    points[1].x[:3] = points[1].x[0]  # so that the first neighbourhood is fused
    split = NetworkSplit(layout, graph, points[0])
    split.tune(2, rho)
    kept = incidence @ points[0].x @ layers.T
    dual = kept * (weights / rho / (norms(kept) + 1e-300))[graph.owners, None]  # the subgradient at the start
    for point in points[1:]:
        values = incidence @ point.x @ layers.T
        state = dual + RELAXATION * values + (1 - RELAXATION) * kept
        kept = state * np.maximum(1 - weights / rho / (norms(state) + 1e-300), 0)[graph.owners, None]
        dual = state - kept
        split.update(point, RELAXATION)
        np.testing.assert_allclose(split.norms, norms(kept), rtol=1e-5)
        pull = flows()
        np.testing.assert_allclose(pull.sum(axis=0), 0, atol=1e-11)
        np.testing.assert_allclose(pull, incidence.T @ (edge_rho * (kept - dual - values)) @ layers, atol=1e-3)
    assert split.norms[0] == 0 < split.norms[2]
    penalty, bound = split.evaluate(point)
    assert penalty == pytest.approx(weights @ norms(values))
    assert penalty - bound == pytest.approx(penalty - np.vdot(edge_rho * dual, values), rel=1e-5)
    np.testing.assert_allclose(flows(), incidence.T @ (edge_rho * dual) @ layers, atol=1e-4)


@pytest.mark.parametrize("station_terms", [0, 2])
def test_the_totals_the_means_and_the_newton_step(layout, rng, station_terms):
    kinds = np.arange(DAYS) % len(layout.kinds)
    capacity = rng.uniform(1, 2, STATIONS)
    city = rng.normal(0, 0.1, (DAYS, 24))
    beta = rng.normal(0, 0.1, station_terms)
    x = rng.normal(0, 0.1, (STATIONS, layout.size))
    seen = rng.random((STATIONS, DAYS, 24)) > 0.1
    counts = rng.poisson(1.5, seen.shape) * seen
    terms = rng.normal(size=(STATIONS, station_terms, DAYS, 24)) * seen[:, None]
    days = np.arange(DAYS).astype("datetime64[D]")
    centres = np.zeros((STATIONS, station_terms))
    panel = Panel(range(STATIONS), days, np.where(seen, counts, ABSENT).astype(np.int32), {})
    likelihood = RowLoss(panel, capacity, layout, kinds, terms.copy())
    design = layout.cells[kinds]
    terms -= (terms.sum(axis=(2, 3)) / seen.sum(axis=(1, 2))[:, None])[:, :, None, None]

    def means_at(x):
        effects = np.einsum("dhj,sj->sdh", design, x) + city + np.einsum("sidh,i->sdh", terms, beta)
        return seen * capacity[:, None, None] * np.exp(effects)

    def by_coefficient(rows):
        return np.einsum("sdh,dhj->sj", rows, design)

    totals = likelihood.totals(design.reshape(-1, layout.size))
    np.testing.assert_allclose(totals.by_coefficient, by_coefficient(counts))
    np.testing.assert_allclose(totals.by_hour, counts.sum(axis=0))
    np.testing.assert_allclose(likelihood.fitted(x, city, beta, centres)[0], by_coefficient(means_at(x)))

    target = x + rng.normal(0, 0.02, x.shape)
    station_rho = rng.uniform(50, 90, STATIONS)
    cell_rho = rng.uniform(1, 2, layout.cells.shape[:2])
    pull = station_rho[:, None, None] * np.einsum("kh,khi,khj->ij", cell_rho, layout.cells, layout.cells)
    hessian = np.einsum("sdh,dhi,dhj->sij", means_at(x), design, design) + pull
    # The step takes the effects' Schur complement to be that of days with one shape, which is never less.
    exact = hessian.copy()
    for first, _, effects in layout.columns_of_profiles:
        border = hessian[:, effects, first : first + 24]
        diagonal = np.einsum("shh->sh", hessian)[:, first : first + 24]
        of_effects = border.sum(axis=2) / np.sqrt(diagonal.sum(axis=1, keepdims=True))
        surplus = border / diagonal[:, None] @ border.swapaxes(1, 2) - np.einsum("se,sf->sef", of_effects, of_effects)
        hessian[:, effects[:, None], effects] += surplus
    assert np.linalg.eigvalsh(hessian - exact).min() > -1e-9
    gradient = by_coefficient(means_at(x) - counts) + np.einsum("sij,sj->si", pull, x - target)
    stepped, moments, longest = likelihood.step(x, target, station_rho, cell_rho, city, beta, centres)
    np.testing.assert_allclose(stepped, x - np.linalg.solve(hessian, gradient[..., None])[..., 0], atol=1e-10)
    assert longest == pytest.approx(np.abs(stepped - x).max())
    np.testing.assert_allclose(moments.by_hour[0], means_at(stepped).sum(axis=0), rtol=1e-6)
    np.testing.assert_allclose(moments.by_hour[1:], np.einsum("sdh,sidh->idh", means_at(stepped), terms), atol=1e-5)
    products = np.einsum("sdh,sidh,sjdh->ij", means_at(stepped), terms, terms)
    np.testing.assert_allclose(moments.products, np.tril(products), atol=1e-4, rtol=1e-6)
