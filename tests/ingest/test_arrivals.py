import pandas as pd
import pytest

import distfuse
from distfuse import InputError

STATIONS = "station_id,lat,lon\n1,40.7,-74\n2,40.71,-74\n"
ROWS = [
    "2021-03-13 08:50,2021-03-13 09:10,1,2",
    "2021-03-13 23:50,2021-03-14 00:10,2,1",
    "2021-03-14 10:00,2021-03-14 10:20,,1",
    "2021-03-14 11:00,2021-03-14 11:20,1,9",
    "2021-03-14 12:00,,1,",
    "2021-03-14 23:50,2021-03-15 00:05,1,2",
    "2021-03-14 13:00,1970-01-01 00:00,1,2",
]
ENDS = {("2", "03-13 09"): 1, ("1", "03-14 00"): 1, ("1", "03-14 10"): 1}


@pytest.mark.parametrize(
    "header",
    [
        "started_at,ended_at,start_station_id,end_station_id",
        "starttime,stoptime,from_station_id,to_station_id",
        "Start Date,End Date,StartStation Id,EndStation Id",
        "Departure,Return,Departure station id,Return station id",
        "rent_time,return_time,rent_station_no,return_station_no",
        "대여일시,반납일시,대여 대여소번호,반납대여소번호",
    ],
)
def test_every_end_is_counted_or_accounted_for(prepared, written, header):
    account, counts = prepared("\n".join([header, *ROWS, ""]), stations=STATIONS, arrivals=True)
    assert counts == ENDS and account["trips_read"] == len(ROWS) and len(written("counts")) == 2 * 48
    assert account["dropped"] == {"no_station": 1, "unknown_station": 1, "outside_period": 2}


def test_other_names_are_asked_for_in_turn(prepared):
    trips, options = "\n".join(["start_time,t2,start_station,s2", *ROWS, ""]), {"stations": STATIONS, "arrivals": True}
    with pytest.raises(InputError, match="end.station.column"):
        prepared(trips, **options)
    with pytest.raises(InputError, match="end.time.column"):
        prepared(trips, **options, end_station_column="s2")
    assert prepared(trips, **options, end_station_column="s2", end_time_column="t2")[1] == ENDS


def test_totals_of_returns(prepared):
    totals = "station_id,time,departures,arrivals\n1,2021-03-13 08:00,5,2\n2,2021-03-13 09:00,1,4\n"
    assert prepared(totals, stations=STATIONS, arrivals=True)[1] == {("1", "03-13 08"): 2, ("2", "03-13 09"): 4}


@pytest.mark.parametrize(("city", "trips", "at_eight"), [("chicago", 130_800, 6_949), ("jersey-city", 45_513, 1_765)])
def test_real_files(shared_data, tmp_path, city, trips, at_eight):
    for name, arrivals in {"starts": False, "ends": True}.items():
        distfuse.prepare(shared_data / f"raw/{city}-2021", tmp_path / name, arrivals=arrivals)
    starts, ends = (pd.read_parquet(tmp_path / name / "counts") for name in ("starts", "ends"))
    assert (ends["count"].sum(), ends["count"][ends["time"].dt.hour == 8].sum()) == (trips, at_eight)
    pd.testing.assert_frame_equal(starts.drop(columns="count"), ends.drop(columns="count"))
    with pytest.raises(InputError, match="is arrivals"):
        distfuse.DemandForecaster().fit(tmp_path / "ends", arrivals=tmp_path / "starts")
