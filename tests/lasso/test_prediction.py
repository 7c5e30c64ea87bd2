import numpy as np
import pandas as pd
import pytest
from scipy import stats

from distfuse import DistfuseWarning, FusedLasso, InputError
from distfuse.data.panel import Panel
from distfuse.lasso.dispersion import Dispersion, residual_sums
from distfuse.stats.coverage import coverage_table
from distfuse.stats.scores import ErrorSums
from tests.support.cities import make_city
from tests.support.commands import invoke, result_of

POINT = {"radius": 600, "lambda_l": 1, "lambda_n": 1, "lambda_h": 1}


def test_scores_follow_their_definitions():
    counts, expected = np.array([0, 2, 1]), np.array([0.001, 1.0, 4.0])
    deviance = 2 * (stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, expected)).mean()
    assert ErrorSums.of(counts, expected).scores() == pytest.approx(
        {"mspr": (1e-6 / 0.01 + 1 + 9 / 4) / 3, "mspe": (1e-6 + 10) / 3, "mape": 4.001 / 3, "deviance": deviance}
    )


def test_future_hours_follow_the_formula():
    city = make_city()
    model = FusedLasso(**POINT).fit(*city.frames)
    weather = pd.DataFrame(
        {"time": pd.date_range("2021-06-11", periods=24, freq="h"), "rain": True, "warmth": 20, "air": "bad"}
    )
    forecast = model.predict(covariates=weather, start="2021-06-11", end="2021-06-11").set_index(["station_id", "time"])
    beta, profile = model.coefficients_, model.profiles_.loc["s3"]
    log_mean = (
        profile["hour 17"]
        + profile["Friday"]
        + beta["trend"] * 23 / 7
        + beta["rain"]
        + 20 * beta["warmth"]
        + beta["air=bad"]
    )
    assert len(forecast) == 6 * 24
    assert forecast["expected"]["s3", "2021-06-11 17:00"] == pytest.approx(
        city.stations["capacity"][3] * np.exp(log_mean)
    )
    with pytest.raises(InputError, match="'rain' is missing for 2021-06-12 00:00"):
        model.predict(covariates=weather, start="2021-06-11", end="2021-06-12")
    with pytest.warns(DistfuseWarning, match="No training day had 'air' at smog"):
        model.predict(covariates=weather.assign(air="smog"), start="2021-06-11", end="2021-06-11")


def test_the_command_takes_a_weather_forecast_and_new_stations(tmp_path):
    city = make_city()
    model = FusedLasso(**POINT).fit(*city.frames)
    model.save(tmp_path / "model")
    (tmp_path / "weather.csv").write_text("date;rain;warmth;air\n2021-06-11;yes;20,5;fair\n")
    (tmp_path / "new.csv").write_text("id,lat,lon,docks\nnew,40.703,-73.997,12\ns1,0.1,0.1,1\n")
    command = [
        "predict",
        tmp_path / "model",
        city.write(tmp_path / "city"),
        "--from=2021-06-11",
        "--out",
        tmp_path / "f.csv",
    ]
    assert "--from and --to" in invoke(*command).stderr
    assert (
        result_of(*command, "--covariates", tmp_path / "weather.csv", "--stations", tmp_path / "new.csv")["rows"] == 48
    )
    weather = pd.DataFrame(
        {"time": pd.date_range("2021-06-11", periods=24, freq="h"), "rain": 1, "warmth": 20.5, "air": "fair"}
    )
    known = model.predict(covariates=weather, start="2021-06-11").query("station_id == 's1'")
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "f.csv").query("station_id == 's1'")["expected"], known["expected"]
    )


def test_future_rows_bring_their_per_station_covariates():
    city = make_city(own_covariates=True, weather=False)
    model = FusedLasso(**POINT).fit(*city.frames)
    times = pd.to_datetime(["2021-06-11 08:00"] * 2)
    rows = pd.DataFrame({"station_id": ["s2", "s1"], "time": times, "bikes": 5.0, "state": "open"}, index=[7, 3])
    plain, changed = model.predict(rows), model.predict(rows.assign(bikes=8.0, state="works"))
    assert plain.index.tolist() == [7, 3] and plain["station_id"].tolist() == ["s2", "s1"]
    effect = 3 * model.coefficients_["bikes"] + model.coefficients_["state=works"]
    np.testing.assert_allclose(changed["expected"] / plain["expected"], np.exp(effect))
    with pytest.raises(InputError, match="no column 'bikes'"):
        model.predict(rows.drop(columns="bikes"))


@pytest.mark.parametrize("layers", ["paper", "day-type"])
@pytest.mark.parametrize("given", ["US", "us-ny", "2021-07-05\n", "name,date\nIndependence,2021-07-05\n"])
def test_a_holiday_is_a_day_off_although_training_had_none(tmp_path, layers, given):
    if "\n" in given:
        (tmp_path / "days.csv").write_text(given)
        given = tmp_path / "days.csv"
    model = FusedLasso(**POINT, layers=layers, holidays=given).fit(*make_city(days=11, weather=False).frames)
    sunday, holiday = (model.predict(start=day, end=day)["expected"] for day in ("2021-07-04", "2021-07-05"))
    np.testing.assert_allclose(holiday, sunday * np.exp(model.coefficients_["trend"] / 7))


def test_a_new_station_gets_its_neighbours_demand_per_dock():
    city = make_city(stations=3, weather=False)
    model = FusedLasso(**POINT, layers="day-type").fit(*city.frames)
    between = city.stations[:2][["lat", "lon"]].mean().to_frame().T.assign(station_id="new", capacity=30)
    week = {"start": "2021-05-19", "end": "2021-05-25"}
    with pytest.warns(DistfuseWarning, match="predicts them from their neighbours: new"):
        borrowed = model.predict(stations=between, **week)["expected"].sum()
    per_dock = model.predict(**week).groupby("station_id")["expected"].sum() / city.stations["capacity"].to_numpy()
    assert borrowed == pytest.approx(30 * per_dock[:2].mean(), rel=0.02)


def test_intervals_cover_over_dispersed_counts_at_every_level():
    rng = np.random.default_rng(0)
    expected = rng.lognormal(1, 1.5, (40, 60, 24))
    before, after = (
        Panel(range(40), np.arange(60), rng.poisson(expected * rng.gamma(4, 1 / 4, expected.shape)), {}) for _ in "12"
    )
    dispersion = Dispersion.from_sums([residual_sums(before, expected)], True)
    found = coverage_table(dispersion.coverage_sums(0.9, after, expected), 0.9).query("rows > 1000")["coverage"]
    assert found.min() > 0.88 and found.iloc[-1] < 0.94
    poisson = coverage_table(Dispersion((1.0,), (1.0,), True).coverage_sums(0.9, after, expected), 0.9)
    assert poisson["coverage"].min() < 0.6
