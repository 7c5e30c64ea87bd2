"""What feeds say in their optional fields, and in their vendors' own, both live and saved."""

import json
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distfuse import DistfuseWarning, InputError, collect, prepare
from distfuse.errors import collecting_warnings
from tests.support.feeds import FIRST_SECOND, FeedServer, run

DAY = 86_400
NAME = [{"text": "Park \ud83d", "language": "nb"}]
BY_TYPE = [{"vehicle_type_ids": ["1"], "count": 4}]
# The optional fields of versions 1 to 3 of the specification, each with a value that some version allows.
OPTIONAL = {
    "document": {"last_updated": FIRST_SECOND, "ttl": 0, "version": "2.3"},
    "system": {"system_id": "town", "timezone": "Europe/Oslo", "name": NAME, "languages": ["nb"], "email": "a@b.no"},
    "vehicle_type": {
        "vehicle_type_id": "1",
        "form_factor": "bicycle",
        "propulsion_type": "electric_assist",
        "name": NAME,
        "max_range_meters": 1e4,
        "return_constraint": "any_station",
    },
    "information": {
        "name": NAME,
        "short_name": "1.10",
        "lat": 59.9,
        "lon": 10.7,
        "address": "Park \ud83d",
        "cross_street": "Quay",
        "city": "Oslo",
        "region_id": "1",
        "post_code": "0150",
        "station_opening_hours": "24/7",
        "rental_methods": ["key"],
        "is_virtual_station": False,
        "station_area": {"type": "MultiPolygon", "coordinates": [[[[10.7, 59.9], [10.8, 59.9], [10.7, 60.0]]]]},
        "parking_type": "street_parking",
        "parking_hoop": True,
        "contact_phone": "+4712345678",
        "capacity": 10,
        "vehicle_capacity": {"1": 4},
        "vehicle_type_capacity": {"1": 4},
        "vehicle_types_capacity": BY_TYPE,
        "vehicle_docks_capacity": BY_TYPE,
        "is_valet_station": True,
        "is_charging_station": False,
        "rental_uris": {"web": "https://example.org"},
    },
    "status": {
        "vehicle_types_available": [{"vehicle_type_id": "1", "count": 3}],
        "num_bikes_disabled": 1,
        "num_vehicles_disabled": 1,
        "num_docks_available": 6,
        "vehicle_docks_available": BY_TYPE,
        "num_docks_disabled": 0,
        "is_installed": True,
        "is_renting": 1,
        "is_returning": False,
        "last_reported": "2023-11-14T23:13:20+01:00",
    },
}
WRONG = [
    None,
    True,
    "",
    "\udc00\x00",
    "9" * 400,
    -1,
    10**30,
    1e308,
    float("nan"),
    [],
    [None, 5, ["x"]],
    [{"text": None}, {"key": ["k"]}, {"count": "many", "vehicle_type_id": {}}],
    {},
    {"capacity": "x", "lat": [], "text": 1},
]


def some_of(part):
    fields = {name: st.just(right) | st.sampled_from(WRONG) for name, right in OPTIONAL[part].items()}
    return st.fixed_dictionaries({}, optional=fields)


@pytest.fixture(scope="module")
def lasting_feed():
    with FeedServer() as server:
        yield server


@given(st.data())
def test_no_optional_field_costs_a_snapshot_or_a_station(lasting_feed, data):
    def document(content):
        return data.draw(some_of("document")) | {"data": content}

    def stations(part, **required):
        return {"stations": [data.draw(some_of(part)) | {"station_id": key, **required} for key in ("a", "b\ud83d")]}

    feed = lasting_feed
    feed.list_feeds("system_information", "station_information", "station_status", "vehicle_types")
    feed.answers["/system_information"] = document(data.draw(some_of("system")))
    feed.answers["/vehicle_types"] = document({"vehicle_types": [data.draw(some_of("vehicle_type"))]})
    feed.answers["/station_information"] = document(stations("information"))
    feed.answers["/station_status"] = document(stations("status", num_bikes_available=3))
    with tempfile.TemporaryDirectory() as folder, collecting_warnings() as said:
        out = Path(folder, "feed")
        assert collect(feed.url, out, once=True)["snapshots"] == 1
        assert collect(feed.url, out, once=True)["stations"] == 2
        assert set(pd.read_parquet(out / "status")["bikes"]) == {3}
        assert pd.read_parquet(out / "stations.parquet")["station_id"].tolist() == ["a", "b\ufffd"]
        assert prepare(None, Path(folder, "city"), status=out, timezone="Europe/Oslo")["status"]["reports_read"] >= 2
    assert not [message for message in said if "could not be read" in message]


def test_no_content_ends_a_running_collector(tmp_path, monkeypatch):
    deep = b'{"data": {"stations": [{"station_id": "u9", "a": ' + b'{"a": ' * 990 + b"1" + b"}" * 991 + b"]}}"
    contents = [deep, *(json.dumps(wrong).encode() for wrong in WRONG), *({"data": wrong} for wrong in WRONG)]
    contents += [{"data": {"stations": [{"station_id": wrong, "num_bikes_available": wrong}]}} for wrong in WRONG]
    with FeedServer() as feed:
        changes = [{"/station_status": content} for content in contents]
        changes.append(lambda: feed.report([1, 2, 3, 4], FIRST_SECOND + 60))  # the new station renews the table
        changes += [{"/station_information": content} for content in contents]
        _, pauses = run(monkeypatch, feed, tmp_path / "feed", *changes)
    assert len(pauses) == len(changes) + 1
    assert pd.read_parquet(tmp_path / "feed/status").query("station_id == 'u3'")["bikes"].tolist() == [4]


VEHICLE_TYPES = [
    {"vehicle_type_id": "1", "form_factor": "bicycle", "propulsion_type": "human"},
    {"vehicle_type_id": "2", "form_factor": "cargo_bicycle", "propulsion_type": "electric_assist"},
    {"vehicle_type_id": "3", "form_factor": "scooter_standing", "propulsion_type": "electric"},
    {"vehicle_type_id": "4", "form_factor": "car", "propulsion_type": "combustion"},
]


def types(**counts):
    return {"vehicle_types_available": [{"vehicle_type_id": k.strip("_"), "count": n} for k, n in counts.items()]}


@pytest.fixture(params=["collected", "saved"])
def prepared(request, tmp_path):
    """From snapshots ten minutes apart, each a list of the stations' records. Gives the account and the reports."""

    def prepare_from(*snapshots, information=({},) * 4, **options):
        out = tmp_path / "feed"
        with FeedServer() as feed:
            feed.list_feeds("system_information", "station_information", "station_status", "vehicle_types")
            feed.answers["/vehicle_types"] = feed.document({"vehicle_types": VEHICLE_TYPES})
            feed.list_stations(len(information))
            for station, more in zip(
                feed.answers["/station_information"]["data"]["stations"], information, strict=True
            ):
                station |= more
            for step, records in enumerate(snapshots):
                stations = [{"station_id": f"u{at}"} | record for at, record in enumerate(records)]
                feed.answers["/station_status"] = feed.document({"stations": stations}, FIRST_SECOND + 600 * step)
                if request.param == "collected":
                    collect(feed.url, out, once=True)
                    continue
                (out / str(step)).mkdir(parents=True, exist_ok=True)
                for path, answer in feed.answers.items():
                    (out / str(step) / f"{path[1:].removesuffix('.json')}.json").write_text(json.dumps(answer))
        account = prepare(None, tmp_path / "city", status=out, **options)
        reports = pd.read_parquet(tmp_path / "city/status/reports").astype({"station_id": str, "docks": float})
        assert account["status"]["reports_read"] == len(reports) + sum(account["status"]["dropped"].values())
        return account, reports.fillna({"docks": -1})

    return prepare_from


FLEETS = [
    {"num_bikes_available": 9} | types(_1=3, _2=2, _3=3, _4=1),  # the standard's total has every vehicle
    {"num_bikes_available": 5} | types(_1=3, _2=2, _3=4),  # this one leaves the scooters out
    {"num_bikes_available": 0} | types(_1=3, _2=2, unlisted=0),
    {"num_vehicles_available": 5} | types(mechanical=3, ebike=2),
    {"num_bikes_available": 5, "num_ebikes_available": 2, "num_scooters_available": 4} | types(x=3, y=2),
    {"numBikesAvailable": 5, "num_bikes_available_types": [{"mechanical": 3}, {"ebike": 2}]},
    {"num_bikes_available": "5", "num_bikes_available_types": {"electric": 2, "smart": 1, "classic": 2}},
]


@pytest.mark.parametrize(("vehicles", "bikes"), [(None, 5), ("electric", 2), ("classic", 3)])
def test_bicycles_by_kind(prepared, vehicles, bikes):
    _, reports = prepared(FLEETS, information=[{}] * len(FLEETS), vehicles=vehicles)
    assert reports["bikes"].tolist() == [bikes] * len(FLEETS)


def test_a_kind_is_refused_if_the_feed_does_not_tell_it(prepared):
    with pytest.raises(InputError, match="how many of their bicycles are electric"):
        prepared([{"num_bikes_available": 0}, {"num_bikes_available": 3}], vehicles="electric")


def test_an_append_remembers_the_kind(prepared, tmp_path):
    prepared(FLEETS[:4], vehicles="electric")
    with pytest.raises(InputError, match="made with `vehicles` electric"):
        prepare(None, tmp_path / "city", status=tmp_path / "feed", append=True, vehicles="classic")
    (tmp_path / "later.csv").write_text("station_id,time,bikes,ebikes,docks\nu0,2023-11-14 23:30,7,4,3\n")
    prepare(None, tmp_path / "city", status=tmp_path / "later.csv", append=True)
    assert pd.read_parquet(tmp_path / "city/status/reports").query("station_id == 'u0'")["bikes"].tolist() == [2, 4]


def test_a_station_of_cars_is_none_of_ours(prepared):
    account, _ = prepared([FLEETS[0], {"num_bikes_available": 2} | types(_4=2)])
    assert (account["stations"], account["status"]["dropped"]) == (1, {"no_bicycles": 1})


def test_stations_that_cannot_be_full(prepared):
    information = [
        {"is_virtual_station": True, "capacity": 8},
        {"is_valet_station": "true", "capacity": 8},
        {"is_virtual_station": False},
        {"capacity": 20},
        {"capacity": 20},
        {"capacity": 8},
        {"capacity": 8},
    ]

    def snapshot(bikes):
        docks = [{"num_docks_available": number} for number in (8 - bikes, 8 - bikes, 0, 0)]
        docks += [{}, {"num_docks_available": 1, "valet": {"active": True}}]
        full = {"num_bikes_available": 8, "num_docks_available": 0}
        return [*({"num_bikes_available": bikes} | record for record in docks), full]

    _, reports = prepared(snapshot(8), snapshot(4), information=information)
    assert reports["docks"].tolist() == [-1] * 12 + [0, 0]


def test_a_station_that_takes_no_returns_has_no_free_docks(prepared):
    record = {"num_bikes_available": 3, "num_docks_available": 5}
    _, reports = prepared([record | {"is_returning": flag} for flag in (False, 0, True, None)])
    assert reports["docks"].tolist() == [0, 0, 5, 5]


def test_a_station_that_has_long_been_silent_is_not_known_to_be_empty(prepared):
    ages = [0, DAY, 5 * DAY, FIRST_SECOND]  # the last is a feed's way to say that it does not know
    snapshot = [
        {"num_bikes_available": 0, "num_docks_available": 9, "last_reported": FIRST_SECOND - age} for age in ages
    ]
    with pytest.warns(DistfuseWarning, match="last heard from.*: u2.$"):
        account, reports = prepared(snapshot)
    assert reports["station_id"].tolist() == ["u0", "u1", "u3"] and account["status"]["dropped"] == {"stale_report": 1}


def test_a_bicycle_that_is_reported_broken_has_not_departed(prepared, tmp_path):
    # From 23:13: two are reported, one leaves, one is repaired, and the other is taken to the workshop.
    stocks = [(6, 0)] * 6 + [(4, 2), (3, 2), (4, 1), (4, 0)] + [(4, 0)] * 3
    prepared(*([{"num_bikes_available": b, "num_bikes_disabled": d, "num_docks_available": 9}] for b, d in stocks))
    hours = pd.read_parquet(tmp_path / "city/status/hours")
    assert hours[["departures", "arrivals", "brought", "taken"]].sum().tolist() == [1, 0, 0, 0]


def test_what_cannot_be_had_later_is_recorded(tmp_path):
    record = {"station_id": 7, "num_docks_available": 4, "num_bikes_disabled": 1, "num_docks_disabled": 2}
    record |= {"is_returning": 0, "last_reported": FIRST_SECOND - 20}
    with FeedServer() as feed:
        feed.list_feeds("system_information", "station_information", "station_status", "vehicle_types")
        feed.answers["/vehicle_types"] = feed.document({"vehicle_types": VEHICLE_TYPES})
        feed.answers["/station_status"] = feed.document({"stations": [record | FLEETS[0]]})
        feed.answers["/station_information"] = feed.document({"stations": [{"station_id": 7, "stationCode": "16107"}]})
        collect(feed.url, tmp_path, once=True)
    assert pd.read_parquet(tmp_path / "status").iloc[0].to_dict() == {
        "station_id": "7",
        "time": pd.Timestamp("2023-11-14 23:13:20", tz="Europe/Oslo"),
        "bikes": 5,
        "docks": 4,
        "renting": True,
        "returning": False,
        "ebikes": 2,
        "other_vehicles": 4,
        "bikes_disabled": 1,
        "docks_disabled": 2,
        "last_reported": pd.Timestamp("2023-11-14 23:13:00", tz="Europe/Oslo"),
        "vehicle_types": '{"1": 3, "2": 2, "3": 3, "4": 1}',
    }
    assert pd.read_parquet(tmp_path / "stations.parquet")["stationCode"].tolist() == ["16107"]


def test_what_a_feed_lacks_for_a_while_is_not_lost(tmp_path):
    out = tmp_path / "feed"
    with FeedServer() as feed:
        feed.answers["/station_status"] = feed.document({"stations": [{"station_id": "u0"} | FLEETS[0]]})
        collect(feed.url, out, once=True)
        feed.answers["/station_information"]["data"]["stations"][0] |= {"name": None, "lat": None}
        collect(feed.url, out, once=True)
        (tmp_path / "vehicle_types.json").write_text(json.dumps(feed.document({"vehicle_types": VEHICLE_TYPES})))
    assert pd.read_parquet(out / "stations.parquet").loc[0, ["name", "lat"]].tolist() == ["Square 0", 59.9]
    prepare(None, tmp_path / "city", status=[out, tmp_path / "vehicle_types.json"], vehicles="classic")
    assert pd.read_parquet(tmp_path / "city/status/reports")["bikes"].tolist() == [3]
