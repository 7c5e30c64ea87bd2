"""What a fit gives back: exact groups, degrees of freedom, a path along one penalty, and plots."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import xlogy
from sklearn.model_selection import GridSearchCV, GroupKFold

import distfuse
from distfuse import FusedLasso, InputError
from tests.support import oracle
from tests.support.cities import make_city


def estimator_at(weights, **options):
    return FusedLasso(radius=450, **dict(zip(("lambda_l", "lambda_n", "lambda_h"), weights, strict=True)), **options)


def assert_fused_means_equal(model):
    profiles = model.profiles_
    assert len(profiles.drop_duplicates()) == model.groups_.nunique()
    assert (profiles.groupby(model.groups_).nunique() == 1).all(axis=None)
    assert (model.interactions_.groupby(model.groups_).nunique() == 1).all(axis=None)
    values = pd.Series(profiles[model.hour_groups_.columns].to_numpy().ravel())
    assert (values.groupby(model.hour_groups_.to_numpy().ravel()).nunique() == 1).all()


@pytest.mark.parametrize("layers", ["paper", "day-type"])
@pytest.mark.parametrize("weights", [(0.5, 0.3, 4), (0.5, 150, 6), (0, 150, 0), (3, 400, 400)])
def test_fused_values_are_exactly_equal_at_the_minimum(weights, layers):
    city = make_city(1, stations=7)
    model = estimator_at(weights, layers=layers).fit(*city.frames)
    assert_fused_means_equal(model)
    assert (model.groups_.nunique() < 7) == (weights[1] > 1)
    minimum, _ = oracle.solve(city, oracle.neighbours_within(city.stations, 450), *weights, layers=layers)
    assert model.objective_ == pytest.approx(minimum, rel=1e-6)


def test_san_franciscos_groups_are_exact(shared_data):
    estimator = FusedLasso(radius=1500, lambda_l=0.9, lambda_n=30, lambda_h=12, holdout_days=7)
    model = estimator.fit(shared_data / "sf-2014")
    assert_fused_means_equal(model)
    assert model.groups_.nunique() == 16
    path = estimator.path(shared_data / "sf-2014", values=[1, 30]).iloc[-1]
    assert (path["groups"], path["degrees_of_freedom"]) == (16, model.figures_["degrees_of_freedom"])
    found = model.objective_
    assert found == pytest.approx(
        estimator.set_params(tolerance=1e-9).fit(shared_data / "sf-2014").objective_, rel=1e-6
    )


@pytest.mark.parametrize("weights", [(0, 0, 0), (4, 0, 0), (1, 0.3, 3), (0.5, 150, 6), (0, 150, 2), (500, 0, 0)])
def test_the_degrees_of_freedom_are_the_dimension_of_what_the_constraints_leave(weights):
    city = make_city(1, stations=7, rate=3)
    model = estimator_at(weights, tolerance=1e-9).fit(*city.frames)
    x = model.profiles_.to_numpy()
    unknowns = np.eye(x.size + 30)
    of_stations = unknowns[: x.size].reshape(*x.shape, -1)
    shared = unknowns[x.size :]
    constraints = [np.zeros(len(unknowns))]
    for s, others in enumerate(oracle.neighbours_within(city.stations, 450)):
        constraints += [row for t in others if (x[s] == x[t]).all() for row in of_stations[s] - of_stations[t]]
        for h in range(24 if weights[2] else 0):
            if x[s, h] == x[s, (h + 1) % 24]:
                constraints.append(of_stations[s, h] - of_stations[s, (h + 1) % 24])
        for j in range(1, 30 if weights[0] else 0):
            if model.interactions_.iloc[s, j - 1] == 0:
                constraints.append(of_stations[s, j] - (j < 24) * of_stations[s, 0] - shared[j])
    _, sizes, directions = np.linalg.svd(np.array(constraints))
    free = directions[(sizes > 1e-9).sum() :, : x.size]
    assert model.figures_["degrees_of_freedom"] == np.linalg.matrix_rank(free, 1e-9) + len(model.coefficients_)


def test_the_figures_follow_from_the_expected_counts():
    city = make_city(2, rate=5)
    city.counts["count"] *= 3
    model = estimator_at((1, 1, 2)).fit(*city.frames)
    y = city.counts["count"]
    mean = model.predict(city.counts)["expected"]
    freedom = model.figures_["degrees_of_freedom"]
    deviance = 2 * (xlogy(y, y / mean) - y + mean).sum()
    dispersion = ((y - mean) ** 2 / mean).sum() / (len(y) - freedom)
    wanted = {
        "deviance": deviance,
        "dispersion": dispersion,
        "aic": deviance / dispersion + 2 * freedom,
        "bic": deviance / dispersion + np.log(len(y)) * freedom,
    }
    assert {name: model.figures_[name] for name in wanted} == pytest.approx(wanted, rel=1e-9)
    assert dispersion == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("along", ["lambda_l", "lambda_n", "lambda_h"])
def test_a_path_agrees_with_single_fits(along):
    city = make_city(3, stations=7)
    estimator = estimator_at((0.5, 1, 2))
    path = estimator.path(*city.frames, along=along, values=[300, 0, 0.3, 3, 900])
    assert path[along].tolist() == [0, 0.3, 3, 300, 900] and not hasattr(estimator, "groups_")
    for row in path.to_dict("records"):
        single = estimator.set_params(**{along: row[along]}).fit(*city.frames)
        assert row["objective"] == pytest.approx(single.objective_, rel=1e-6)
        assert row["deviance"] == pytest.approx(single.figures_["deviance"], rel=1e-3)
        assert row["groups"] == single.groups_.nunique()
        assert row["aic"] == pytest.approx(row["deviance"] / path["dispersion"][0] + 2 * row["degrees_of_freedom"])
    assert path["degrees_of_freedom"].iloc[-1] < path["degrees_of_freedom"][0]


def test_the_usual_path_ends_in_whole_components_and_can_be_plotted():
    city = make_city(3, stations=7)
    estimator = FusedLasso(radius=2000, lambda_l=0.5, lambda_h=2)
    path = estimator.path(*city.frames, values=12)
    assert len(path) == 12 and path["groups"].iloc[[0, -1]].tolist() == [7, 2]
    assert list(estimator.plot_path(path).data[1].y) == pytest.approx(path["bic"].tolist(), rel=1e-5)
    with pytest.raises(InputError, match="No station has a neighbour"):
        estimator.set_params(radius=1).path(*city.frames)


def test_a_stations_plot_has_its_expected_counts():
    city = make_city(3, weather=False)
    model = estimator_at((0.5, 1, 2)).fit(*city.frames)
    first_day = model.predict(start="2021-05-19", end="2021-05-19").query("station_id == 's2'")
    [wednesday] = [trace for trace in model.plot("s2").data if trace.name == "Wednesday"]
    np.testing.assert_allclose(wednesday.y, first_day["expected"], rtol=1e-5)


def test_lambda_per_row_counts_the_training_rows():
    city = make_city()
    per_row = estimator_at((None, 1, 2), lambda_per_row=1e-3, holdout_days=5).fit(*city.frames)
    assert per_row.objective_ == estimator_at((1e-3 * 6 * 240, 1, 2), holdout_days=5).fit(*city.frames).objective_


def test_grid_search_scores_with_the_covariates_of_the_fit():
    city = make_city(rate=5)
    search = GridSearchCV(estimator_at((1, 1, 1)), {"lambda_h": [1000, 1]}, cv=GroupKFold(3), error_score="raise")
    search.fit(city.counts, groups=city.counts["time"].dt.day, stations=city.stations, covariates=city.covariates)
    assert search.best_params_ == {"lambda_h": 1} and search.best_score_ > 0.3


def test_times_in_another_zone_are_converted_to_the_models(tmp_path):
    city = make_city(weather=False)
    local = city.counts.assign(time=city.counts["time"].dt.tz_localize("America/New_York"))
    estimator_at((1, 1, 1)).fit(local, city.stations).save(tmp_path)
    model = distfuse.load(tmp_path)
    in_utc = local.assign(time=local["time"].dt.tz_convert("UTC"))
    predicted = model.predict(in_utc)
    pd.testing.assert_series_equal(predicted["expected"], model.predict(city.counts)["expected"])
    pd.testing.assert_series_equal(predicted["time"], in_utc["time"])
    assert model.score(in_utc) == model.score(city.counts)
