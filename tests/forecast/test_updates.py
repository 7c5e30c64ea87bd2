import copy
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import distfuse
from distfuse import DemandForecaster, DistfuseWarning, InputError
from tests.support.seasons import make_seasonal_city

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def city():
    city = make_seasonal_city(
        days=100, events=True, weather=lambda weather: -0.05 * weather["rain"], level=lambda day: 0.5 * (day > 52)
    )
    city.close("s4", first=48, last=91)
    return city


@pytest.fixture(scope="module")
def _model(city):
    return DemandForecaster(holidays="US", edges=[("s0", "s1"), ("s1", "s2")]).fit(*city.until(45.25).frames)


@pytest.fixture
def model(_model):
    return copy.copy(_model)


def test_a_saved_model_forecasts_the_same(model, tmp_path):
    model.save(tmp_path / "model")
    loaded = distfuse.load(tmp_path / "model")
    assert loaded.settings_ == model.settings_
    pd.testing.assert_frame_equal(loaded.predict(), model.predict())
    (tmp_path / "model/recent.parquet").write_bytes(b"")
    with pytest.raises(InputError, match="recent.parquet is damaged"):
        distfuse.load(tmp_path / "model")


def test_new_rows_alone_or_all_the_rows_give_one_result(city, model, tmp_path):
    settings = model.settings_
    model.save(tmp_path / "model")
    whole = distfuse.load(tmp_path / "model").update(city.until(60.5).write(tmp_path / "city"))
    model.update(city.until(60.5, since=45.25).counts)
    pd.testing.assert_frame_equal(whole.predict(), model.predict())
    assert model.settings_ == settings and model.origin_ == city.hour(60.5)
    assert city.bias(model.predict()) == pytest.approx(1, abs=0.1)


def test_many_updates_stay_close_to_a_new_fit(city, model):
    """They pass the end of the window, and a closure that is longer than it."""
    ends = [45.25, 45.25 + 1 / 24, *np.arange(48, 93, 5.5), 93]
    for since, end in pairwise(ends):
        model.update(city.until(end, since).counts)
        assert set(model.predict(hours=1).query("station_id == 's4'")["status"]) == {
            "closed" if 50 < end < 91 else "open"
        }
    fresh = DemandForecaster(**model.get_params()).fit(*city.until(93).frames)
    pd.testing.assert_frame_equal(model.outages_, fresh.outages_)
    updated, refitted = model.predict()["expected"], fresh.predict()["expected"]
    assert (updated - refitted).abs().sum() / refitted.sum() < 0.05


def test_late_counts_end_an_outage_that_never_was(city, model):
    rows = city.until(47.5, since=45.25).counts
    model.update(rows.assign(count=rows["count"].mask(rows["station_id"] == "s1", 0)))
    assert model.outages_["station_id"].tolist() == ["s1"]
    with pytest.warns(DistfuseWarning, match="no counts after the model's last hour"):
        assert model.update(rows).outages_.empty


def test_a_station_joins(city, model):
    rows = city.until(47, since=45.25).counts
    joined = rows[rows["station_id"] == "s1"].assign(station_id="joined")
    model.update(pd.concat([rows, joined]), city.stations[1:2].assign(station_id="joined"))
    totals = model.predict().groupby(["status", "station_id"])["expected"].sum()
    assert totals["new"].index.tolist() == ["joined"]
    assert totals["new", "joined"] == pytest.approx(totals["open", "s1"], rel=0.25)


def test_what_does_not_belong_to_the_model_is_refused(city, model, tmp_path):
    rows = city.until(47, since=45).counts
    with pytest.raises(InputError, match="far from the model's last day"):
        model.update(rows.assign(time=rows["time"] + pd.Timedelta(days=800)))
    with pytest.raises(InputError, match="no column 'event'"):
        model.update(rows.drop(columns="event"))
    with pytest.raises(InputError, match="holidays differ"):
        model.set_params(holidays="FR").update(rows)
    assert model.origin_ == city.hour(45.25)
