"""Archives of status in the shapes that people keep them, each of which must give the same reports."""

import json

import pandas as pd
import pytest

from distfuse import DistfuseWarning, InputError, describe, prepare
from distfuse.data.dataset import Dataset
from distfuse.errors import collecting_warnings
from tests.support.docks import hours_in, make_town
from tests.support.trips import counts_in

ZONE = "America/New_York"
TOWN = make_town(days=1, stations=4, minutes=10)
STATUS = TOWN.status.query("'2022-03-21 06:00' <= time <= '2022-03-21 11:00'").drop(columns="renting")
STATUS = STATUS.reset_index(drop=True)
SECONDS = STATUS["time"].dt.tz_localize(ZONE).map(pd.Timestamp.timestamp).astype(int)


@pytest.fixture
def prepared(tmp_path):
    """Gives the account, the stored reports and the warnings, and checks that every report is accounted for."""

    def run(status, stations=TOWN.stations, **options):
        file = tmp_path / "status.txt"
        file.write_text(status if isinstance(status, str) else status.to_csv(index=False), encoding="utf-8")
        if stations is not None:
            stations.to_csv(tmp_path / "stations.csv", index=False)
            options["stations"] = tmp_path / "stations.csv"
        with collecting_warnings() as said:
            account = prepare(None, tmp_path / "city", status=file, timezone=ZONE, **options)["status"]
        reports = pd.read_parquet(tmp_path / "city/status/reports").astype({"station_id": str})
        assert options.get("append") or account["reports_read"] == len(reports) + sum(account["dropped"].values())
        return account, reports, "\n".join(said)

    return run


def assert_all_there(reports):
    pd.testing.assert_frame_equal(reports[list(STATUS)], STATUS, check_dtype=False)


def by_kind():
    classic = STATUS.assign(bikes=STATUS["bikes"] - STATUS["bikes"] // 3, bike_type="classic_bike")
    electric = STATUS.assign(bikes=STATUS["bikes"] // 3, bike_type="electric_bike")
    return pd.concat([classic, STATUS.assign(bikes=2, bike_type="scooter"), electric])


def in_two_columns():
    return STATUS.drop(columns="bikes").assign(ebike=STATUS["bikes"] // 3, mechanical=STATUS.eval("bikes - bikes // 3"))


def in_one_cell():
    listings = [str([{"mechanical": bikes - bikes // 3}, {"ebike": bikes // 3}]) for bikes in STATUS["bikes"]]
    return STATUS.assign(num_bikes_available_types=listings)


def records(status):
    return status.assign(time=status["time"].astype(str)).to_dict("records")


def snapshots(wrap, names=("station_id", "num_bikes_available", "num_docks_available")):
    """`wrap` makes a document of a snapshot's second and its stations."""
    groups = STATUS.drop(columns="time").set_axis(list(names), axis=1).groupby(SECONDS)
    return [wrap(second, stations.to_dict("records")) for second, stations in groups]


def lines(documents):
    return "\n".join(map(json.dumps, documents))


def heard_at(second, stations):
    return [station | {"last_reported": second - 7 * at} for at, station in enumerate(stations)]


SHAPES = {
    "a capacity called bike_stands": (STATUS.drop(columns="docks").assign(bike_stands=12), {}, "taken as the capacity"),
    "both under plain names": (STATUS.rename(columns={"docks": "NbEmptyDocks"}).assign(NbDocks=12), {}, None),
    "free docks under an unknown name": (STATUS.rename(columns={"docks": "bemp"}).assign(tot=12), {}, "'bemp'"),
    "bicycles alone": (STATUS.drop(columns="docks"), {}, "capacity less its bicycles"),
    "bicycles in two columns": (in_two_columns(), {}, None),
    "two named columns": (
        in_two_columns().rename(columns={"ebike": "a", "mechanical": "b"}),
        {"status_column": ["bikes=a", "bikes=b"]},
        None,
    ),
    "a row for each kind": (by_kind(), {}, None),
    "and a row of totals": (pd.concat([by_kind(), STATUS.assign(bike_type="Total")]), {}, None),
    "a capacity beside the bicycles": (STATUS.drop(columns="docks").assign(capacity=12), {}, "less the bicycles"),
    "a column of minima": (STATUS.assign(min=7), {}, None),
    "the minute apart": (
        STATUS.drop(columns="time").assign(
            date=STATUS["time"].dt.date, hour=STATUS["time"].dt.hour, minute=STATUS["time"].dt.minute
        ),
        {},
        None,
    ),
    "a column for each part of the time": (
        STATUS.drop(columns="time").assign(
            **{part: getattr(STATUS["time"].dt, part) for part in ("year", "month", "day", "hour", "minute")}
        ),
        {},
        None,
    ),
    "a time under an unknown name": (STATUS.rename(columns={"time": "mday"}), {}, None),
    "plain times in UTC": (STATUS.assign(time=pd.to_datetime(SECONDS, unit="s")), {"status_timezone": "UTC"}, None),
    "in French": (STATUS.set_axis(["Station", "Horodatage", "Vélos disponibles", "Places libres"], axis=1), {}, None),
    "JSON records": (json.dumps(records(STATUS), indent=1), {}, None),
    "JSON lines": (lines(records(STATUS)), {}, None),
    "a list of records on each line": (lines(records(rows) for _, rows in STATUS.groupby("time")), {}, None),
    "a list of snapshots": (
        json.dumps(snapshots(lambda second, stations: {"last_updated": second, "data": {"stations": stations}})),
        {},
        None,
    ),
    "another key for the feed's time": (
        lines(snapshots(lambda second, stations: {"lastUpdatedOther": second, "data": {"stations": stations}})),
        {},
        None,
    ),
    "snapshots inside the archivist's records": (
        lines(
            snapshots(lambda second, stations: {"fetched_at": 1000 * second, "body": {"data": {"stations": stations}}})
        ),
        {},
        None,
    ),
    "only the stations' own times": (
        lines(snapshots(lambda second, stations: {"data": {"stations": heard_at(second, stations)}})),
        {},
        None,
    ),
    "a feed's time that stands still": (
        lines(
            snapshots(
                lambda second, stations: {
                    "last_updated": int(SECONDS.min()),
                    "data": {"stations": heard_at(second, stations)},
                }
            )
        ),
        {},
        "`last_updated` stands still",
    ),
    "snapshots that are no GBFS": (
        lines(
            snapshots(
                lambda second, stations: {"timestamp": second, "network": {"stations": stations}},
                ("id", "free_bikes", "empty_slots"),
            )
        ),
        {},
        None,
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_reports(prepared, shape):
    status, options, warning = SHAPES[shape]
    account, reports, said = prepared(status, **options)
    assert_all_there(reports)
    assert not account["dropped"] and (warning in said if warning else not said)


@pytest.mark.parametrize("status", [by_kind(), in_two_columns(), in_one_cell()])
def test_one_kind_of_bicycle_from_a_table(prepared, status):
    assert prepared(status, vehicles="electric")[1]["bikes"].tolist() == (STATUS["bikes"] // 3).tolist()


@pytest.mark.parametrize(
    "shape", ["a capacity called bike_stands", "free docks under an unknown name", "bicycles alone"]
)
def test_an_append_of_one_snapshot_is_read_as_the_first_files_were(prepared, shape):
    status = SHAPES[shape][0]
    is_last = status["time"] == status["time"].max()
    prepared(status[~is_last])
    _, reports, said = prepared(status[is_last], stations=None, append=True)
    assert_all_there(reports)
    assert not said


def test_one_snapshot_whose_docks_are_the_listed_capacities(prepared):
    first = STATUS.groupby("station_id").head(1)
    assert prepared(first.assign(docks=12))[1]["docks"].tolist() == first["docks"].tolist()


def test_bicycles_alone_without_capacities_are_never_full(prepared):
    _, reports, said = prepared(STATUS.drop(columns="docks"), TOWN.stations.drop(columns="capacity"))
    assert reports["docks"].isna().all() and "never full: s0, s1, s2, s3" in said


@pytest.mark.parametrize(
    ("yes", "no"), [("OUI", "NON"), ("IN_SERVICE", "MAINTENANCE"), ("Sí", "Cerrada"), ("1.0", "0")]
)
def test_words_for_out_of_service(prepared, yes, no):
    is_open = STATUS["station_id"] != "s1"
    _, reports, said = prepared(STATUS.assign(status=is_open.map({True: yes, False: no})))
    assert reports["renting"].equals(is_open) and not said


def test_words_that_are_not_known_are_named(prepared):
    status = STATUS.assign(status=(STATUS["station_id"] != "s1").map({True: "grön", False: "röd"}))
    assert "taken as in service: grön, röd" in prepared(status)[2]
    _, reports, said = prepared(status, not_renting="RÖD")
    assert set(reports.query("not renting")["station_id"]) == {"s1"} and not said


def test_every_report_that_is_left_out_is_counted(prepared):
    extra = [STATUS[:5].assign(bikes=99), STATUS[5:8], STATUS[:2].assign(station_id="elsewhere")]
    account, reports, said = prepared(pd.concat([*extra, STATUS]))
    assert_all_there(reports)
    assert account["dropped"] == {"same_time": 5, "duplicate": 3, "unknown_station": 2}
    assert "same station and time" in said


def test_one_column_for_each_other_role(prepared):
    with pytest.raises(InputError, match="two columns for the station"):
        prepared(STATUS, status_column=["station=station_id", "station=docks"])


def test_hours_on_a_twelve_hour_clock(prepared):
    times = pd.date_range("2022-03-21", periods=24, freq="h")
    status = pd.DataFrame({"dock_id": "s0", "date": times.date, "hour": (times.hour - 1) % 12 + 1, "avail_bikes": 3})
    status = status.assign(pm=(times.hour >= 12) * 1, avail_docks=9)
    assert prepared(status, status_column="station=dock_id")[1]["time"].sort_values().tolist() == times.tolist()
    with pytest.raises(InputError, match="days without hours"):
        prepared(status.drop(columns="hour"), status_column="station=dock_id")


def test_a_flag_that_means_closed(prepared):
    is_locked = STATUS["station_id"] == "s1"
    assert prepared(STATUS.assign(locked=is_locked))[1]["renting"].equals(~is_locked)
    assert "No report of status says" in prepared(STATUS.assign(status=0))[2]


@pytest.mark.parametrize(("column", "usual", "offline"), [("docks", 9, 0), ("docks", 9, None), ("capacity", 12, 0)])
def test_the_zeros_of_an_offline_station_are_no_trips(prepared, tmp_path, column, usual, offline):
    is_offline = STATUS["time"].dt.minute == 30
    docks = is_offline.map({True: offline, False: usual})
    prepared(STATUS.drop(columns="docks").assign(bikes=3 * ~is_offline, **{column: docks}))
    hours = hours_in(tmp_path / "city").dropna()
    assert set(hours["minutes"]) == {50} and not hours[["departures", "arrivals", "minutes_empty"]].any(axis=None)


def test_a_table_of_status_describes_its_stations(prepared, tmp_path):
    status = STATUS.merge(TOWN.stations.assign(capacity=14))
    place = status.pop("lat").astype(str) + ", " + status.pop("lon").astype(str)
    prepared(status.assign(coordinates=place), stations=None)
    stations = Dataset.open(tmp_path / "city").stations[list(TOWN.stations)]
    pd.testing.assert_frame_equal(stations, TOWN.stations.assign(capacity=14), check_dtype=False)


@pytest.mark.parametrize("stations", [None, TOWN.stations[["station_id", "name"]]])
def test_stations_without_coordinates_can_get_them_later(prepared, tmp_path, stations):
    _, reports, said = prepared(STATUS, stations)
    assert_all_there(reports)
    assert "no maps" in said and describe(tmp_path / "city")["stations"] == 4
    before = counts_in(tmp_path / "city")
    prepared(STATUS, append=True)
    assert counts_in(tmp_path / "city").equals(before)
    assert Dataset.open(tmp_path / "city").stations["lat"].tolist() == TOWN.stations["lat"].tolist()


def test_trips_and_status_without_coordinates(tmp_path):
    TOWN.trips.to_csv(tmp_path / "trips.csv", index=False)
    STATUS.to_csv(tmp_path / "status.csv", index=False)
    with pytest.warns(DistfuseWarning, match="no maps"):
        prepare(tmp_path / "trips.csv", tmp_path / "city", status=tmp_path / "status.csv")
    assert_all_there(pd.read_parquet(tmp_path / "city/status/reports").astype({"station_id": str}))


def test_a_saved_time_zone_that_does_not_exist_is_named(tmp_path):
    (feed := tmp_path / "feed").mkdir()
    (feed / "system_information.json").write_text(json.dumps({"data": {"timezone": "Eastern Time"}}))
    (feed / "status.jsonl").write_text(SHAPES["another key for the feed's time"][0])
    with pytest.raises(InputError, match="'Eastern Time', which does not exist"):
        prepare(None, tmp_path / "city", status=feed)
