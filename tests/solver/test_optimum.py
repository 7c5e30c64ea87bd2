"""The fit against CVXPY, glmnet and the reference optima."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from distfuse import DistfuseWarning, FusedLasso
from tests.support import oracle
from tests.support.cities import make_city

HOLIDAY = "2021-05-31"
CASES = {
    "plain": ({}, (1, 0.5, 2), {}),
    "absent rows": ({"absent": 0.3}, (1, 0.5, 2), {}),
    "per-station covariates": ({"own_covariates": True}, (2, 1, 1), {}),
    "absent rows and per-station covariates": ({"absent": 0.3, "own_covariates": True}, (0.5, 2, 3), {}),
    "no covariates": ({"weather": False}, (1, 0.5, 2), {}),
    "everything fused": ({}, (500, 500, 500), {}),
    "no lasso": ({}, (0, 1, 2), {}),
    "no network": ({}, (1, 0, 2), {}),
    "no hour penalty": ({}, (1, 1, 0), {}),
    "network alone": ({}, (0, 3, 0), {}),
    "no penalty": ({"rate": 5}, (0, 0, 0), {}),
    "tiny penalties": ({"rate": 0.3}, (1e-3, 1e-3, 1e-3), {}),
    "sparse counts": ({"rate": 0.03, "days": 28}, (0.3, 0.2, 0.5), {}),
    "large counts": ({"rate": 300}, (20, 5, 10), {}),
    "one station": ({"stations": 1}, (1, 1, 1), {}),
    "day types": ({}, (1, 0.5, 2), {"layers": "day-type"}),
    "day types, fused": ({"absent": 0.2, "own_covariates": True}, (30, 50, 40), {"layers": "day-type"}),
    "day types and a holiday": ({}, (1, 0.5, 2), {"layers": "day-type", "holidays": [HOLIDAY]}),
    "a holiday as a Sunday": ({}, (1, 0.5, 2), {"holidays": [HOLIDAY]}),
}


def fitted(city, weights, radius=600, **options):
    lasso, network, hour = weights
    return FusedLasso(radius=radius, lambda_l=lasso, lambda_n=network, lambda_h=hour, **options).fit(*city.frames)


def expected_for(model, city):
    return model.predict(city.counts, covariates=city.covariates)["expected"].to_numpy()


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_cvxpy(case):
    shape, weights, options = CASES[case]
    city = make_city(seed=list(CASES).index(case), **shape)
    model = fitted(city, weights, **options)
    minimum, means = oracle.solve(city, oracle.neighbours_within(city.stations, 600), *weights, **options)
    assert model.status_ == "converged"
    assert model.objective_ == pytest.approx(minimum, rel=1e-6)
    np.testing.assert_allclose(expected_for(model, city), means, rtol=0.01, atol=1e-3)


def test_own_graph_agrees_with_cvxpy():
    city = make_city(3)
    edges = [("s0", "s5"), ("s5", "s0"), ("s1", "s2"), ("s2", "s3"), ("s4", "s4")]
    model = fitted(city, (1, 2, 1), radius=None, edges=edges)
    assert model.objective_ == pytest.approx(oracle.solve(city, [[5], [2], [1, 3], [2], [], [0]], 1, 2, 1)[0], rel=1e-6)


def test_a_group_without_events_loses_its_likelihood_and_is_predicted_zero():
    city = make_city(4)
    city.counts.loc[city.counts["station_id"].isin(["s0", "s5"]), "count"] = 0
    neighbours = oracle.neighbours_within(city.stations, 900)
    assert neighbours[0] and not neighbours[5]
    with pytest.warns(DistfuseWarning, match=r"forecast is 0 at station s5\."):
        model = fitted(city, (1, 1, 2), radius=900)
    assert model.objective_ == pytest.approx(oracle.solve(city, neighbours, 1, 1, 2, without=["s5"])[0], rel=1e-6)
    totals = pd.Series(expected_for(model, city)).groupby(city.counts["station_id"]).sum()
    assert totals["s5"] == 0 and totals["s0"] > 1


@pytest.mark.parametrize("weights", [(1, 1, 0), (0, 1, 0), (0, 0, 2), (0, 0, 0)])
def test_hours_and_days_without_events_converge(weights):
    city = make_city(5, rate=3)
    time = city.counts["time"].dt
    city.counts.loc[(time.hour < 4) | (time.day_of_week == 0), "count"] = 0
    model = fitted(city, weights)
    minimum = oracle.solve(city, oracle.neighbours_within(city.stations, 600), *weights)[0]
    assert model.status_ == "converged" and model.objective_ == pytest.approx(minimum, rel=1e-6)


@pytest.mark.parametrize("per_station", [False, True])
def test_a_covariate_whose_hours_have_no_events_converges(per_station):
    city = make_city(6)
    rng = np.random.default_rng(0)
    if per_station:
        closed = rng.random(len(city.counts)) < np.linspace(0, 0.4, len(city.counts))
        city.counts["closed"] = closed
    else:
        city.covariates["closed"] = rng.random(len(city.covariates)) < 0.1
        closed = city.counts["time"].isin(city.covariates["time"][city.covariates["closed"]])
    city.counts.loc[closed, "count"] = 0
    model = fitted(city, (1, 0.5, 2))
    minimum = oracle.solve(city, oracle.neighbours_within(city.stations, 600), 1, 0.5, 2)[0]
    assert model.status_ == "converged" and model.objective_ == pytest.approx(minimum, rel=1e-6)


def test_the_units_of_a_covariate_change_nothing():
    city = make_city(7, own_covariates=True)
    first = fitted(city, (1, 1, 1))
    city.covariates["warmth"] = 1e6 * city.covariates["warmth"] + 1e9
    city.counts["bikes"] = 1e-5 * city.counts["bikes"] + 1
    second = fitted(city, (1, 1, 1))
    assert second.n_iter_ == first.n_iter_
    assert second.objective_ == pytest.approx(first.objective_, rel=1e-9)
    assert second.coefficients_["warmth"] == pytest.approx(first.coefficients_["warmth"] / 1e6, rel=1e-6)


def test_the_order_of_rows_and_stations_changes_nothing():
    city = make_city(8, absent=0.2, own_covariates=True)
    first = fitted(city, (1, 1, 1))
    city.counts, city.stations, city.covariates = (frame.sample(frac=1, random_state=0) for frame in city.frames)
    second = fitted(city, (1, 1, 1))
    pd.testing.assert_frame_equal(first.profiles_, second.profiles_.sort_index(), atol=1e-6)
    pd.testing.assert_series_equal(first.coefficients_, second.coefficients_, atol=1e-6)


def test_no_interaction_is_the_plain_poisson_regression():
    city = make_city(9)
    model = FusedLasso(method="no-interaction").fit(*city.frames)
    rows, z = oracle.rows_of(city)
    design = np.hstack([pd.get_dummies(rows[name], dtype=float) for name in "shd"] + [z])
    coefficients = np.zeros(design.shape[1])
    for _ in range(30):
        means = np.exp(design @ coefficients)
        coefficients += np.linalg.lstsq(design.T * means @ design, (rows["count"] - means) @ design)[0]
    assert (model.interactions_ == 0).all(axis=None)
    np.testing.assert_allclose(expected_for(model, city), means, rtol=2e-3)


def test_lasso_only_agrees_with_irls_around_glmnet():
    glmnet = pytest.importorskip("glmnet")
    city = make_city(10, stations=5, rate=3, weather=False)
    weight = 4.0
    rows, z = oracle.rows_of(city)
    levels = oracle.pick(rows["s"].to_numpy(), 5).toarray()
    calendar = np.hstack([np.eye(24)[rows["h"], 1:], np.eye(7)[rows["d"], 1:]])
    design = np.hstack([levels, calendar, z, *(calendar * levels[:, [s]] for s in range(5))])
    penalised = np.arange(design.shape[1]) >= 5 + 29 + 1
    y = rows["count"].to_numpy()
    offset = np.log(rows["capacity"].to_numpy())
    log_mean = np.log(y + 0.5)
    for _ in range(8):
        weights = np.exp(log_mean)
        # glmnet divides by the weights' sum, and scales the penalty factors to average 1.
        path = weight * penalised.mean() / weights.sum() * np.array([8.0, 2.0, 1.0])
        step = glmnet.ElasticNet(lambda_path=path, standardize=False, fit_intercept=False, n_splits=0, tol=1e-14)
        working = log_mean - offset + y / weights - 1
        step.fit(sparse.csc_matrix(design), working, weights, relative_penalties=penalised.astype(float))
        log_mean = offset + design @ step.coef_path_[:, -1]
    model = FusedLasso(method="lasso-only", lambda_l=weight, tolerance=1e-9).fit(*city.frames)
    np.testing.assert_allclose(expected_for(model, city), np.exp(log_mean), rtol=1e-3)
    theirs = step.coef_path_[penalised, -1].reshape(5, 29)
    assert ((model.interactions_.to_numpy() == 0) == (np.abs(theirs) < 1e-6)).all()


def test_an_unfinished_fit_says_so():
    with pytest.warns(DistfuseWarning, match="did not converge in 3 iterations"):
        model = fitted(make_city(), (1, 1, 1), max_iterations=3)
    assert (model.status_, model.n_iter_) == ("max_iterations", 3)


@pytest.mark.parametrize("row", range(10))
def test_reaches_the_reference_optima(shared_data, row):
    known = pd.read_csv(shared_data / "optima.csv").iloc[row]
    weights = {"lambda_l": known["lambda"], "lambda_n": known["lambda_n"], "lambda_h": known["lambda_h"]}
    model = FusedLasso(radius=known["radius"], **weights, holdout_days=7).fit(shared_data / known["dataset"])
    assert model.status_ == "converged"
    assert model.objective_ == pytest.approx(known["objective"], rel=1e-6)
    for score in ("mspr", "mspe", "mape"):
        assert model.test_scores_[score] == pytest.approx(known[f"test_{score}"], abs=1e-3)
