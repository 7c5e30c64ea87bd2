import bz2
import itertools
import json
import lzma
import shutil

import pandas as pd
import pytest

from distfuse import DistfuseWarning, InputError, describe, prepare, simulate
from distfuse.data.dataset import Dataset
from tests.support.commands import invoke
from tests.support.docks import hours_in, make_town
from tests.support.kills import killed_at
from tests.support.trips import counts_in


@pytest.fixture(scope="module")
def town():
    return make_town(days=5, stations=12, first="2022-03-29")


@pytest.fixture
def prepared(town, tmp_path):
    """From this status alone, with the town's stations."""

    def run(status, name="status.csv", stations=town.stations, **options):
        file = tmp_path / name
        file.write_bytes(status if isinstance(status, bytes) else status.to_csv(index=False).encode())
        stations.to_csv(tmp_path / "stations.csv", index=False)
        return prepare(None, tmp_path / "city", status=file, stations=tmp_path / "stations.csv", **options)

    return run


def test_a_day_worked_by_hand(prepared, town, tmp_path):
    times = pd.date_range("2022-05-02 06:00", "2022-05-02 10:30", freq="10min")
    bikes = [3, 2, 2, 1, 0, 0, 0] + [0, 0, 9, 9, 9, 9] + [10, 11, 12, 12, 12, 12] + [12] * 9
    status = pd.DataFrame({"station_id": "s0", "time": times, "bikes": bikes}).eval("docks = 12 - bikes")
    account = prepared(status.assign(renting=times < "2022-05-02 09:30"))
    hours = hours_in(tmp_path / "city").loc["s0"].loc["2022-05-02 06:00":]
    assert hours.drop(columns=["docks", "age", "taken"]).astype(float).fillna(-1).to_numpy().tolist() == [
        [0, 1, 3, 0, 0, 60, 20, 0],
        [9, 1, 0, 0, 9, 60, 30, 0],
        [12, 1, 0, 3, 0, 60, 0, 30],
        [12, 0, 0, 0, 0, 30, 0, 30],
        [12, 0, -1, -1, -1, 0, 0, 0],
    ]
    assert counts_in(tmp_path / "city").tolist() == [3, 0, 0, 0] and account["until"] == "2022-05-02T10:00"


@pytest.mark.parametrize(("minutes", "within"), [(5, 0.04), (15, 0.1)])
def test_estimates_are_near_the_riders_who_were_followed(tmp_path, minutes, within):
    town = make_town(days=7, minutes=minutes)
    for step, out in ((-1, tmp_path / "out"), (1, tmp_path / "in")):
        town.prepare(out, trips=False, arrivals=step == 1)
        true = town.events.query("served and step == @step")
        assert counts_in(out).sum() == pytest.approx(len(true), rel=within)
        assert counts_in(out)["s0"].groupby(lambda time: time.hour).sum().idxmax() in ((7, 8), (16, 17, 18))[step == 1]


def test_every_output_says_that_they_are_estimates(tmp_path):
    make_town(days=16, stations=3, minutes=20).prepare(city := tmp_path / "city", trips=False)
    model, penalties = tmp_path / "model", ["--radius", 900, "--lambda", 1, "--lambda-n", 1, "--lambda-h", 1]
    for arguments in (
        ["prepare", "--status", tmp_path / "city-files/status.parquet", "--append", "--out", city],
        ["describe", city],
        ["forecast", city, "--out", tmp_path / "forecast"],
        ["forecast", city, "--out", tmp_path / "forecast", "--update", tmp_path / "forecast"],
        ["fit", city, "--out", model, *penalties],
        ["predict", model, city, "--out", tmp_path / "rows.csv"],
    ):
        assert "estimate" in invoke(*arguments).stdout.lower(), arguments
        assert json.loads(invoke(*arguments, "--json").stdout)["estimated"] is True
    assert "The trips are estimates" in (tmp_path / "forecast/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("trips", [False, True])
def test_appending_gives_the_same_as_preparing_at_once(town, tmp_path, trips):
    town.prepare(whole := tmp_path / "whole", trips=trips)
    town.prepare(parts := tmp_path / "parts", "2022-03-31 07:40", trips=trips)
    # Overlapping, with a gap that is filled late, over the end of a month, and given twice.
    spans = [("03-31 07:00", "03-31 09:00"), ("04-01 12:00", "04-02 00:00"), ("03-31 09:00", "04-01 12:00")]
    for first, end in [*spans, ("04-02 00:00", "04-09"), spans[0]]:
        town.prepare(parts, f"2022-{end}", f"2022-{first}", trips, append=True)
    pd.testing.assert_frame_equal(hours_in(parts), hours_in(whole))
    pd.testing.assert_series_equal(counts_in(parts), counts_in(whole))
    assert describe(parts) == describe(whole)


def test_a_kill_leaves_the_old_status_or_the_new(town, tmp_path):
    town.prepare(city := tmp_path / "city", "2022-03-30 12:00", trips=False)
    for number in itertools.count(0, 2):
        shutil.copytree(city, copy := tmp_path / f"copy{number}")
        with killed_at(number) as died:
            town.prepare(copy, "2022-03-30 15:00", trips=False, append=True)
        dataset = Dataset.open(copy)
        hours = dataset.status.read(dataset.ids, dataset.status.latest - 86400, dataset.status.latest + 86400)
        assert hours.hours[(hours.bikes >= 0).any(axis=0)][-1] + 1 == dataset.status.latest
        assert (
            dataset.read().counts.clip(0).sum()
            == json.loads((dataset.counts.folder / "dataset.json").read())["trips_counted"]
        )
        if not died:
            break
    assert number > 4


def test_status_is_added_to_a_dataset_without_touching_its_counts(town, tmp_path):
    town.trips.query("started_at < '2022-04-01'").to_csv(tmp_path / "trips.csv")
    town.stations.to_csv(tmp_path / "stations.csv")
    town.status.to_parquet(tmp_path / "status.parquet")
    prepare(tmp_path / "trips.csv", city := tmp_path / "city", stations=tmp_path / "stations.csv")
    before = counts_in(city)
    for more in ({}, {"stations": tmp_path / "stations.csv"}):
        prepare([], city, status=tmp_path / "status.parquet", append=True, until="2022-04-02 10:07", **more)
        assert counts_in(city).equals(before) and describe(city)["latest_status"] == "2022-04-02T10:05:00"
    prepare(tmp_path / "trips.csv", city, append=True)
    assert describe(city)["latest_status"] == "2022-04-02T10:05:00" and not describe(city)["estimated"]
    prepare(tmp_path / "trips.csv", city, stations=tmp_path / "stations.csv")
    assert not list((city / "status").rglob("*.parquet"))


def snapshots(status):
    for time, rows in status.groupby("time"):
        stations = rows.drop(columns="time").set_axis(
            ["station_id", "num_bikes_available", "num_docks_available", "is_renting"], axis=1
        )
        second = int(time.tz_localize("America/New_York").timestamp())
        yield json.dumps({"last_updated": second, "data": {"stations": stations.to_dict("records")}})


def in_unix_seconds(status):
    return status["time"].dt.tz_localize("America/New_York").map(pd.Timestamp.timestamp).astype(int)


@pytest.mark.parametrize(
    "saved",
    [
        lambda status: bz2.compress(status.to_csv(index=False).encode()),
        lambda status: lzma.compress(status.sample(frac=1, random_state=0).to_csv(index=False, sep=";").encode()),
        lambda status: pd.concat([status, status]),
        lambda status: status.assign(time=in_unix_seconds(status), renting=1).set_axis(
            ["station_id", "last_reported", "num_bikes_available", "num_docks_available", "is_renting"], axis=1
        ),
        lambda status: status.assign(docks=12, renting="OPEN").set_axis(
            ["Number", "Timestamp", "Available Bikes", "Total Docks", "Status"], axis=1
        ),
        lambda status: "\n".join(snapshots(status)).encode(),
    ],
)
def test_status_as_people_save_it(prepared, town, tmp_path, saved):
    status = town.status.query("time <= '2022-03-29 12:00'")
    prepared(status)
    plain = hours_in(tmp_path / "city")
    prepared(saved(status), timezone="America/New_York")
    pd.testing.assert_frame_equal(hours_in(tmp_path / "city"), plain)


def test_columns_can_be_named_and_may_place_the_stations(town, tmp_path):
    status = town.status.merge(town.stations[["station_id", "lat", "lon"]]).rename(columns={"bikes": "here"})
    status.to_csv(tmp_path / "status.csv", index=False)
    with pytest.raises(InputError, match="no column for the bikes"):
        prepare(None, tmp_path / "city", status=tmp_path / "status.csv")
    prepare(None, tmp_path / "city", status=tmp_path / "status.csv", status_column="bikes=here")
    pd.testing.assert_frame_equal(
        Dataset.open(tmp_path / "city").stations, town.stations.drop(columns="name"), check_dtype=False
    )


@pytest.mark.parametrize("shared", ["short_name", "name", "place"])
def test_the_feeds_ids_are_matched_to_the_trips(town, tmp_path, shared):
    """The feed's own ids are those of other stations, so they must not be believed."""
    town.prepare(tmp_path / "plain")
    ids = dict(zip(town.stations["station_id"], [*town.stations["station_id"][6:], *"abcdef"], strict=True))
    listed = town.stations.assign(station_id=ids.values(), short_name=ids.keys())
    listed["lat"] += 0.001 * (shared != "place")
    (feed := tmp_path / "feed").mkdir()
    listed = listed.drop(columns=list({"short_name", "name"} - {shared}))
    (feed / "station_information.json").write_text(json.dumps({"data": {"stations": listed.to_dict("records")}}))
    town.status.assign(station_id=town.status["station_id"].map(ids)).to_parquet(feed / "status.parquet")
    files = tmp_path / "plain-files"
    prepare(files / "trips.parquet", tmp_path / "city", stations=files / "stations.csv", status=feed)
    pd.testing.assert_frame_equal(hours_in(tmp_path / "city"), hours_in(tmp_path / "plain"))


def test_a_gap_in_the_feed_is_unobserved_and_stray_stamps_are_set_aside(prepared, town, tmp_path):
    strays = town.status[:3].assign(time=pd.to_datetime(["1970-01-01 01:00", "2022-04-03 09:00", "2022-06-01 00:00"]))
    with pytest.warns(DistfuseWarning, match="2 report.*far from all the rest"):
        account = prepared(pd.concat([town.status.query("not '2022-03-30 08:00' < time < '2022-03-30 15:00'"), strays]))
    assert account["status"]["latest"] == "2022-04-03T00:00:00"
    assert counts_in(tmp_path / "city")["s0"]["2022-03-30 07:00":"2022-03-30 15:00"].index.hour.tolist() == [7, 15]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda status: status.assign(bikes=status["bikes"] - 3), "negative number of bicycles"),
        (lambda status: status.assign(time="soon"), "no readable time"),
        (lambda status: status.assign(station_id="x" + status["station_id"]), "another city"),
        (lambda status: status.replace({"station_id": {"s0": "x"}}).assign(docks=40), "another city"),
        (lambda status: status[:0], "no reports"),
        (lambda _: b'{"last_updated": 1700000000, "data": {"vehicles": [{"vehicle_id": "a"}]}}', "vehicle_status"),
        (lambda _: b'{"last_updated": 1700000000, "data": {"stations": []}}', "no stations"),
        (lambda status: next(snapshots(status)).encode(), "timezone"),
    ],
)
def test_bad_status_is_refused_by_its_cause(prepared, town, tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        prepared(change(town.status))
    assert not (tmp_path / "city").exists()


def test_trips_are_not_mixed_with_estimates(town, tmp_path):
    town.prepare(tmp_path / "city", trips=False)
    with pytest.raises(InputError, match="cannot be mixed"):
        town.prepare(tmp_path / "city", append=True)


def test_a_simulated_city_has_the_same_counts_with_and_without_status(tmp_path):
    for status in (True, False):
        simulate(tmp_path / str(status), stations=5, days=3, status=status)
    assert counts_in(tmp_path / "True").equals(counts_in(tmp_path / "False"))
    assert [describe(tmp_path / name)["latest_status"] for name in ("True", "False")] == ["2019-04-04T00:00:00", None]


@pytest.mark.parametrize("every", [None, "10min"])
def test_bostons_departures(shared_data, tmp_path, every):
    city = shared_data / "docks/boston-2021"
    status, true = (pd.read_parquet(city / f"{name}.parquet") for name in ("status", "departures"))
    if every:
        status = status.assign(time=status["time"].dt.ceil(every)).drop_duplicates(["station_id", "time"], keep="last")
    status.to_parquet(tmp_path / "status.parquet")
    account = prepare(None, tmp_path / "city", status=tmp_path / "status.parquet", stations=city / "stations.parquet")
    assert account["trips_counted"] == pytest.approx(true["count"].sum(), rel=0.1)


def test_lyfts_saved_feed(shared_data, tmp_path):
    account = prepare(None, tmp_path, status=shared_data / "docks/feeds/bay-wheels")
    last = pd.read_parquet(tmp_path / "status/reports").query("time == time.max()")
    assert (len(last), last["bikes"].sum(), (~last["renting"]).sum()) == (499, 5051, 23)
    assert account["status"]["latest"].startswith("2022-10-04T08:47") and describe(tmp_path)["estimated"]


def test_oslos_saved_feed_whose_station_table_is_older(shared_data, tmp_path):
    with pytest.warns(DistfuseWarning, match="status of 7 station"):
        account = prepare(None, tmp_path, status=shared_data / "docks/feeds/oslo", timezone="Europe/Oslo")
    assert account["stations"] == 261 - 7 and account["status"]["latest"].startswith("2023-06-13T08:4")


def test_an_analysts_archive(shared_data, tmp_path):
    options = {"status": shared_data / "docks/feeds/boston", "timezone": "America/New_York"}
    with pytest.warns(DistfuseWarning, match="where its stations are"):
        assert prepare(None, tmp_path, **options)["stations"] == 309
    account = prepare(None, tmp_path, stations=shared_data / "docks/boston-2021/stations.parquet", **options)
    assert account["status"]["reports_read"] == 123_060 and account["days"] == 28
