"""What a fitted forecaster keeps through storing, pickling and updating, and that it computes each result once."""

import json
import pickle

import pandas as pd
import pytest

import distfuse
from distfuse import DemandForecaster, DistfuseWarning
from distfuse.forecaster import results
from tests.support.trips import make_trips

CUT = pd.Timestamp("2021-04-18")
OPTIONS = {"days": None, "hours": 30, "interval": 0.5, "quantiles": [0.2], "confidence": 0.8}


@pytest.fixture(scope="module")
def counts():
    """With whole numbers as ids. The first station counts nothing for three days."""
    trips = make_trips("2021-03-29", days=22)
    station = trips["start_station_id"].astype("category").cat.codes.astype(int) + 100
    hours = pd.to_datetime(trips["started_at"]).dt.floor("h")
    table = pd.crosstab(station.rename("station_id"), hours.rename("time"))
    table = table.reindex(columns=pd.date_range("2021-03-29", periods=22 * 24, freq="h", name="time"), fill_value=0)
    table.loc[100, "2021-04-06":"2021-04-09"] = 0
    return table.stack().rename("count").reset_index()


@pytest.fixture(scope="module")
def stored(counts, tmp_path_factory):
    folder = tmp_path_factory.mktemp("forecast")
    DemandForecaster(holidays="US", **OPTIONS).fit(counts[counts["time"] < CUT]).write(folder, csv=True)
    return folder


def options_in(folder):
    return json.loads((folder / "model/forecaster.json").read_bytes())["options"]


def test_a_loaded_forecast_is_written_as_it_was(stored, tmp_path):
    loaded = distfuse.load(stored)
    loaded.write(tmp_path)
    assert options_in(tmp_path) == OPTIONS | {"csv": True}
    assert (tmp_path / "forecast.csv").read_bytes() == (stored / "forecast.csv").read_bytes()
    assert loaded.predict()["time"].nunique() == 7 * 24


def test_an_update_after_pickling_keeps_the_stored_options(stored, counts, tmp_path):
    pickle.loads(pickle.dumps(distfuse.load(stored))).update(counts).write(tmp_path)
    assert options_in(tmp_path) == OPTIONS | {"csv": True}


def test_an_option_that_is_set_after_loading_wins_even_at_its_default(stored, counts, tmp_path):
    loaded = distfuse.load(stored).set_params(days=2)
    loaded.interval = 0.9
    loaded.update(counts).write(tmp_path)
    assert options_in(tmp_path) == OPTIONS | {"days": 2, "hours": None, "interval": 0.9, "csv": True}


@pytest.mark.parametrize("state", ["fitted", "loaded", "loaded and updated", "fitted on text and updated"])
def test_whole_numbers_stay_whole_numbers(stored, counts, state):
    forecaster = distfuse.load(stored)
    if state.startswith("fitted"):
        forecaster.fit(counts.astype({"station_id": str}) if "text" in state else counts)
    if state.endswith("updated"):
        forecaster.update(counts)
    ids = sorted(set(counts["station_id"]))
    assert sorted(set(forecaster.predict()["station_id"])) == ids == sorted(forecaster.profiles_.index)
    assert forecaster.outages_["station_id"].tolist() == [100]


def test_one_forecast_serves_every_table_until_something_changes(stored, counts, tmp_path, monkeypatch):
    made = []
    make = results.forecast_from_origin
    monkeypatch.setattr(results, "forecast_from_origin", lambda *given: made.append(given[1]) or make(*given))
    forecaster = distfuse.load(stored).update(counts)
    first = forecaster.predict()
    expected = first["expected"].sum()
    first["expected"] = 0.0
    for method in ("predict_days", "predict_city", "predict_city_hours", "predict_components", "plot", "summary"):
        getattr(forecaster, method)()
    forecaster.write(tmp_path)
    assert made == [30] and forecaster.predict()["expected"].sum() == expected
    forecaster.predict(hours=5)
    forecaster.update(counts).predict(hours=5)
    assert "q0.7" in forecaster.set_params(quantiles=0.7).predict(hours=5) and made == [30, 5, 5, 5]


def test_a_result_that_is_used_again_warns_again_and_follows_the_covariates(counts):
    hours = pd.date_range("2021-03-29", periods=23 * 24, freq="h")
    weather = pd.DataFrame({"time": hours, "warmth": hours.day_of_year % 5 * 1.0})
    forecaster = DemandForecaster(holidays="US", hours=24).fit(counts, covariates=weather[:-24])
    for _ in range(2):
        with pytest.warns(DistfuseWarning, match="Future values of warmth are unknown"):
            forecaster.predict()
    cold, warm = (forecaster.predict(weather[-24:].assign(warmth=value))["expected"].sum() for value in (0, 4))
    assert cold != warm
