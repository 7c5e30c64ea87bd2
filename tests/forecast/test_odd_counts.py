"""One odd value must do no harm, while a real surge is followed."""

import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distfuse import DemandForecaster, DistfuseWarning
from distfuse.backtest.replay import Replay
from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.forecast.city.constants import LATEST_FILTER
from distfuse.forecast.fit import fit_model
from distfuse.forecast.inputs import ForecastInputs
from distfuse.options import ForecastOptions
from tests.support.cities import City
from tests.support.seasons import make_seasonal_city

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::distfuse.DistfuseWarning")]


@pytest.fixture(scope="module")
def city():
    """It shuts from 01:00 to 06:00."""
    city = make_seasonal_city(days=32)
    city.rows.loc[city.rows["time"].dt.hour.between(1, 5), "count"] = 0
    return city


@pytest.fixture(scope="module")
def model(city):
    return DemandForecaster(holidays="US").fit(*city.until(28).frames)


def with_counts(counts, values):
    counts = counts.copy()
    for (station, time), value in values.items():
        counts.loc[(counts["station_id"] == station) & (counts["time"] == time), "count"] = value
    return counts


def updated(model, counts, **options):
    return copy.copy(model).update(counts).predict(**options)


def test_five_trips_in_a_real_city_that_shuts_at_night(shared_data):
    dataset = Dataset.open(shared_data / "cities/bay-area-2014")
    counts = pd.read_parquet(shared_data / "cities/bay-area-2014/counts").query("time >= '2014-07-15'").copy()
    counts.loc[counts["time"].dt.hour.between(1, 5), "count"] = 0
    station, night = counts.groupby("station_id")["count"].sum().idxmax(), pd.Timestamp("2014-10-08 01:00")
    counts = with_counts(counts, {(station, night): 5, (station, night + pd.Timedelta(hours=1)): 2})
    dataset = Dataset.from_frames(counts, dataset.stations, dataset.covariates)
    blocks, inputs = LocalBlocks([dataset.read()]), ForecastInputs.of(dataset, ForecastOptions(holidays="US"))
    replay = Replay(blocks, fit_model(blocks, inputs, np.datetime64("2014-10-06", "h")))
    morning = replay.forecast("hour").expected.sum(axis=0)[2]
    assert morning[2:6].max() < 2 and morning[6] == pytest.approx(27, rel=0.3)


@settings(max_examples=25)
@given(
    st.integers(1, 30),
    st.dictionaries(st.tuples(st.integers(0, 8), st.integers(1, 6)), st.integers(-5, 12), min_size=1, max_size=4),
)
def test_no_small_change_moves_a_forecast_far(city, model, hours, changes):
    counts = city.until(28 + hours / 24, since=27).counts
    now = counts.set_index(["station_id", "time"])["count"]
    cells = {(f"s{station}", city.hour(28 + (hours - ago) / 24)): more for (station, ago), more in changes.items()}
    changed = with_counts(counts, {cell: max(now[cell] + more, 0) for cell, more in cells.items()})
    clean, moved = (updated(model, own, hours=24).groupby("time")["expected"].sum() for own in (counts, changed))
    assert np.abs(np.log((moved + 2) / (clean + 2))).max() < np.log(3)


@pytest.mark.parametrize(("value", "day"), [(65_535, 29.5 - 1 / 24), (9_999, 28 + 3 / 24), (4_321, 9.35)])
@pytest.mark.parametrize("way", ["fit", "update"])
def test_one_broken_count_is_left_out_and_listed(city, model, value, day, way):
    def forecaster(counts):
        return (
            DemandForecaster(holidays="US").fit(counts, city.stations)
            if way == "fit"
            else copy.copy(model).update(counts)
        )

    counts = city.until(29.5).counts
    with pytest.warns(DistfuseWarning, match=f"{value:,} at station s4"):
        broken = forecaster(with_counts(counts, {("s4", city.hour(day)): value}))
    assert broken.predict()["expected"].sum() == pytest.approx(forecaster(counts).predict()["expected"].sum(), rel=0.02)
    assert broken.suspect_counts_[["station_id", "time", "count"]].to_numpy().tolist() == [
        ["s4", city.hour(day), value]
    ]


@pytest.mark.parametrize(("stations", "hours"), [(["s0", "s1", "s2"], 1), (["s0"], 3)])
def test_a_surge_at_several_stations_or_for_hours_is_followed(city, model, stations, hours):
    counts = city.until(29 + 21 / 24, since=28).counts
    cells = {(station, city.hour(29 + (20 - ago) / 24)): 80 for station in stations for ago in range(hours)}
    forecaster = copy.copy(model).update(with_counts(counts, cells))
    assert forecaster.suspect_counts_.empty
    assert forecaster.predict(hours=1)["expected"][0] > 1.5 * updated(model, counts, hours=1)["expected"][0]


def test_a_forecast_far_beyond_the_history_comes_with_a_warning(city, model, monkeypatch):
    """Forecasters of the first release keep their filter, which a few trips at night throw off."""
    counts = with_counts(city.until(28 + 3 / 24, since=27).counts, {("s0", city.hour(28 + 2 / 24)): 10})
    assert updated(model, counts, hours=6)["expected"].max() < counts["count"].max() * 2
    monkeypatch.setattr("distfuse.forecast.update.UPDATED_FILTER", {LATEST_FILTER: 1})
    with pytest.warns(DistfuseWarning, match="far beyond anything in its history"):
        updated(model, counts, hours=6)


def stray_day(city):
    """As the first release prepared one trip that was stamped a month ahead."""
    day = city.until(1).counts
    return day.assign(time=day["time"] + pd.Timedelta(days=58), count=(day.index == 10).astype(int))


def test_a_stray_day_does_not_move_the_origin(city, model):
    counts = pd.concat([city.until(28).counts, stray_day(city)])
    with pytest.warns(DistfuseWarning, match="far after all the rest"):
        fitted = DemandForecaster(holidays="US").fit(counts, city.stations)
    pd.testing.assert_frame_equal(fitted.predict(), model.predict())
    new = pd.concat([city.until(28.5, since=28).counts, stray_day(city)])
    assert copy.copy(model).update(new).origin_ == city.hour(28.5)


@pytest.mark.parametrize("since", [0, 28])
def test_an_update_moves_back_an_origin_that_a_stray_day_set(city, model, monkeypatch, since):
    with monkeypatch.context() as patch:
        patch.setattr("distfuse.history.period.main_span", lambda *_: (-np.inf, np.inf))
        wrong = DemandForecaster(holidays="US").fit(pd.concat([city.until(28).counts, stray_day(city)]), city.stations)
    assert wrong.origin_ == city.hour(59)
    with pytest.warns(DistfuseWarning, match="moved back"):
        forecast = wrong.update(city.until(29.5, since).counts).predict()
    assert wrong.origin_ == city.hour(29.5) and set(forecast["status"]) == {"open"}
    clean = updated(model, city.until(29.5, since).counts)
    assert forecast["expected"].sum() == pytest.approx(clean["expected"].sum(), rel=0.05)


def test_an_update_takes_back_zeros_for_hours_that_had_not_come(city, model):
    counts = city.until(29, since=28).counts
    wrong = copy.copy(model).update(counts.assign(count=counts["count"].mask(counts["time"] >= city.hour(28.5), 0)))
    rows = city.until(28.625, since=28).counts
    assert updated(wrong, rows)["expected"].sum() == pytest.approx(updated(model, rows)["expected"].sum(), rel=0.01)
    assert copy.copy(model).update(city.until(27.5, since=27).counts).origin_ == model.origin_


@pytest.mark.parametrize("late_days", [0.5, 7.5])
def test_late_counters_are_not_zeros(late_days):
    # Busy stations: at a few trips an hour, chance alone moves a level read from a third of them by 10%.
    city = make_seasonal_city(days=28, rate=100)
    city.rows.loc[city.rows["time"].dt.hour.between(1, 5), "count"] = 0
    counts = city.until(28).counts
    complete = DemandForecaster(holidays="US").fit(counts, city.stations).predict_city()
    late = (counts["station_id"] > "s2") & (counts["time"] >= city.hour(28 - late_days))
    found = DemandForecaster(holidays="US").fit(counts[~late], city.stations).predict_city()
    assert found["expected"].sum() == pytest.approx(complete["expected"].sum(), rel=0.03)


def test_a_listed_station_without_counts_is_closed_unless_it_is_due_to_open(city, model, tmp_path):
    more = city.stations[:3].assign(station_id=["retired", "coming", "withdrawn"], opened=[None, "2022-04-06", None])
    stations = pd.concat([city.stations, more]).assign(closed=["2022-04-08"] + [None] * 11)
    dataset = City(city.until(28).counts, stations, None).write(tmp_path / "city")
    days = DemandForecaster(holidays="US").fit(dataset, more[:1].assign(station_id="planned")).predict_days()
    statuses = days.groupby("station_id")["status"].agg(lambda own: "".join(status[0] for status in own))
    assert statuses[["retired", "coming", "planned", "s0", "s1"]].tolist() == [
        "c" * 7,
        "ccnnnnn",
        "n" * 7,
        "ooooccc",
        "o" * 7,
    ]


@pytest.mark.parametrize("way", ["fit", "update"])
def test_a_station_with_three_trips_is_new(city, model, way):
    counts = city.until(29).counts
    own = counts[counts["station_id"] == "s1"].assign(station_id="young", count=0)
    own.loc[own["time"].isin([city.hour(28 + hour / 24) for hour in (19, 20, 22)]), "count"] = 1
    frames = pd.concat([counts, own]), pd.concat([city.stations, city.stations[1:2].assign(station_id="young")])
    forecaster = DemandForecaster(holidays="US").fit(*frames) if way == "fit" else copy.copy(model).update(*frames)
    totals = forecaster.predict().groupby(["status", "station_id"])["expected"].sum()
    assert totals["new", "young"] > 0.3 * totals["open", "s1"]


def test_a_few_more_trips_after_midnight_are_no_freak_day():
    metro = make_seasonal_city(stations=3, days=23, rate=2000)
    metro.scale(metro.rows["time"].dt.hour < 4, 0.013)
    past = metro.until(22 + 1 / 24)
    past.counts.loc[past.counts["time"] == metro.hour(22), "count"] = 8
    forecast = DemandForecaster(holidays="US", hours=23).fit(*past.frames).predict()
    assert metro.bias(forecast) == pytest.approx(1, abs=0.1)
