"""What someone in a notebook brings and expects: other names, zones, no coordinates, plots and helpful errors."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import distfuse
from distfuse import Backtest, DemandForecaster, DistfuseWarning, FusedLasso, FusedLassoCV, InputError
from tests.support.seasons import make_seasonal_city

pytestmark = pytest.mark.filterwarnings("ignore:Without .?.?holidays")
THEIRS = {"station_id": "unique_id", "time": "ds", "count": "y"}
ZONE = "America/New_York"


@pytest.fixture(scope="module")
def city():
    city = make_seasonal_city(stations=6, days=28).until(28)
    city.stations["name"] = [f"<b>Stop</b> {letter}" for letter in "ABCDEF"]
    return city


@pytest.fixture(scope="module")
def forecaster(city):
    return DemandForecaster(holidays="US").fit(city.counts, city.stations)


def test_other_names_give_the_same_forecast_under_those_names(city, forecaster):
    counts, stations = (frame.rename(columns=THEIRS) for frame in (city.counts, city.stations))
    theirs = DemandForecaster(holidays="US").fit(counts, stations)
    pd.testing.assert_frame_equal(theirs.predict(h=24), forecaster.predict(hours=24).rename(columns=THEIRS))
    late = counts["ds"] >= "2022-04-02"
    earlier = DemandForecaster().fit(counts[~late])
    assert earlier.score(counts[late]) > 0.5 and earlier.update(counts[late]).predict(h=1)["ds"][0] == theirs.origin_


def test_times_with_a_zone_are_the_citys_clock_and_come_back_with_it():
    moments = pd.date_range("2022-10-20", "2022-11-08", freq="h", tz=ZONE, inclusive="left")  # the clocks go back
    counts = pd.DataFrame(
        {"unique_id": 7, "ds": moments, "y": np.random.default_rng(0).poisson(5 + 50 * (moments.hour == 8))}
    )
    local = DemandForecaster().fit(counts)
    forecast = local.predict(h=24)
    assert forecast["ds"][0] == pd.Timestamp("2022-11-08", tz=ZONE) and forecast["unique_id"].dtype == "int64"
    assert forecast["expected"].idxmax() == 8 and local.plot().data[0].y[-48 + 1] == counts["y"][-48:-46].sum()
    in_utc = counts.assign(ds=moments.tz_convert("UTC"))
    same = DemandForecaster().fit(in_utc, timezone=ZONE).predict(h=24)
    pd.testing.assert_frame_equal(
        same, forecast.assign(**{name: forecast[name].dt.tz_convert("UTC") for name in ("ds", "origin")})
    )
    with pytest.warns(DistfuseWarning, match="in UTC.*`timezone`"):
        DemandForecaster().fit(in_utc)


def test_without_coordinates_there_is_no_network_penalty(city, forecaster, tmp_path, without_ray):
    alone = FusedLasso(lambda_l=1, lambda_h=1).fit(city.counts.rename(columns=THEIRS))
    unjoined = FusedLasso(lambda_l=1, lambda_h=1, lambda_n=0).fit(city.counts, city.stations.drop(columns="capacity"))
    assert alone.objective_ == pytest.approx(unjoined.objective_, rel=1e-6)
    assert list(alone.predict(city.counts.rename(columns=THEIRS))) == ["unique_id", "ds", "expected"]
    search = FusedLassoCV(lambda_l=1, lambda_h=[1, 2], out=tmp_path / "run").fit(city.counts)
    assert set(search.cv_results_["lambda_n"]) == {0} and (tmp_path / "run/report.html").exists()

    DemandForecaster(holidays="US").fit(city.counts).save(tmp_path / "model")
    expected = distfuse.load(tmp_path / "model").predict()["expected"]
    assert np.corrcoef(expected, forecaster.predict()["expected"])[0, 1] > 0.99
    backtest = Backtest(weeks="2022-03-28").fit(city.counts.rename(columns=THEIRS))
    assert {"unique_id", "ds", "y"} <= set(backtest.forecasts_) and "missed by" in repr(backtest)


def test_coordinates_under_other_names_are_not_lost_in_silence(city):
    with pytest.raises(InputError, match="no column 'lat'"):
        DemandForecaster().fit(city.counts, city.stations.rename(columns={"lat": "latitude", "lon": "longitude"}))


def test_the_plots_show_the_tables(city, forecaster):
    counted, lower, upper, expected = forecaster.plot(h=30).data
    hours = forecaster.predict_city_hours(hours=30)
    assert list(counted.y) == city.counts.groupby("time")["count"].sum()[-168:].tolist()
    assert (list(lower.y), list(upper.y)) == (hours["lower"].tolist(), hours["upper"].tolist())
    np.testing.assert_allclose(expected.y, hours["expected"], atol=0.006)
    for station in ("s2", "<b>stop</b> c"):
        np.testing.assert_allclose(
            forecaster.plot(station).data[3].y, forecaster.predict().query("station_id == 's2'")["expected"], atol=0.006
        )
    assert "<b>" not in forecaster.plot("s2").layout.title.text
    bars = forecaster.plot_components().data[0]
    np.testing.assert_allclose(np.add(bars.y, 1), forecaster.predict_components()["day_of_week"], rtol=1e-5)
    with pytest.raises(InputError, match="no station 's22'. Did you mean 's2'"):
        forecaster.plot("s22")


def test_an_estimator_shows_what_was_set_and_what_it_knows(forecaster):
    assert repr(DemandForecaster(days=3)) == "DemandForecaster(days=3)"
    assert "Stations: 6" in repr(forecaster) and "Mon 4 Apr 2022" in forecaster._repr_html_()
    assert "<x>" not in DemandForecaster(events="<x>.csv")._repr_html_()
    assert repr(clone(forecaster)) == "DemandForecaster(holidays='US')"
    assert repr(pickle.loads(pickle.dumps(forecaster))) == repr(forecaster)
    assert "holidays" in inspect.signature(DemandForecaster).parameters


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda own: own.predict(horizon=24), "Did you mean 'hours'"),
        (lambda own: own.predict(dayz=2), "DemandForecaster.predict has no parameter 'dayz'. Did you mean 'days'"),
        (lambda own: own.predict(level=[80]), "Give 'interval' to the estimator"),
        (lambda own: own.fit("city", time_zone="UTC"), "Did you mean 'timezone'"),
        (lambda own: own.set_params(quantile=0.5), "Did you mean 'quantiles'"),
        (lambda _: DemandForecaster(holiday="US"), "Did you mean 'holidays'"),
        (lambda _: FusedLassoCV(lamda_h=1), "Did you mean 'lambda_h'"),
        (lambda _: distfuse.prepare("trips", "city", station="a.csv"), "prepare has no .* Did you mean 'stations'"),
    ],
)
def test_an_unknown_argument_names_the_nearest(call, message, forecaster):
    with pytest.raises(InputError, match=message) as raised:
        call(forecaster)
    assert isinstance(raised.value, TypeError)


def test_the_horizon_in_the_wrong_place_or_twice(forecaster):
    with pytest.raises(InputError, match="give hours=24"):
        forecaster.predict(24)
    with pytest.raises(InputError, match="Both h and hours"):
        forecaster.predict(h=2, hours=3)
