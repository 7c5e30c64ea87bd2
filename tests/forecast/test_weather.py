"""Rain that lasts, and the weather files of a forecast."""

import numpy as np
import pandas as pd
import pytest

import distfuse
from distfuse import Backtest, DemandForecaster
from distfuse.api.inputs import dataset_to_forecast
from distfuse.backtest.wet_days import rain_among
from distfuse.options import ReadingOptions
from distfuse.stats.wetness import lingering_terms
from tests.support.commands import result_of
from tests.support.seasons import make_seasonal_city
from tests.support.trips import make_trips

DAYS = 84


@pytest.fixture(scope="module")
def showery():
    """Simulated: a wet hour keeps some riders away, and a wet day many more. The last is wet from 06:00 to 15:00."""
    rng = np.random.default_rng(0)
    lengths = np.where(rng.random(DAYS) < 0.45, rng.choice([1, 1, 2, 2, 10], DAYS), 0)
    starts = rng.integers(5, 14, DAYS)
    lengths[-1], starts[-1] = 9, 6
    since_start = np.arange(24) - starts[:, None]
    wet = (since_start >= 0) & (since_start < lengths[:, None])
    effect = -0.3 * wet - 1.2 * wet[:, 7:21].mean(axis=1, keepdims=True)
    city = make_seasonal_city(stations=3, days=DAYS, rate=40, level=lambda _: effect.ravel())
    amounts = wet.ravel() * rng.uniform(1, 3, wet.size)
    city.weather = pd.DataFrame({"time": city.rows["time"].unique(), "rain": amounts})
    return city


@pytest.mark.parametrize(
    "written", [lambda rain: rain, lambda rain: rain > 0, lambda rain: np.where(rain > 0, "yes", "no")]
)
def test_a_wet_day_is_forecast_from_amounts_flags_or_words(showery, written, tmp_path):
    past = showery.until(DAYS - 1)
    weather = showery.weather.assign(rain=written(showery.weather["rain"]))
    DemandForecaster(holidays="US").fit(past.counts, past.stations, weather).save(tmp_path)
    forecast = distfuse.load(tmp_path).predict(hours=24)
    assert showery.bias(forecast) == pytest.approx(1, abs=0.1)
    assert showery.bias(forecast[forecast["time"].dt.hour >= 17]) == pytest.approx(1, abs=0.15)


@pytest.mark.filterwarnings("ignore:Future values")
def test_a_wet_morning_counts_although_the_rest_of_the_day_is_unknown(showery):
    past = showery.until(DAYS - 1)
    weather = showery.weather[: -24 + 14]  # known until 14:00, which is half of the daytime
    forecast = DemandForecaster(holidays="US").fit(past.counts, past.stations, weather).predict(hours=24)
    assert showery.bias(forecast) == pytest.approx(1, abs=0.2)


def test_daily_weather_gets_no_further_terms():
    city = make_seasonal_city(stations=3, days=21, weather=lambda table: -0.05 * table["rain"])
    curves = DemandForecaster(holidays="US").fit(*city.until(20).frames).settings_["curves"]
    assert [curve["lingers"] for curve in curves] == [False, False]


def test_the_roads_dry_with_a_half_life_of_two_hours_and_unknown_hours_stay_unknown():
    wetness = np.r_[np.ones(38), np.zeros(10), np.full(24, np.nan)]
    of_the_day, of_the_roads = lingering_terms(wetness).T
    np.testing.assert_allclose(of_the_day, np.repeat([1, 0.5, np.nan], 24))
    np.testing.assert_allclose(of_the_roads[[37, 39, 41, 60]], [1, 0.5, 0.25, np.nan], atol=1e-5)


def test_a_backtest_reports_the_wet_days_apart(showery, without_ray, tmp_path):
    week = showery.hour(DAYS - 7)
    backtest = Backtest(horizon="day", weeks=[week], holidays="US", competitors="none", out=tmp_path)
    backtest.fit(*showery.until(DAYS).frames)
    rain = showery.weather.set_index("time")["rain"].between_time("07:00", "20:00")
    is_wet = (rain > 0).resample("D").sum()[week:].to_numpy() >= 6
    days = backtest.tables_["city_days"][is_wet]
    wet = backtest.summary()["wet_days"][0]
    assert wet["days"] == is_wet.sum() and "Wet and dry days" in (tmp_path / "report.html").read_text()
    assert wet["forecast_over_count"] == pytest.approx(days["expected"].sum() / days["count"].sum())


@pytest.mark.parametrize(
    ("names", "rain"),
    [(["precip_prob", "rain", "snow"], "rain"), (["TMAX", "PRCP"], "PRCP"), (["temperature", "train_strike"], None)],
)
def test_rain_is_known_by_its_name(names, rain):
    assert rain_among(pd.DataFrame(columns=names)) == rain


def test_a_forecast_reads_its_weather_by_the_datasets_rules_and_zone(tmp_path):
    make_trips(days=15).to_csv(tmp_path / "trips.csv", index=False)
    hours = pd.date_range("2022-03-28", periods=16 * 24, freq="h", tz="America/New_York")
    weather = pd.DataFrame({"time": hours.tz_convert("UTC"), "RN": (np.arange(len(hours)) % 17 < 3) * 2.5})
    weather[: 15 * 24].to_csv(tmp_path / "past.csv", index=False)
    weather[15 * 24 :].to_csv(tmp_path / "coming.csv", index=False)
    plain = pd.DataFrame({"time": hours.tz_localize(None), "rain": (weather["RN"] > 0).astype(int)})
    plain[15 * 24 :].to_csv(tmp_path / "plain.csv", index=False)
    rules = {"covariates": tmp_path / "past.csv", "covariate": "rain=RN>0", "timezone": "America/New_York"}
    distfuse.prepare(tmp_path / "trips.csv", city := tmp_path / "city", **rules)

    right = DemandForecaster(holidays="US", days=1).fit(city, covariates=plain).predict()
    for name in ("coming.csv", "plain.csv"):
        out = tmp_path / "forecast"
        result = result_of("forecast", city, "--holidays=US", "--days=1", "--covariates", tmp_path / name, "--out", out)
        assert not result["warnings"]
        pd.testing.assert_frame_equal(pd.read_parquet(out / "forecast.parquet"), right)
    pd.testing.assert_frame_equal(
        DemandForecaster(holidays="US", days=1).fit(city).predict(tmp_path / "coming.csv"), right
    )


@pytest.mark.filterwarnings("ignore:.*filled by the rule")
@pytest.mark.parametrize("coming", [[2.5, -9, 2.5, -9], [-9, -9, -9, -9]])
def test_the_datasets_rule_for_gaps_fills_no_hour_outside_a_forecasts_file(coming, tmp_path):
    make_trips(days=15).to_csv(tmp_path / "trips.csv", index=False)
    hours = pd.date_range("2022-03-28", periods=15 * 24, freq="h")
    pd.DataFrame({"time": hours, "RN": 2.5}).to_csv(tmp_path / "past.csv", index=False)
    pd.DataFrame({"time": hours[-6:-2], "RN": coming}).to_csv(tmp_path / "coming.csv", index=False)
    rules = {"covariate": "rain=RN>0", "missing_values": "rain=-9", "fill": "rain=zero"}
    distfuse.prepare(tmp_path / "trips.csv", tmp_path / "city", covariates=tmp_path / "past.csv", **rules)

    dataset = dataset_to_forecast(tmp_path / "city", None, tmp_path / "coming.csv", ReadingOptions())
    assert dataset.covariates["rain"][hours[-24:]].tolist() == [1] * 18 + [rain > 0 for rain in coming] + [1] * 2


@pytest.mark.slow
def test_new_yorks_wet_days_from_july_on(shared_data, tmp_path):
    """The settings have seen the whole year, which saves a fit a week. The rain's effect is learnt as it comes."""
    folder = shared_data / "cities/new-york-2018"
    weather = pd.read_parquet(folder / "covariates.parquet")[["time", "rain", "temperature"]]
    frames = pd.read_parquet(folder / "counts"), pd.read_parquet(folder / "stations.parquet"), weather
    DemandForecaster(holidays="US", hours=1).fit(*frames).write(tmp_path)
    days = pd.read_csv(tmp_path / "tables/daily_totals.csv", index_col="day", parse_dates=True)["2018-07":]
    wet_hours = weather.set_index("time")["rain"].between_time("07:00", "20:00").resample("D").sum()
    wet = days[wet_hours[days.index] >= 6]
    assert len(wet) >= 11 and 0.85 < wet["fitted"].sum() / wet["observed"].sum() < 1.15
