from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from distfuse import Backtest, DemandForecaster, DistfuseWarning, InputError, load
from tests.support.commands import result_of
from tests.support.docks import CAPACITY, make_town

NOW, KEYS = "2022-04-12 06:40", ["station_id", "origin", "time"]


@pytest.fixture(scope="module")
def town():
    return make_town()


@pytest.fixture(scope="module")
def city(town, tmp_path_factory):
    town.prepare(folder := tmp_path_factory.mktemp("town") / "city", NOW)
    return folder


@pytest.fixture(scope="module")
def fitted(city):
    return DemandForecaster(days=1).fit(city)


def test_the_risk_starts_from_the_latest_report(fitted, town):
    risk = fitted.predict_risk()
    assert list(risk)[:6] == [*KEYS, "empty", "full", "bikes"] and set(risk["origin"]) == {
        pd.Timestamp("2022-04-12 06:00")
    }
    assert risk["time"].tolist() == 8 * list(pd.date_range("2022-04-12 07:00", periods=24, freq="h"))
    assert (risk[["empty", "full"]] >= 0).all(axis=None) and (risk["empty"] + risk["full"] <= 1).all()
    now = town.status[town.status["time"] == NOW]["bikes"].to_numpy()
    assert np.abs(risk["bikes"][::24] - now).max() < 1
    at_ten = risk.loc[lambda rows: rows["time"] == "2022-04-12 10:00"]
    assert at_ten["empty"][::2].min() > 0.4 and at_ten["full"][1::2].min() > 0.4 and at_ten["empty"][1::2].max() < 0.05


def test_the_moves(fitted):
    moves = fitted.predict_moves().set_index("station_id").sort_index()
    drains, fills = moves.filter(regex="[0246]", axis=0), moves.filter(regex="[1357]", axis=0)
    assert len(moves) >= 6 and (drains["bring"] > 0).all() and (fills["take"] > 0).all()
    assert (moves["bring"] <= moves["docks"]).all() and (moves["take"] <= moves["bikes"]).all()
    assert moves["runs_out_by"].between("2022-04-12 06:40", "2022-04-12 11:00").all()


def test_the_demand_and_the_lost_trips_are_those_of_the_riders_who_were_followed(fitted, town):
    events, forecast = town.events.query("time < @NOW"), fitted.predict()
    wanted = events.query("step == -1")
    assert forecast["demand"].sum() / forecast["expected"].sum() == pytest.approx(1 / wanted["served"].mean(), rel=0.05)
    lost = fitted.lost_trips()
    for column, step in (("lost_trips", -1), ("lost_returns", 1)):
        true = events[(events["step"] == step) & ~events["served"]]
        assert lost[column].sum() == pytest.approx(len(true) / 22.3, rel=0.15)
        assert (
            np.corrcoef(lost.groupby("hour")[column].sum(), np.bincount(true["time"].dt.hour, minlength=24))[0, 1] > 0.9
        )


def test_the_stock_is_for_the_demand(town, city, tmp_path):
    town.prepare(tmp_path / "ends", NOW, trips=False, arrivals=True)
    with_status = DemandForecaster(days=2).fit(city, arrivals=tmp_path / "ends")
    without = DemandForecaster(days=2).fit(pd.read_parquet(city / "counts"), town.stations, arrivals=tmp_path / "ends")
    pd.testing.assert_frame_equal(with_status.predict().drop(columns="demand"), without.predict())
    ours, plain = (own.predict_stock().query("hours == 24")["bikes"][::2] for own in (with_status, without))
    assert (ours > plain).all()
    with pytest.raises(InputError, match="needs the docks' status"):
        without.predict_risk()


def test_an_update_takes_in_new_status_and_keeps_the_old(town, city, fitted, tmp_path):
    fitted.write(out := tmp_path / "forecast")
    pd.testing.assert_frame_equal(load(out).predict_risk(), pd.read_parquet(out / "risk.parquet"))
    pd.testing.assert_frame_equal(load(out).predict_risk(), fitted.predict_risk())

    town.prepare(tmp_path / "all", "2022-04-12 15:00")
    town.prepare(tmp_path / "new", "2022-04-12 15:00", "2022-04-12 04:00")
    results = [load(out).update(tmp_path / name).predict_risk() for name in ("all", "new")]
    anew = DemandForecaster().fit(tmp_path / "all").predict_risk()
    for risk in results:
        assert risk[KEYS].equals(anew[KEYS]) and (risk["empty"] - anew["empty"]).abs().max() < 0.06

    result = result_of("forecast", tmp_path / "all", "--update", out, "--out", out)
    assert result["latest_status"] == "2022-04-12T15:00:00" and (out / "tables/moves.csv").exists()
    town.prepare(tmp_path / "later", "2022-04-12 22:00")
    with pytest.warns(DistfuseWarning, match="status ends at 2022-04-12 15:00"):
        assert load(out).update(pd.read_parquet(tmp_path / "later/counts")).predict_risk()[KEYS].equals(anew[KEYS])


def test_stations_that_are_shut_dockless_or_silent(town, tmp_path):
    status = town.status.astype({"docks": float})
    station, time = status["station_id"], status["time"]
    status.loc[(station == "s0") & (time > "2022-04-11 12:00"), ["bikes", "docks", "renting"]] = 0, CAPACITY, False
    status.loc[station == "s1", "docks"] = np.nan
    status.loc[station == "s3", "docks"] = 0
    status.loc[(station == "s4") & time.dt.hour.between(5, 6), "renting"] = False
    stations = town.stations.assign(capacity=[12, 12, 12, 0, 12, 12, 12, 12])
    replace(town, stations=stations, status=status[(station != "s2") | (time < "2022-04-12")]).prepare(
        tmp_path / "city", NOW
    )
    fitted = DemandForecaster().fit(tmp_path / "city")
    risk = fitted.predict_risk().set_index(["station_id", "time"])
    assert not risk.loc["s0", ["empty", "full"]].any(axis=None) and "s2" not in risk.index
    assert not risk.loc[["s1", "s3"], "full"].any() and (risk.loc[["s1", "s3"], "empty"] > 0).all()
    assert risk.loc["s4", "empty"]["2022-04-12 10:00"] > 0.3 and risk.loc["s4", "empty"]["2022-04-13 06:00"] == 0
    assert not {"s0", "s1", "s2", "s3"} & set(fitted.predict_moves()["station_id"])


def test_one_snapshot_beside_weeks_of_trips(town, tmp_path):
    replace(town, status=town.status[town.status["time"] == NOW]).prepare(tmp_path / "city", NOW)
    with pytest.warns(DistfuseWarning, match="only 0 whole day"):
        (fitted := DemandForecaster().fit(tmp_path / "city")).write(tmp_path / "forecast")
    risk = fitted.predict_risk()
    assert len(risk) == 8 * 24 and risk.notna().all(axis=None) and risk["empty"].max() > 0.05
    assert fitted.predict().eval("demand == expected").all()


def test_no_hour_that_the_clocks_skip(tmp_path):
    make_town(17, 3, 20, "2022-02-24").prepare(tmp_path / "city", "2022-03-12 20:00", timezone="America/New_York")
    times = set(DemandForecaster().fit(tmp_path / "city").predict_risk()["time"])
    assert len(times) == 23 and pd.Timestamp("2022-03-13 02:00") not in times


def test_a_backtest_scores_the_risk_and_sees_no_later_report(town, tmp_path, without_ray):
    cut, status, results = pd.Timestamp("2022-04-08 09:00"), town.status.copy(), []
    later = status["time"] > cut
    status.loc[later, ["bikes", "docks"]] = status.loc[later, ["docks", "bikes"]].to_numpy()
    for name, own in (("true", town), ("other", replace(town, status=status.drop(status[later].index[::3])))):
        own.prepare(tmp_path / name, trips=False)
        results.append(
            Backtest(weeks="2022-04-06", competitors="none", out=tmp_path / f"{name}-run").fit(tmp_path / name)
        )
    risk, other = pd.read_parquet(tmp_path / "true-run/risk.parquet"), results[1].risk_
    assert len(risk) == 8 * 168 * 6 and not risk.equals(other)
    pd.testing.assert_frame_equal(*(own[own["origin"] <= cut].reset_index(drop=True) for own in (risk, other)))

    rows = risk.merge(town.status, on=["station_id", "time"], suffixes=("_expected", ""))
    third = rows[rows["time"] - rows["origin"] == pd.Timedelta(hours=3)]
    scores = results[0].tables_["risk"].set_index(["side", "lead_hour"])
    assert scores.loc[("full", 3), "brier"] == pytest.approx(((third["full"] - (third["docks"] == 0)) ** 2).mean())
    assert (scores["brier"] < 0.7 * scores["persistence"]).all()
    assert (rows[rows["empty"].between(0.2, 0.4)]["bikes"] == 0).mean() == pytest.approx(0.3, abs=0.05)
    assert rows["bikes"].between(rows["bikes_lower"], rows["bikes_upper"]).mean() > 0.88
    assert "Brier" in (tmp_path / "true-run/report.html").read_text(encoding="utf-8")


def test_a_station_that_bicycles_are_leaving_is_not_closed_for_its_lack_of_trips(tmp_path):
    town = make_town(days=17, stations=4, minutes=20)
    town.events = town.events.query("station_id not in ('s0', 's1') or time < '2022-03-30'")
    town.status.loc[(town.status["station_id"] == "s1") & (town.status["time"] > "2022-03-30"), ["bikes", "docks"]] = 6
    town.prepare(tmp_path / "city")
    status = DemandForecaster(holidays="US", hours=1).fit(tmp_path / "city").predict()["status"]
    assert status.tolist() == ["open", "closed", "open", "open"]
