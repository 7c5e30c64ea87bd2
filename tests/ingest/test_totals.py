"""Counter networks, and other files of totals."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from distfuse import DistfuseWarning, InputError

STATIONS = "id,name,lat,lon\n1,Quay North,48.85,2.33\n2,Quay South,48.85,2.33\n3,Ring Road,48.86,2.34\n"


def totals(freq="h", days=3):
    times = pd.date_range(
        "2022-05-16",
        periods=days * pd.Timedelta("1D") // pd.Timedelta(pd.tseries.frequencies.to_offset(freq)),
        freq=freq,
    )
    table = pd.DataFrame({"sensor_id": np.repeat([1, 2, 3], len(times)), "time": np.tile(times, 3)})
    return table.assign(count=np.random.default_rng(0).integers(30, 90, len(table)))


def by_hour(table):
    sums = table.groupby([table["sensor_id"].astype(str), table["time"].dt.strftime("%m-%d %H")])["count"].sum()
    return sums[sums > 0].to_dict()


def by_fare(table):
    return pd.concat([table.assign(fare=fare, count=table["count"] // share) for fare, share in (("a", 1), ("b", 7))])


@pytest.mark.parametrize(
    "table", [totals(), totals("15min"), by_fare(totals()), by_fare(totals()).sample(frac=0.7, random_state=0)]
)
def test_rows_at_regular_steps_are_never_trips(prepared, table):
    assert prepared(table.rename(columns={"count": "riders"}).to_csv(index=False), stations=STATIONS)[1] == by_hour(
        table
    )
    unknown = table.rename(columns={"count": "tapsIn"}).to_csv(index=False)
    with pytest.raises(InputError, match="regular steps.*perhaps tapsIn"):
        prepared(unknown, stations=STATIONS)
    assert prepared(unknown, stations=STATIONS, count_column="tapsIn")[1] == by_hour(table)
    assert prepared(unknown, stations=STATIONS, count_column="none")[0]["trips_counted"] == len(table)


def test_trips_with_rounded_times_are_still_trips(prepared):
    trips = totals("15min").sample(400, replace=True, random_state=0).rename(columns={"count": "duration"})
    assert prepared(trips.to_csv(index=False), stations=STATIONS)[1] == by_hour(trips.assign(count=1))


def test_totals_of_several_hours_are_refused(prepared):
    with pytest.raises(InputError, match="totals every 4 hours"):
        prepared(totals("4h").to_csv(index=False), stations=STATIONS)


@pytest.mark.parametrize("table", [totals(), by_fare(totals("15min"))])
def test_repeated_rows_count_once(prepared, table):
    with pytest.warns(DistfuseWarning, match="repeats 20 rows of totals"):
        account, counts = prepared(pd.concat([table, table[30:50]]).to_csv(index=False), stations=STATIONS)
    assert counts == by_hour(table) and account["dropped"] == {"duplicate": table["count"][30:50].sum()}


def test_two_directions_with_the_same_count_by_chance_are_both_kept(prepared):
    both = pd.concat([totals(), totals().assign(count=50)])
    with pytest.warns(DistfuseWarning, match="They are added"):
        assert prepared(both.to_csv(index=False), stations=STATIONS)[1] == by_hour(both)


def test_files_of_totals_that_overlap(prepared):
    table = totals()
    files = {f"{n}.csv": table[table["time"].dt.day.isin([n, n + 1])].to_csv(index=False) for n in (16, 17)}
    assert prepared(files, stations=STATIONS)[1] == by_hour(table)


@pytest.mark.parametrize(
    "names",
    [["1", "002", "3"], ["QUAY NORTH", "Quay south", "Ring Road"], ["1 Quay North", "2 Quay South", "3 Ring Road"]],
)
def test_a_column_for_each_counter(prepared, names):
    table = totals()
    wide = table.pivot(index="time", columns="sensor_id", values="count").set_axis(names, axis=1)
    hours = wide.index
    wide = wide.assign(Total=wide.sum(axis=1), Year=2022, Elsewhere=1).reset_index(drop=True)
    wide = pd.concat([pd.DataFrame({"Date": hours.date, "Time": hours.strftime("%-H:00-%-H:59")}), wide], axis=1)
    account, counts = prepared(wide.to_csv(index=False), stations=STATIONS)
    assert list(counts.values()) == table["count"].tolist() and account["dropped"] == {"unknown_station": 72}
    with pytest.warns(DistfuseWarning, match="each of its columns of counts is taken as a counter"):
        assert prepared(wide.to_csv(index=False))[0]["trips_read"] == account["trips_read"]


@pytest.mark.parametrize(
    "place", ["48.85,-2.5", "(48.85, -2.5)", "POINT (-2.5 48.85)", '{"lon": -2.5, "lat": 48.85}', "48,85; -2,5"]
)
def test_coordinates_in_one_column(prepared, written, place):
    table = totals().query("sensor_id == 1")
    prepared(table.assign(geo_point_2d=place).to_csv(index=False))
    assert written("stations.parquet").to_numpy().tolist() == [["1", 48.85, -2.5]]
    listed = pd.DataFrame({"id": [1], "wo": place}).to_csv(index=False)
    prepared(table.to_csv(index=False), stations=listed, lat_column="wo")
    assert written("stations.parquet").to_numpy().tolist() == [["1", 48.85, -2.5]]


def test_codes_for_a_dead_counter(prepared, written):
    table = totals("30min")
    coded = table.assign(count=table["count"].astype(object).mask(table.index < 4, "Dead").mask(table.index == 4, -1.0))
    with pytest.raises(InputError, match='missing_values="counts=Dead"'):
        prepared(coded.to_csv(index=False), stations=STATIONS)
    account, counts = prepared(coded.to_csv(index=False), stations=STATIONS, missing_values="counts=dead,-1")
    assert counts == by_hour(table[6:]) and len(written("counts")) == 3 * 72 - 3
    assert account["dropped"] == {"incomplete_hour": table["count"][5]}


def test_absent_rows_are_unobserved_at_busy_counters_and_zeros_at_quiet_ones(prepared, written):
    table = totals().drop(index=[*range(24, 48), 100])
    quiet = table["sensor_id"] == 3
    table = pd.concat([table[~quiet], table[quiet][:3].assign(count=1)])
    with pytest.warns(DistfuseWarning, match="25 absent hours are taken as unobserved and not as 0, at 1, 2"):
        prepared(table.to_csv(index=False), stations=STATIONS)
    assert written("counts").groupby("station_id").size().tolist() == [48, 71, 72]


def test_a_spreadsheets_drifting_hours(prepared):
    table, book = totals(), openpyxl.Workbook()
    book.active.append(list(table))
    for sensor, time, count in table.itertuples(index=False):
        book.active.append([sensor, time - datetime.timedelta(milliseconds=3), count])
    book.save(buffer := io.BytesIO())
    assert prepared(buffer.getvalue(), stations=STATIONS)[1] == by_hour(table)
