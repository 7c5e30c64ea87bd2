"""Counting only some rows, with --where and --vehicles."""

import pandas as pd
import pytest

from distfuse import DistfuseWarning, InputError

HEADER = (
    "ride_id,rideable_type,started_at,ended_at,start_station_id,start_station_name,end_station_id,"
    "start_lat,start_lng,rider,zone\n"
)
HOURS_PER_DAY = pd.date_range("2024-06-03", periods=72, freq="h")


def trips(*days):
    """Each hour, a casual rider leaves station 2. Members leave station 1 at 8 and 9, but not on the 4th or 6th."""
    rows = []
    for day in days:
        for hour in range(24):
            times = f"2024-06-{day:02} {hour:02}:58:11,2024-06-{day:02} {hour:02}:59:30"
            rows.append(f"c{day}-{hour},classic_bike,{times},2,Quay,1,40.71,-74.0,casual,2\n")
            if day % 2 and hour in (8, 9):
                kind = "electric_bike" if hour == 8 else "docked_bike"
                rows.append(f"m{day}-{hour},{kind},{times},1,Mill,2,40.70,-74.0, Member ,1.0\n")
    return HEADER + "".join(rows)


def test_a_selection_keeps_the_stations_and_hours_of_the_whole_system(prepared, written):
    account, counts = prepared(trips(3, 4, 5, 6), where="rider=member")
    assert counts == {("1", f"06-0{day} 0{hour}"): 1 for day in (3, 5) for hour in (8, 9)}
    assert account["dropped"] == {"not_selected": 96}
    assert len(written("counts")) == 2 * 96
    assert written("stations.parquet")[["name", "lat"]].to_numpy().tolist() == [["Mill", 40.70], ["Quay", 40.71]]


@pytest.mark.parametrize(
    ("options", "counted"),
    [
        ({"where": ["zone=1"]}, 2),
        ({"where": ["Rider = MEMBER", "rider=casual"]}, 26),
        ({"where": ["rider=member", "rideable_type=classic_bike", "rideable_type=docked_bike"]}, 1),
        ({"vehicles": "electric"}, 1),
        ({"vehicles": "classic"}, 25),
        ({"vehicles": "classic", "where": ["rider=member"]}, 1),
        ({"vehicles": "electric", "where": ["rideable_type=classic_bike"]}, 24),
    ],
)
def test_values_are_alternatives_and_columns_are_conditions(prepared, options, counted):
    account, _ = prepared(trips(3), **options)
    assert (account["trips_read"], account["trips_counted"]) == (26, counted)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"where": ["rider"]}, "needs a column and a value"),
        ({"where": ["age=3"]}, "names the column 'age', but .* has ride_id"),
        ({"where": ["rider=member", "rider=a=b"]}, "'a=b' .* include 'Member', 'casual'"),
        ({"where": ["rider=casual", "zone=1"]}, "No trip meets all"),
    ],
)
def test_a_rule_that_cannot_be_met_is_refused(prepared, options, said):
    with pytest.raises(InputError, match=said):
        prepared(trips(3), **options)


@pytest.mark.parametrize("arrivals", [False, True])
def test_appends_remember_the_selection_and_agree_with_one_prepare(prepared, written, arrivals):
    account, counts = prepared({"a.csv": trips(3, 4, 5), "b.csv": trips(5, 6)}, vehicles="electric", arrivals=arrivals)
    assert counts == {("2" if arrivals else "1", f"06-0{day} 08"): 1 for day in (3, 5)}
    assert account["dropped"]["duplicate"] == 1
    at_once = written("counts")

    prepared(trips(3), vehicles="electric", arrivals=arrivals)
    assert prepared(trips(4), append=True)[0]["dropped"] == {"not_selected": 24}
    assert prepared(trips(3, 5), append=True)[0]["dropped"] == {"not_selected": 50, "duplicate": 1}
    prepared(trips(6), append=True)
    pd.testing.assert_frame_equal(written("counts"), at_once)


def test_vehicles_of_an_unknown_kind_are_left_out_and_named(prepared):
    text = trips(3).replace("docked_bike", "X9").replace("classic_bike", "electric_scooter")
    with pytest.warns(DistfuseWarning, match="kind is unknown.*: 'X9'. "):
        assert prepared(text, vehicles="electric")[0]["trips_counted"] == 1
    with pytest.raises(InputError, match="no trip is known to be on one. The files have 'X9', 'electric_bike'"):
        prepared(text, vehicles="classic")


def test_a_file_without_kinds_is_counted_whole(prepared):
    with pytest.warns(DistfuseWarning, match="all of its trips are counted.*where"):
        assert prepared(trips(3).replace("rideable_type", "colour"), vehicles="electric")[0]["trips_counted"] == 26


def test_the_propulsion_decides_beside_a_general_type(prepared):
    text = trips(3).replace(",zone", ",propulsion_type").replace(",1.0", ",electric_assist")
    assert prepared(text, vehicles="electric")[0]["trips_counted"] == 2


def test_totals_with_only_other_rows_are_zeros(prepared, written):
    rows = [f"{time},A,casual,{30 + time.hour % 5}\n" for time in HOURS_PER_DAY]
    rows += [f"{time},A,member,{40 + time.hour % 7}\n" for time in HOURS_PER_DAY if time.day != 4]
    prepared("time,station,rider,count\n" + "".join(rows), where="rider=member")
    assert written("counts")["count"].tolist() == [0 if time.day == 4 else 40 + time.hour % 7 for time in HOURS_PER_DAY]


def test_an_absent_total_is_unobserved_where_the_selected_rows_have_their_zeros(prepared, written):
    rows = [f"{time},A,walk,{30 + time.hour % 5}\n" for time in HOURS_PER_DAY]
    rows += [f"{time},A,bike,{time.hour % 7}\n" for time in HOURS_PER_DAY if time.day != 4]
    prepared("time,station,mode,count\n" + "".join(rows), where="mode=bike")
    assert written("counts")["time"].tolist() == [time for time in HOURS_PER_DAY if time.day != 4]


def test_a_column_for_each_counter_beside_a_direction(prepared, written):
    rows = [
        f"{time},{way},{way + time.hour % 3},{way * 10 + time.hour % 4}\n" for time in HOURS_PER_DAY for way in (1, 2)
    ]
    prepared("time,direction,Alder,Birch\n" + "".join(rows), where="direction=2")
    assert written("counts").groupby("station_id")["count"].sum().to_dict() == {"Alder": 216, "Birch": 1548}


def test_where_neither_hides_nor_contradicts_the_kind(prepared):
    trips = "started_at,station_id,rider,rideable_type\n2023-06-13 08:10:11,1,member,classic_bike\n"
    with pytest.warns(DistfuseWarning, match="asks for 'classic_bike'"):
        prepared(trips, vehicles="electric", where="rideable_type=classic_bike")
    with pytest.warns(DistfuseWarning, match="no column for the kind"):
        prepared(trips.replace("rideable_type", "note"), vehicles="electric", where="rider=member")
