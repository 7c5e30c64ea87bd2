import json

import numpy as np
import pandas as pd
import pytest

import distfuse
from distfuse import DistfuseWarning, FusedLasso
from tests.support.commands import invoke, modules_after, result_of
from tests.support.seasons import make_seasonal_city

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def city():
    return make_seasonal_city(days=25, weather=lambda weather: -0.05 * weather["rain"])


def test_forecast_then_update_in_place(city, tmp_path):
    past, out = city.until(21), tmp_path / "out"
    past.covariates = city.weather[: 21 * 24]
    dataset = past.write(tmp_path / "city")
    (tmp_path / "weather.csv").write_text("date,rain,wind\n2022-03-28,0,3\n2022-03-29,4.5,4\n")
    (tmp_path / "planned.csv").write_text("station_id,lat,lon\n=planned,40.701,-73.999\n")
    files = ["--covariates", tmp_path / "weather.csv", "--stations", tmp_path / "planned.csv"]
    outcome = invoke("forecast", dataset, "--days=2", "--csv", *files, "--out", out, "--json")
    result, forecast = json.loads(outcome.stdout), pd.read_parquet(out / "forecast.parquet")
    assert outcome.stderr.count("Without --holidays") == 1 and "Future values of warmth " in outcome.stderr
    assert (result["origin"], result["rows"]) == ("2022-03-28T00:00", 480) and len(forecast) == 480
    assert result["stations"] == {"open": 9, "new": 1, "closed": 0}
    dry, wet = pd.read_parquet(out / "city_days.parquet")["expected"]
    assert wet / dry == pytest.approx(np.exp(-0.05 * 4.5), abs=0.07) and dry + wet == pytest.approx(
        forecast["expected"].sum()
    )
    as_csv = pd.read_csv(out / "forecast.csv")
    assert as_csv["station_id"].iloc[-1] == "'=planned" and np.allclose(as_csv["expected"], forecast["expected"])
    pd.testing.assert_frame_equal(distfuse.load(out).predict(days=2), forecast)

    settings = distfuse.load(out / "model").settings_
    later = city.until(22.25, since=21).write(tmp_path / "later")
    assert result_of("forecast", later, "--update", out, "--hours=3", "--out", out)["origin"] == "2022-03-29T06:00"
    assert distfuse.load(out).settings_ == settings and len(pd.read_csv(out / "forecast.csv")) == 30

    assert "is a forecast's model" in invoke("predict", out, dataset, "--out", tmp_path / "f.csv").stderr
    assert "already holds other files" in invoke("forecast", dataset, "--out", dataset).stderr
    before = (out / "forecast.parquet").read_bytes()
    assert invoke("forecast", city.until(9).write(tmp_path / "short"), "--out", out).exit_code == 2
    assert (out / "forecast.parquet").read_bytes() == before


def test_on_a_laptop_ray_is_not_started(city, tmp_path):
    assert "ray" not in modules_after("forecast", city.until(14).write(tmp_path / "city"), "--out", tmp_path / "out")


def test_fit_warns_when_its_trend_has_lost_the_season(recwarn):
    point = {"radius": 500, "lambda_l": 1, "lambda_n": 0.1, "lambda_h": 1}
    FusedLasso(**point).fit(*make_seasonal_city(days=90, level=lambda day: day / 90).until(90).frames)
    assert not [warning for warning in recwarn if warning.category is DistfuseWarning]
    with pytest.warns(DistfuseWarning, match="last 14 training days.*`distfuse forecast`"):
        FusedLasso(**point).fit(*make_seasonal_city(days=90, level=lambda day: np.sin(day / 28)).until(90).frames)


def test_predict_warns_when_it_carries_the_trend_far(tmp_path):
    dataset = make_seasonal_city(days=21).until(21).write(tmp_path / "city")
    result_of("fit", dataset, "--method=no-interaction", "--out", tmp_path / "model")
    command = ["predict", tmp_path / "model", dataset, "--from=2022-04-01", "--out", tmp_path / "f.csv"]
    assert "trend" not in invoke(*command, "--to=2022-04-17").stderr
    assert "carried 35 days past the last training day" in invoke(*command, "--to=2022-05-01").stderr
