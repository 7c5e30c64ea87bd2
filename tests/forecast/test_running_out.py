"""The chance of running out at any time, what events and weather do to the risk, and thin evidence."""

import numpy as np
import pandas as pd
import pytest

import distfuse
from distfuse import Backtest, DemandForecaster
from tests.support.commands import result_of
from tests.support.docks import hours_in, make_town

NOW = "2022-04-12 06:40"
TOWN = make_town(days=24, minutes=10)


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    TOWN.prepare(folder := tmp_path_factory.mktemp("town") / "city", NOW)
    return folder


@pytest.fixture(scope="module")
def fitted(city):
    return DemandForecaster(holidays="US", days=1).fit(city)


def risk_at(forecaster, time):
    risk = forecaster.predict_risk()
    return risk[risk["time"] == time].set_index("station_id")


def test_the_headline_the_list_and_the_table_mean_the_same(fitted):
    risk = fitted.predict_risk()
    for side in ("empty", "full"):
        assert (risk[f"{side}_by"] >= risk[side]).all()
        assert (risk.groupby("station_id")[f"{side}_by"].diff().dropna() >= 0).all()
    for move in fitted.predict_moves().query("bikes > 0 and docks > 0").itertuples():
        likely = risk[(risk["station_id"] == move.station_id) & (risk[f"{move.runs_out}_by"] >= 0.5)]
        assert move.runs_out_by == likely["time"].min()
    soon = risk[risk["time"] == "2022-04-12 08:00"][["empty_by", "full_by"]].max(axis=1)
    assert f"attention? {soon.between(0.5, 1, 'left').sum()} about to run out" in fitted.summary()["finding"][2]


def test_the_chance_of_running_out_is_calibrated_and_beats_the_rule_of_thumb(tmp_path, without_ray):
    # A station runs out about once a day, so it takes many to measure a chance to a few points.
    make_town(days=23, stations=40, minutes=10).prepare(city := tmp_path / "city")
    tables = Backtest(weeks="2022-04-05", holidays="US", competitors="none").fit(city).tables_
    two_hours = tables["running_out"].query("side == 'empty' and lead_hour == 2").iloc[0]
    assert two_hours["brier"] < 0.7 * two_hours["rule_of_thumb"] and two_hours["caught"] > two_hours["caught_by_rule"]
    bands = tables["running_out_calibration"]
    assert np.average((bands["chance"] - bands["happened"]).abs(), weights=bands["rows"]) < 0.03


def test_a_closed_station_is_left_out_and_a_storm_calms_the_others(city, fitted):
    first = fitted.predict_moves()["station_id"][0]
    events = pd.DataFrame(
        {"event": ["works", "storm"], "start": "2022-04-12 07:00", "station_id": [first, None], "factor": [0, 0.2]}
    )
    events.loc[0, "start"] = "2022-04-12 06:00"
    stormy = DemandForecaster(holidays="US", days=1, events=events).fit(city)
    assert first not in set(stormy.predict_moves()["station_id"])
    assert stormy.predict_moves()["saved"].sum() < 0.3 * fitted.predict_moves()["saved"].sum()
    risk = risk_at(stormy, "2022-04-12 10:00")
    usual = risk_at(fitted, "2022-04-12 10:00")
    assert risk.loc[first, ["empty", "full"]].sum() == 0 and risk["empty_by"].sum() < 0.6 * usual["empty_by"].sum()


def test_rain_to_come_lowers_the_expected_losses(tmp_path):
    town = make_town(days=23, minutes=20)
    days = pd.date_range("2022-03-21", periods=24)
    is_wet = np.arange(24) % 4 == 1
    on_wet_day = town.events["time"].dt.normalize().isin(days[is_wet])
    town.events = town.events[~on_wet_day | (np.arange(len(town.events)) % 4 == 0)]
    town.prepare(tmp_path / "city", "2022-04-12 00:00")
    lost = {}
    for is_wet[22] in (False, True):
        weather = pd.DataFrame({"date": days, "rain": is_wet.astype(int)})
        docks = DemandForecaster(holidays="US").fit(tmp_path / "city", covariates=weather)._docks()
        lost[is_wet[22]] = docks.starts.rates(docks.rates, 12).departures.sum()
    assert lost[True] / lost[False] == pytest.approx(0.25, abs=0.12)


def test_a_few_minutes_with_a_bicycle_are_no_great_demand(tmp_path):
    town = make_town(days=15, stations=6)
    idle = town.status["station_id"] == "s0"
    blips = idle & (town.status["time"].dt.strftime("%H:%M") == "12:05")
    town.status.loc[idle, "bikes"] = blips[idle].astype(int)
    town.status.loc[idle, "docks"] = 12 - town.status["bikes"]
    town.prepare(tmp_path / "city", trips=False)
    daily = DemandForecaster(holidays="US").fit(tmp_path / "city").lost_trips().groupby("station_id").sum()
    assert daily["lost_trips"]["s0"] < 1.5 * (daily["trips_taken"] + daily["lost_trips"])[1:].mean()


def test_an_hour_in_which_the_stock_only_rose_has_hardly_any_departures(tmp_path):
    bikes = [30, 30, 30, 27, 23, 14, 2, 12, 22, 34, 34, 34]
    times = pd.date_range("2022-04-01 06:00", periods=len(bikes), freq="20min")
    pd.DataFrame({"station_id": "a", "time": times, "bikes": bikes, "docks": 40 - np.array(bikes)}).to_csv(
        tmp_path / "status.csv"
    )
    distfuse.prepare(None, tmp_path / "city", status=tmp_path / "status.csv")
    assert hours_in(tmp_path / "city").loc[("a", "2022-04-01 08:00"), "departures"] <= 4


def test_the_archive_keeps_the_risk_and_score_checks_it(fitted, tmp_path):
    fitted.write(tmp_path / "forecast", archive=tmp_path / "archive")
    assert "empty" not in pd.read_parquet(tmp_path / "archive")
    TOWN.prepare(tmp_path / "later", "2022-04-13")
    result = result_of("score", tmp_path / "archive", tmp_path / "later", "--hours=4", "--out", tmp_path / "scores")

    status = TOWN.status.set_index(["station_id", "time"])["bikes"]
    risk = risk_at(fitted, "2022-04-12 09:00")
    was_empty = status.loc[:, "2022-04-12 09:00"] == 0
    scores = pd.DataFrame(result["risk"]).set_index(["side", "lead_hour"])
    assert scores.loc[("empty", 3), "brier"] == pytest.approx(((risk["empty"] - was_empty) ** 2).mean())
    assert len(scores) == 2 * 4 and result["running_out"]

    hours = pd.read_csv(tmp_path / "scores/tables/hours_out.csv").set_index("station_id")
    week = TOWN.status.query("'2022-04-11' <= time < '2022-04-13'").set_index("station_id")["bikes"]
    assert set(hours["week"]) == {"2022-04-11"}
    np.testing.assert_allclose(hours["hours_empty"], (week == 0).groupby("station_id").sum() / 6, atol=0.01)
