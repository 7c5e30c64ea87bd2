"""Up to when a dataset is complete, with and without --until."""

import json

import pandas as pd
import pytest

from distfuse import DistfuseWarning, InputError
from tests.support.trips import between, make_trips

TRIPS = make_trips()
T = pd.Timestamp


@pytest.fixture
def span(prepared, written):
    """The account, the first hour, and the hour after the last."""

    def span(trips, **options):
        account, _ = prepared(trips.to_csv(index=False), **options)
        times = written("counts")["time"]
        assert T(account["until"]) == times.max() + pd.Timedelta(hours=1)
        return account, times.min(), T(account["until"])

    return span


@pytest.mark.parametrize(
    ("cut", "end"),
    [
        ("04-01 18:05", "04-01 18:00"),
        ("04-01 18:00", "04-01 18:00"),
        ("04-01 08:35", "04-01 08:00"),
        ("04-02", "04-02"),
    ],
)
def test_an_hour_counts_only_once_it_has_ended(span, cut, end):
    trips = between(TRIPS, "2022", f"2022-{cut}")
    account, first, found = span(trips)
    assert (first, found) == (T("2022-03-28"), T(f"2022-{end}"))
    assert account["dropped"].get("unfinished_hour", 0) == (trips["started_at"] >= found).sum()


@pytest.mark.parametrize(("first", "end"), [("03-29 14:00", "03-30 14:00"), ("03-29 17:00", "03-29 18:00")])
def test_a_window_says_nothing_of_the_rest_of_its_days(span, first, end):
    assert span(between(TRIPS, f"2022-{first}", f"2022-{end}"))[1:] == (T(f"2022-{first}"), T(f"2022-{end}"))


def test_the_edges_of_a_gap_are_unobserved_too(span, written):
    span(TRIPS.drop(between(TRIPS, "2022-03-29 12:00", "2022-03-31 12:00").index))
    assert not written("counts")["time"].between("2022-03-29 12:00", "2022-03-31 11:00").any()


@pytest.mark.parametrize(
    ("until", "end"),
    [("2022-03-30T09:59", "09:00"), ("2022-03-30 15:00", "15:00"), (T("2022-03-30 17:00", tz="UTC"), "13:00")],
)
def test_until_gives_whole_hours_whatever_the_trips_show(span, until, end):
    trips = between(TRIPS, "2022", "2022-03-30 12:00")
    account, _, found = span(trips, until=until, timezone="America/New_York")
    assert found == T(f"2022-03-30 {end}") and account["trips_counted"] == (trips["started_at"] < found).sum()


@pytest.mark.parametrize(
    ("until", "message"),
    [("noon", "is not a time"), ("now", "time zone"), ("2222-01-01", "in the future"), ("2020-01-01", "Every trip")],
)
def test_a_bad_until_is_refused(span, until, message):
    with pytest.raises(InputError, match=message):
        span(TRIPS, until=until)


@pytest.mark.parametrize(
    "stamps", [["2022-05-02 10:00"], ["1970-01-01", "2022-04-09", "2099-01-01"], ["2022-04-01 19:30"]]
)
def test_stray_stamps_are_set_aside(span, stamps):
    trips = between(TRIPS, "2022", "2022-04-01 09:00")
    strays = TRIPS[-len(stamps) :].assign(started_at=pd.to_datetime(stamps, format="ISO8601"))
    with pytest.warns(DistfuseWarning, match="stamped far from all the rest"):
        account, first, end = span(pd.concat([trips, strays]))
    assert (first, end) == (T("2022-03-28"), T("2022-04-01 09:00")) and account["dropped"] == {
        "stray_time": len(stamps)
    }


def test_the_first_trip_after_the_usual_night_is_no_stray(span):
    by_day = TRIPS[TRIPS["started_at"].dt.hour.between(7, 19)]
    morning = between(by_day, "2022-04-01", "2022-04-02")[:1]
    assert "stray_time" not in span(pd.concat([between(by_day, "2022", "2022-04-01"), morning]))[0]["dropped"]


def test_the_zone_is_stored(span, tmp_path):
    span(TRIPS, timezone="Europe/Paris")
    assert json.loads((tmp_path / "out/dataset.json").read_text())["timezone"] == "Europe/Paris"


def test_a_station_has_no_zeros_outside_its_dates(span, written):
    table = "id,lat,lon,Opening date,closed\n" + "".join(f"s{n},40.7{n},-74,,\n" for n in range(6))
    span(TRIPS, stations=table + "late,40.8,-74,30/03/2022,\nold,40.81,-74,14/01/2015,2022-03-29\n")
    times = written("counts").groupby("station_id")["time"]
    assert (times.min()["late"], times.max()["old"]) == (T("2022-03-30"), T("2022-03-28 23:00"))
    with pytest.raises(InputError, match="'soon' in 'closed' is not a day"):
        span(TRIPS, stations=table + "a,40.8,-74,,2022-03-29\nb,40.8,-74,,2022-03-29\nc,40.81,-74,,soon\n")
