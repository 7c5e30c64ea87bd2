import io
import json
import zipfile

import openpyxl
import pytest

from distfuse import DistfuseWarning, InputError


def trips(*ids):
    return "start_time,start_station_id\n" + "".join(f"2021-03-12 08:00,{station}\n" for station in ids)


def test_decimals_in_text_are_different_stations(prepared):
    counts = prepared(trips("5329.10", "5329.1", "5329.1"), stations="id,lat,lon\n5329.1,40,-74\n5329.10,41,-74\n")[1]
    assert counts == {("5329.10", "03-12 08"): 1, ("5329.1", "03-12 08"): 2}


def test_a_zero_that_a_spreadsheet_dropped_is_restored_only_without_doubt(prepared):
    table = "id,lat,lon\n5329.10,41,-74\n"
    with pytest.warns(DistfuseWarning, match="trailing zeros: 5329.1"):
        assert prepared(trips("5329.1"), stations=table)[1] == {("5329.10", "03-12 08"): 1}
    assert prepared(trips("5329.1", "5329.10"), stations=table)[0]["dropped"] == {"unknown_station": 1}


def test_repeats_zero_capacity_and_null_island(prepared, written):
    table = "id,lat,lon,docks\n1,40,-74,10\n2,41,-74,0\n3,0,0,20\n001,42,-74,12\n4,43,-74,30\n"
    with pytest.warns(DistfuseWarning) as caught:
        account, _ = prepared(trips(1, 2, 3), stations=table)
    said = " ".join(str(warning.message) for warning in caught)
    assert "more than once" in said and "given the median, 20: 2" in said and "coordinates are left out: 3" in said
    assert written("stations.parquet").to_numpy().tolist() == [
        ["2", 41, -74, 20],
        ["1", 42, -74, 12],
        ["4", 43, -74, 30],
    ]
    assert account["dropped"] == {"no_coordinates": 1}


def test_a_workbook_with_a_hidden_sheet_a_title_a_stacked_header_and_a_total(prepared, written):
    book = openpyxl.Workbook()
    for row in (["id", "lat", "lon"], [1, 10, 10]):
        book.active.append(row)
    sheet = book.create_sheet("현황")
    book.active.sheet_state, book.active = "hidden", sheet
    rows = [
        ["대여소 현황"],
        ["대여소\n번호", "위치", None, "LCD", "QR"],
        [None, "위도", "경도", "거치\n대수", "거치\n대수"],
    ]
    for row in [*rows, [1, 37.5, 127.0, 10, 10], [2.0, 37.6, 127.1, None, 15], ["합계", None, None, 10, 25]]:
        sheet.append(row)
    book.save(buffer := io.BytesIO())
    prepared(trips("00001"), stations=buffer.getvalue())
    assert written("stations.parquet").to_numpy().tolist() == [["1", 37.5, 127.0, 10], ["2", 37.6, 127.1, 15]]


def test_gbfs_is_matched_by_the_id_that_the_trips_use(prepared, written):
    station = {
        "station_id": "66db",
        "short_name": "6064.10",
        "name": [{"text": "Oak"}],
        "lat": 40.7,
        "lon": -74,
        "capacity": 9,
    }
    prepared(trips("6064.10"), stations=json.dumps({"data": {"stations": [station]}}))
    assert written("stations.parquet").to_numpy().tolist() == [["6064.10", 40.7, -74, "Oak", 9]]


def test_a_table_packed_with_the_trips_is_used(prepared, written):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(
            "Stations.csv", "id,name,latitude,longitude,dpcapacity,online_date\n7,Oak,41.9,-87.6,15,5/12/2015\n"
        )
        archive.writestr("Trips.csv", trips(7, 8))
    assert prepared(buffer.getvalue())[0]["dropped"] == {"unknown_station": 1}
    assert written("stations.parquet")["capacity"].tolist() == [15]


def test_no_matching_station_is_an_error(prepared, tmp_path):
    with pytest.raises(InputError, match="No trip's station is in .*trips have 1, and the table has A"):
        prepared(trips(1), stations="id,lat,lon\nA,40,-74\n")
    assert not (tmp_path / "out").exists()


def test_a_packed_table_does_not_cost_newer_stations_their_trips(prepared, written):
    newer = "started_at,start_station_id,start_lat,start_lng\n2021-03-12 09:10,8,42,-87\n"
    files = {"stations.csv": "id,lat,lon,docks\n7,41.9,-87.6,15\n", "old.csv": trips(7), "new.csv": newer}
    assert prepared(files)[0]["dropped"] == {}
    assert written("stations.parquet").to_numpy().tolist() == [["7", 41.9, -87.6, 15], ["8", 42, -87, 15]]
