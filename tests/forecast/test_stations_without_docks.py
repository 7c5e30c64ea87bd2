"""Stations that can be empty and never full, and the risk for one kind of bicycle."""

import json

import pandas as pd
import pytest

from distfuse import DemandForecaster, prepare
from tests.support.commands import invoke
from tests.support.docks import make_town
from tests.support.feeds import FeedServer, run

END = "2022-04-06 07:00"  # before the morning in which the even stations drain


@pytest.fixture(scope="module")
def town():
    return make_town(days=17, stations=6, minutes=10)


def fitted(town, status, folder, **options):
    folder.mkdir()
    status.query("time <= @END").to_parquet(folder / "status.parquet")
    town.stations.drop(columns="capacity").to_csv(folder / "stations.csv", index=False)
    prepare(None, folder / "city", status=folder / "status.parquet", stations=folder / "stations.csv", **options)
    return DemandForecaster().fit(folder / "city")


def test_they_run_empty_as_they_do_with_docks(town, tmp_path):
    docked = fitted(town, town.status, tmp_path / "docked")
    hidden = ["s0", "s1", "s2"]
    docks = town.status["docks"].mask(town.status["station_id"].isin(hidden))
    dockless = fitted(town, town.status.assign(docks=docks), tmp_path / "dockless")

    theirs, ours = (model.predict_risk().query(f"station_id in {hidden}") for model in (docked, dockless))
    morning = (ours["time"] <= "2022-04-06 11:00") & (ours["station_id"] != "s1")
    assert (ours["full"] == 0).all() and theirs["full"].max() > 0.3
    assert ours["empty"][morning].max() > 0.5 and (ours["empty"] - theirs["empty"])[morning].abs().max() < 0.15

    theirs, ours = (model.lost_trips().groupby("station_id").sum().loc[hidden] for model in (docked, dockless))
    assert ours["lost_trips"].tolist() == pytest.approx(theirs["lost_trips"].tolist(), rel=0.01)
    assert ours["lost_trips"].min() > 1 and not ours["lost_returns"].any()

    moves = dockless.predict_moves().set_index("station_id")
    assert "s1" not in moves.index and docked.predict_moves().set_index("station_id").loc["s1", "take"] > 0
    assert (moves.loc[["s0", "s2"], "bring"] > 0).all() and moves.loc[["s0", "s2"], "docks"].isna().all()


def test_a_station_that_is_full_of_classic_bicycles_has_no_electric_one(town, tmp_path):
    status = town.status.assign(ebikes=town.status["bikes"])
    status.loc[status.eval("station_id == 's3' and time > '2022-03-25'"), ["bikes", "ebikes", "docks"]] = 12, 0, 0
    model = fitted(town, status, tmp_path / "electric", vehicles="electric")
    assert model.predict_risk().query("station_id == 's3'")[["empty", "full"]].min(axis=None) > 0.9
    assert "s3" not in set(model.predict_moves()["station_id"])


def test_a_station_that_takes_no_returns_loses_about_those_of_the_others(town, tmp_path):
    status = town.status.assign(is_returning=town.status.eval("station_id != 's1' or time < '2022-03-22'"))
    model = fitted(town, status, tmp_path / "closed")
    usual = len(town.events.query("station_id == 's1' and step == 1")) / 17
    assert model.lost_trips().query("station_id == 's1'")["lost_returns"].sum() == pytest.approx(usual, rel=0.5)
    assert "s1" not in set(model.predict_moves()["station_id"])


@pytest.mark.slow
def test_from_a_feed_with_virtual_stations_and_ebikes_to_a_report(tmp_path, monkeypatch):
    town = make_town(days=15, stations=4, minutes=60)
    information = town.stations.assign(is_virtual_station=[True, False, True, False]).to_dict("records")
    vehicles = [
        {"vehicle_type_id": "a", "form_factor": "bicycle", "propulsion_type": "human"},
        {"vehicle_type_id": "b", "form_factor": "bicycle", "propulsion_type": "electric_assist"},
    ]

    def snapshot(time, rows):
        stations = [
            {
                "station_id": row.station_id,
                "num_vehicles_available": row.bikes + 2,
                "num_docks_available": 0 if row.station_id in ("s0", "s2") else row.docks,
                "vehicle_types_available": [
                    {"vehicle_type_id": "a", "count": 2},
                    {"vehicle_type_id": "b", "count": row.bikes},
                ],
            }
            for row in rows.itertuples()
        ]
        return {"/station_status": feed.document({"stations": stations}, int(time.timestamp()))}

    with FeedServer(3) as feed:
        feed.list_feeds("system_information", "station_information", "station_status", "vehicle_types")
        feed.answers["/system_information"] = feed.document({"system_id": "town", "timezone": "UTC"})
        feed.answers["/station_information"] = feed.document({"stations": information})
        feed.answers["/vehicle_types"] = feed.document({"vehicle_types": vehicles})
        first, *later = (snapshot(*group) for group in town.status.query("time <= '2022-04-04 07:00'").groupby("time"))
        feed.answers |= first
        run(monkeypatch, feed, tmp_path / "feed", *later)

    chances = {}
    for name, options in {"all": [], "electric": ["--vehicles", "electric"]}.items():
        assert invoke("prepare", "--status", tmp_path / "feed", "--out", tmp_path / name, *options).exit_code == 0
        outcome = invoke("forecast", tmp_path / name, "--out", tmp_path / f"{name}-forecast", "--json")
        assert json.loads(outcome.stdout)["latest_status"] == "2022-04-04T07:00:00"
        risk = pd.read_parquet(tmp_path / f"{name}-forecast/risk.parquet")
        chances[name] = risk.groupby("station_id")[["empty", "full"]].max()
    assert chances["electric"].loc["s0", "empty"] > 0.5 > chances["all"].loc["s0", "empty"]
    assert chances["electric"]["full"].gt(0).tolist() == [False, True, False, True]
    assert "Only electric bicycles" in (tmp_path / "electric-forecast/report.html").read_text(encoding="utf-8")
    assert "<NA>" not in (tmp_path / "electric-forecast/tables/moves.csv").read_text()
