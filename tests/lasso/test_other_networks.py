"""Other steps, exposures and weighted graphs, against CVXPY, and what they take as input."""

import geopandas
import networkx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import distfuse
from distfuse import DemandForecaster, DistfuseWarning, FusedLasso, InputError
from tests.support import oracle
from tests.support.cities import make_city
from tests.support.commands import invoke

WEIGHTS = {"lambda_l": 1, "lambda_n": 0.5, "lambda_h": 2}
EDGES = pd.DataFrame(
    [("s0", "s1", 0.02), ("s1", "s2", 7.0), ("s2", "s0", 1.0), ("s3", "s4", 40.0), ("s4", "s5", 0.0), ("s1", "s3", 2)],
    columns=["from", "to", "weight"],
)
WEIGHTED = [{1: 0.02, 2: 1}, {0: 0.02, 2: 7, 3: 2}, {0: 1, 1: 7}, {4: 40, 1: 2}, {3: 40}, {}]


def with_population(city, by_row=False):
    """Counts in proportion to a population, which is 0 in some rows if each has its own."""
    rng = np.random.default_rng(0)
    people = pd.Series(10 ** rng.uniform(3, 5, len(city.stations)), city.stations["station_id"])
    of_rows = city.counts["station_id"].map(people).to_numpy()
    if by_row:
        of_rows = of_rows * rng.uniform(0.3, 3, len(of_rows)) * (rng.random(len(of_rows)) > 0.1)
        city.counts["population"] = of_rows
    else:
        city.stations["population"] = people.to_numpy()
    city.counts["count"] = rng.poisson((city.counts["count"] + 0.2) * of_rows / 1e4) + 3 * (of_rows == 0)
    return city


def assert_agrees(model, city, neighbours, weights=WEIGHTS, **more):
    minimum, means = oracle.solve(city, neighbours, *weights.values(), **more)
    assert model.status_ == "converged"
    assert model.objective_ == pytest.approx(minimum, rel=1e-6)
    expected = model.predict(city.counts, covariates=city.covariates)["expected"]
    np.testing.assert_allclose(expected[expected > 0], means, rtol=0.01, atol=1e-3)


@pytest.mark.parametrize(
    ("minutes", "days", "layers", "shape"),
    [
        (15, 8, "paper", {"stations": 3, "absent": 0.2}),
        (1440, 120, "paper", {"rate": 20}),
        (1440, 60, "day-type", {"rate": 5, "own_covariates": True, "absent": 0.1}),
        (240, 30, "paper", {"own_covariates": True}),
        (240, 30, "day-type", {}),
    ],
)
def test_any_step_agrees_with_cvxpy(minutes, days, layers, shape):
    city = make_city(1, days=days, minutes=minutes, **shape)
    model = FusedLasso(radius=600, layers=layers, **WEIGHTS).fit(*city.frames)
    assert model.hour_groups_.shape[1] == 1440 // minutes * (2 if layers == "day-type" else 1)
    assert_agrees(model, city, oracle.neighbours_within(city.stations, 600), layers=layers, minutes=minutes)


@pytest.mark.parametrize(("by_row", "own_covariates"), [(False, False), (True, False), (True, True)])
def test_an_exposure_agrees_with_cvxpy(by_row, own_covariates):
    city = with_population(make_city(2, absent=0.1, own_covariates=own_covariates), by_row)
    model = FusedLasso(radius=600, exposure="population", **WEIGHTS).fit(*city.frames)
    assert_agrees(model, city, oracle.neighbours_within(city.stations, 600), exposure="population")


@pytest.mark.parametrize("lambda_n", [0.5, 20])
def test_weights_agree_with_cvxpy(lambda_n):
    city = make_city(3)
    weights = WEIGHTS | {"lambda_n": lambda_n}
    model = FusedLasso(edges=EDGES, edge_weight="weight", **weights).fit(*city.frames)
    assert_agrees(model, city, WEIGHTED, weights)


@pytest.mark.parametrize(("minutes", "by_row"), [(1440, False), (240, True)])
def test_all_three_agree_with_cvxpy_on_actors_and_after_saving(minutes, by_row, local_ray, tmp_path):
    city = with_population(make_city(4, days=40, minutes=minutes, rate=5), by_row)
    options = {"edges": EDGES, "edge_weight": "weight", "exposure": "population"}
    fitted = FusedLasso(shards=2, **options, **WEIGHTS).fit(city.write(tmp_path / "city"))
    fitted.save(tmp_path / "model")
    model = distfuse.load(tmp_path / "model")
    assert_agrees(model, city, WEIGHTED, minutes=minutes, exposure="population")
    pd.testing.assert_frame_equal(model.hour_groups_, fitted.hour_groups_)
    assert model.figures_ == fitted.figures_
    assert model.fit(*city.frames).objective_ == pytest.approx(fitted.objective_, rel=1e-6)


def test_a_station_without_exposure_is_unobserved_and_one_below_zero_is_refused():
    city = with_population(make_city(5))
    city.stations.loc[1, "population"] = 0
    estimator = FusedLasso(radius=900, exposure="population", **WEIGHTS)
    assert_agrees(
        estimator.fit(*city.frames), city, oracle.neighbours_within(city.stations, 900), exposure="population"
    )
    for value, said in [(-3, "-3"), (np.nan, "missing")]:
        city.stations.loc[1, "population"] = value
        with pytest.raises(InputError, match=f"'population' is {said} at station 's1'"):
            estimator.fit(*city.frames)
    with pytest.raises(InputError, match="neither the stations nor the counts have. Did you mean 'population'"):
        estimator.set_params(exposure="people").fit(*city.frames)


def test_predictions_follow_a_new_exposure_under_any_name():
    city = with_population(make_city(5, weather=False))
    city.stations = city.stations.rename(columns={"population": "km_of_road"})
    model = FusedLasso(radius=600, exposure="km_of_road", **WEIGHTS).fit(*city.frames)
    day = {"start": "2021-06-03", "end": "2021-06-03"}
    doubled = city.stations.assign(km_of_road=2 * city.stations["km_of_road"])
    np.testing.assert_allclose(model.predict(stations=doubled, **day)["expected"], 2 * model.predict(**day)["expected"])


@pytest.mark.parametrize(("by_row", "said"), [(False, "is not used"), (True, "is taken as a covariate")])
def test_an_unused_exposure_or_weight_gets_a_warning(by_row, said):
    city = with_population(make_city(), by_row)
    with pytest.warns(DistfuseWarning) as caught:
        FusedLasso(edges=EDGES, **WEIGHTS).fit(*city.frames)
    messages = " ".join(str(warning.message) for warning in caught)
    assert f"'population' looks like an exposure, but {said}" in messages
    assert "The weights in edges are not used" in messages


def test_other_libraries_graphs_and_points_give_the_same_fit(tmp_path):
    city = make_city(3)
    graph = networkx.from_pandas_edgelist(EDGES, "from", "to", "weight")
    matrix = networkx.to_scipy_sparse_array(graph, city.stations["station_id"].tolist())
    EDGES.to_csv(tmp_path / "edges.csv", index=False, sep=";", decimal=",")
    wanted = FusedLasso(edges=EDGES, edge_weight="weight", **WEIGHTS).fit(*city.frames).objective_
    for edges, name in [
        (graph, "weight"),
        (matrix, None),
        (sparse.triu(matrix), None),
        (tmp_path / "edges.csv", "weight"),
    ]:
        assert FusedLasso(edges=edges, edge_weight=name, **WEIGHTS).fit(*city.frames).objective_ == wanted

    points = geopandas.points_from_xy(city.stations["lon"], city.stations["lat"], crs="EPSG:4326")
    places = geopandas.GeoDataFrame(city.stations.drop(columns=["lat", "lon"]), geometry=points).to_crs("EPSG:32618")
    estimator = FusedLasso(radius=600, **WEIGHTS)
    wanted = estimator.fit(*city.frames).objective_
    assert estimator.fit(city.counts, places, city.covariates).objective_ == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize(
    ("edges", "name", "cause"),
    [
        (EDGES.assign(weight=-1), "weight", "between 's0' and 's1' has the weight -1"),
        (EDGES.assign(weight="near"), "weight", "has no number for its weight"),
        (
            pd.concat([EDGES, EDGES.set_axis(["to", "from", "weight"], axis=1).assign(weight=9)]),
            "weight",
            "two different",
        ),
        (EDGES, "flow", "names 'flow', which edges lacks"),
        (sparse.eye_array(4), None, "there are 6 stations"),
        (None, "weight", "none are given"),
    ],
)
def test_wrong_weights_are_refused(edges, name, cause):
    with pytest.raises(InputError, match=cause):
        FusedLasso(edges=edges, edge_weight=name, **WEIGHTS | {"lambda_n": 0}).fit(*make_city().frames)


def test_hourly_covariates_serve_shorter_and_longer_steps():
    hourly = make_city(days=30).covariates
    by_hour = hourly.set_index("time")
    quarters = make_city(days=30, minutes=15, stations=2)
    days = make_city(days=30, minutes=1440, rate=20)
    daily = by_hour[["rain", "warmth"]].resample("D").mean()
    for city, given, wanted in [
        (quarters, hourly, by_hour.reindex(quarters.covariates["time"], method="ffill")),
        (days, hourly.drop(columns="air"), daily),
    ]:
        estimator = FusedLasso(radius=600, **WEIGHTS)
        coefficients = estimator.fit(city.counts, city.stations, given).coefficients_
        pd.testing.assert_series_equal(coefficients, estimator.fit(city.counts, city.stations, wanted).coefficients_)


def test_a_stray_time_does_not_change_the_step():
    city = make_city(minutes=15, days=3)
    assert distfuse.describe(*city.frames)["step"] == "15min"
    city.counts.loc[7, "time"] += pd.Timedelta(minutes=5)
    with pytest.raises(InputError, match="01:50:00 is not the start of a 15-minute step"):
        distfuse.describe(*city.frames)


def test_the_forecaster_sums_shorter_steps_and_refuses_longer_ones():
    city = make_city(days=21, minutes=15, weather=False)
    hours = city.counts.groupby(["station_id", city.counts["time"].dt.floor("h")])["count"].sum().reset_index()
    wanted = DemandForecaster(holidays="US").fit(hours, city.stations).predict(hours=24)
    with pytest.warns(DistfuseWarning, match="each 15-minute step. The forecaster is hourly, so they are summed"):
        forecaster = DemandForecaster(holidays="US").fit(city.counts, city.stations)
    pd.testing.assert_frame_equal(forecaster.predict(hours=24), wanted)
    with pytest.raises(InputError, match="is not hourly: it has a count for each day"):
        DemandForecaster().fit(*make_city(days=40, minutes=1440).frames)


@pytest.mark.parametrize(("minutes", "can_be_forecast"), [(60, True), (1440, False)])
def test_the_forecaster_is_suggested_only_for_a_step_that_it_takes(minutes, can_be_forecast, tmp_path):
    city = make_city(days=70, minutes=minutes, weather=False, rate=30)
    in_high_season = city.counts["time"].between("2021-06-10", "2021-07-10")
    city.counts.loc[in_high_season, "count"] *= 5
    dataset = city.write(tmp_path / "city")
    fitted = invoke("fit", dataset, "--lambda", 1, "--method", "lasso-only", "--out", tmp_path / "model")
    far_ahead = ["--from", "2021-10-01", "--to", "2021-10-01"]
    predicted = invoke("predict", tmp_path / "model", dataset, *far_ahead, "--out", tmp_path / "expected.csv")
    assert "does not follow the seasons" in fitted.stderr
    assert "The straight trend is carried" in predicted.stderr
    for said in (fitted.stderr, predicted.stderr, predicted.stdout):
        assert ("distfuse forecast" in said) == can_be_forecast


def test_an_exposure_is_used_in_files_scores_and_the_repeated_hour(tmp_path):
    city = with_population(make_city(5, weather=False))
    city.stations = city.stations.rename(columns={"population": "beds"})
    city.stations.loc[1, "beds"] = 0
    model = FusedLasso(radius=600, exposure="beds", **WEIGHTS).fit(*city.frames)
    assert model.score(city.counts) == model.score(city.counts[city.counts["station_id"] != "s1"])
    city.stations.assign(beds=2 * city.stations["beds"]).to_csv(tmp_path / "beds.csv", index=False)
    day = {"start": "2021-06-03", "end": "2021-06-03"}
    doubled = model.predict(stations=tmp_path / "beds.csv", **day)["expected"]
    np.testing.assert_allclose(doubled, 2 * model.predict(**day)["expected"])

    times = pd.date_range("2021-10-25", "2021-11-15", freq="h", tz="America/New_York")
    steady = pd.DataFrame({"station_id": "a", "time": times, "count": 100, "exposure": 1.0})
    model = FusedLasso(exposure="exposure", lambda_l=1, lambda_h=1).fit(steady)
    assert model.figures_["deviance"] < 1e-2


def test_what_would_be_misread_is_refused():
    city = make_city()
    with pytest.raises(InputError, match="Give `stations` too"):
        FusedLasso(edges=sparse.eye_array(6), **WEIGHTS).fit(city.counts)
    with pytest.raises(InputError, match="capacity is always an offset"):
        FusedLasso(radius=600, exposure="capacity", **WEIGHTS).fit(*city.frames)
    with pytest.warns(DistfuseWarning, match="The times are in UTC"):
        FusedLasso(**WEIGHTS).fit(city.counts.assign(time=city.counts["time"].dt.tz_localize("UTC")))


def test_daily_counts_may_have_a_column_of_dates():
    counts = make_city(days=30, minutes=1440, rate=9).counts
    dated = counts.assign(date=counts["time"].dt.date).drop(columns="time")
    model = FusedLasso(lambda_l=1).fit(dated)
    assert model.score(dated) == FusedLasso(lambda_l=1).fit(counts).score(counts)
