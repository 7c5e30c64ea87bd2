"""Trip files in their many forms, all of which must give the same counts."""

import gzip
import io
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distfuse import DistfuseWarning, InputError
from distfuse.ingest.reading import files, text
from distfuse.ingest.trips.tally import Tally

TIMES = [
    datetime(2021, 3, 12, 8, 5),
    datetime(2021, 3, 12, 8, 59),
    datetime(2021, 3, 13, 0, 0),
    datetime(2021, 3, 13, 12, 30),
]
TRIPS = pd.DataFrame(
    {
        "started_at": TIMES,
        "start_station_name": ["Café, Nord", "Café, Nord", "Oak", "Oak"],
        "start_station_id": ["301", "301", "JC5", "JC5"],
        "start_lat": [40.71, 40.73, 40.8, 40.8],
        "start_lng": -74.05,
    }
)
CSV = TRIPS.to_csv(index=False)
COUNTS = {("301", "03-12 08"): 2, ("JC5", "03-13 00"): 1, ("JC5", "03-13 12"): 1}
STATIONS = "station_id,lat,lon\n301,40.72,-74.05\nJC5,40.8,-74.05\n"


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook():
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        pd.DataFrame({"notes": ["March"]}).to_excel(writer, sheet_name="About")
        TRIPS.to_excel(writer, sheet_name="Trips", startrow=2, index=False)
    return buffer.getvalue()


FORMS = {
    "plain": CSV,
    "marked": CSV.encode("utf-8-sig"),
    "utf-16 with tabs": TRIPS.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "windows-1252": CSV.encode("cp1252"),
    "semicolons": "sep=;\n" + TRIPS.to_csv(index=False, sep=";", decimal=","),
    "titles and blank rows": "Trips, March\n\n,,,,\n"
    + CSV.replace("\n2021-03-13 00", "\n\n,,,,\n2021-03-13 00")
    + ",,,,\n",
    "old Mac line ends": CSV.replace("\n", "\r"),
    "trailing delimiters": CSV.replace("05\n", "05,\n"),
    "two files joined": TRIPS[:2].to_csv(index=False) + TRIPS[2:].to_csv(index=False),
    "gzip": gzip.compress(CSV.encode()),
    "zip with litter": zipped(
        {"a/b/t.csv": CSV, "__MACOSX/a/._t.csv": b"\0\5", "README.txt": "Hi", ".DS_Store": b"\0"}
    ),
    "zip in a zip": zipped({"march.zip": zipped({"t.csv": CSV})}),
    "workbook": workbook(),
    "parquet": TRIPS.to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_file(prepared, written, form):
    account, counts = prepared(FORMS[form])
    assert counts == COUNTS and account["trips_read"] == 4
    assert written("stations.parquet").to_numpy().tolist() == [
        ["301", 40.72, -74.05, "Café, Nord"],
        ["JC5", 40.8, -74.05, "Oak"],
    ]
    assert len(written("counts")) == 2 * 2 * 24


def test_korean_text(prepared, written):
    korean = CSV.replace("Oak", "망원역 앞").replace("é", "e").replace("started_at", "대여일시")
    assert prepared(korean.encode("cp949"))[1] == COUNTS
    assert written("stations.parquet")["name"][1] == "망원역 앞"


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%S.%f", "%m/%d/%Y %H:%M", "%d/%m/%Y %H:%M:%S", "%d.%m.%y %H:%M", "%m/%d/%y %I:%M %p"),
        *("%Y/%m/%d %H:%M", "%Y%m%d%H%M", "%d-%b-%Y %H:%M", "%A, %B %d, %Y %I:%M:%S %p", "%Y년 %m월 %d일 %H:%M"),
        "serial",
    ],
)
def test_every_spelling_of_time(prepared, spelling):
    days = (TRIPS["started_at"] - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    stamps = days.round(8) if spelling == "serial" else [time.strftime(spelling) for time in TIMES]
    assert prepared(TRIPS.assign(started_at=stamps).to_csv(index=False))[1] == COUNTS


@pytest.mark.parametrize(
    "header",
    [
        "starttime,start station id,stoptime,end station id",
        "Start date,Start station number,End date,End station number",
        "Start Date,StartStation Id,End Date,EndStation Id",
        "start_time,start_station,end_time,end_station",
        "start_time,from_station_id,end_time,to_station_id",
        "01 - Rental Details Local Start Time,03 - Rental Start Station ID,01 - Rental Details Local End Time,x",
        "대여일시,대여 대여소번호,반납일시,반납대여소번호",
        " START TIME , Start-Station-ID ,x,y",
    ],
)
def test_operators_names_for_the_columns(prepared, header):
    rows = [
        f"2021-04-01 00:00,999,{time},{station}" for time, station in zip(TIMES, TRIPS["start_station_id"], strict=True)
    ]
    names = header.split(",")
    assert prepared("\n".join([",".join(names[2:] + names[:2]), *rows]), stations=STATIONS)[1] == COUNTS


def test_options_name_other_columns(prepared):
    odd = CSV.replace("started_at", "wann").replace("start_station_id", "wo")
    with pytest.raises(InputError, match="no column for the start time.*wann.*`time_column"):
        prepared(pd.read_csv(io.StringIO(odd)).assign(bis=lambda own: own["wann"]).to_csv(index=False))
    assert prepared(odd, time_column="wann", station_column="wo")[1] == COUNTS
    with pytest.raises(InputError, match="`station_column` names 'dock'"):
        prepared(CSV, station_column="dock")


def test_layouts_may_change_between_months(prepared):
    april = "Start Station ID,Start Time\n00301,4/13/2021 9:00\n301.0,4/13/2021 9:10\n'301',4/13/2021 9:20\n"
    with pytest.warns(DistfuseWarning, match=r"no trips at all on 30 day.*2021-03-14\.\.2021-04-12"):
        account, counts = prepared({"march.csv": CSV, "april.csv": april})
    assert counts == COUNTS | {("301", "04-13 09"): 3} and account["days"] == 3


def test_totals_by_hour_with_a_blank_as_unobserved(prepared, written):
    totals = (
        "date;hour;station;count\n2021-03-12;8;301;1.200\n2021-03-12;9;301;\n2021-03-12;0;JC5;0\n2021-03-12;23;JC5;4\n"
    )
    assert prepared(totals, stations=STATIONS)[1] == {("301", "03-12 08"): 1200, ("JC5", "03-12 23"): 4}
    assert len(written("counts")) == 2 * 24 - 1
    with pytest.raises(InputError, match="'-4' in 'count' is not a count"):
        prepared(totals.replace(";4", ";-4"), stations=STATIONS)


def test_doubtful_dates_are_refused_until_the_order_is_given(prepared):
    doubtful = TRIPS[:2].to_csv(index=False, date_format="%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match=r"'12/03/2021 08:\d\d' could have.*`date_order"):
        prepared(doubtful)
    assert prepared(doubtful, date_order="day-first")[1] == {("301", "03-12 08"): 2}
    assert prepared(doubtful, date_order="month-first")[1] == {("301", "12-03 08"): 2}
    with pytest.raises(InputError, match="mixes dates"):
        prepared("start_time,start_station\n13/03/2021 08:00,301\n03/14/2021 08:00,301\n", stations=STATIONS)


def test_pieces_of_a_large_file_keep_rows_whole_and_share_the_date_order(prepared, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 200)
    many = pd.concat([TRIPS[:1]] * 50 + [TRIPS[1:]]).assign(start_station_name='two\nlines, "quoted"')
    assert prepared(many.to_csv(index=False, date_format="%d/%m/%Y %H:%M"))[1] == COUNTS | {("301", "03-12 08"): 51}


def test_zoned_stamps_need_a_zone_and_follow_the_clocks(prepared, written):
    stamps = ["2021-03-14T06:59:00Z", "2021-03-14T07:00:00Z", "2021-11-07T01:30:00-04:00", "2021-11-07T01:30:00-05:00"]
    trips = TRIPS.assign(started_at=stamps, start_station_id="301").to_csv(index=False)
    with pytest.raises(InputError, match="`timezone"):
        prepared(trips)
    counts = prepared(trips, timezone="America/New_York")[1]
    assert counts == {("301", "03-14 01"): 1, ("301", "03-14 03"): 1, ("301", "11-07 01"): 2}
    assert len(written("counts")) == 23 + 24
    with pytest.raises(InputError, match="`timezone"):
        prepared(CSV.replace("started_at", "start_time_utc"))


def test_every_trip_is_accounted_for(prepared):
    extra = [
        "2021-03-12 09:00,,,40,-74",
        "soon,Oak,JC5,40.8,-74",
        "2021-03-12 09:00,Elm,77,0,0",
        "2021-03-12 09:00,A,B,JC5,1,2",
    ]
    extra += ["2021-03-20 09:00,Oak,JC5,40.8,-74.05", "2021-03-14 09:00,Oak,JC5,40.8,-74.05", "2021-03-12 09:00,Oak,JC"]
    account, counts = prepared(CSV + "\n".join(extra), end="2021-03-15", exclude_days=["2021-03-14..2021-03-15"])
    reasons = ["no_station", "unreadable_time", "no_coordinates", "outside_period", "excluded_day"]
    assert counts == COUNTS and account["dropped"] == dict.fromkeys(reasons, 1) | {"malformed_row": 2}


def test_a_file_given_twice_counts_once(prepared):
    with pytest.warns(DistfuseWarning, match="is the same as .*a.csv, and is counted once"):
        assert prepared({"a.csv": CSV, "b.zip": zipped({"a.csv": CSV})})[1] == COUNTS


def test_time_before_the_first_trip_may_be_unobserved(prepared, written):
    prepared(CSV, from_first_trip=True)
    assert written("counts").groupby("station_id")["time"].min().tolist() == [datetime(2021, 3, 12, 8), TIMES[2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"t.csv": CSV})[:-30], "truncated or damaged"),
        (gzip.compress(CSV.encode())[:-12], "truncated or damaged"),
        (TRIPS.to_parquet()[:-20], "truncated or damaged"),
        (CSV + "1970-01-01 00:00,Oak,JC5,40.8,-74.05\n", "trips on 1970-01-01.*`start` and `end`"),
        (CSV + "2099-01-01 00:00,Oak,JC5,40.8,-74.05\n", "trips on 2099-01-01.*`start` and `end`"),
        (TRIPS.to_csv(index=False, date_format="%Y-%m-%d"), "days without hours"),
        (gzip.compress(b"x" * 2**22), "line past the limit"),
        (
            zipped({"a.zip": zipped({"b.zip": zipped({"c.zip": zipped({"d.zip": zipped({"t.csv": CSV})})})})}),
            "archives deep",
        ),
        ("", "is empty"),
        (CSV.split("\n")[0], "hold no trips"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_a_bad_file_is_refused_and_nothing_is_written(prepared, tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        prepared(content)
    assert [path.name for path in tmp_path.iterdir()] == ["trips.csv"]


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"t.csv": content})])
def test_an_archive_that_unpacks_without_end_meets_the_limit(prepared, monkeypatch, pack):
    monkeypatch.setattr(files, "UNPACKING_ALLOWANCE", 2**16)
    with pytest.raises(InputError, match="unpacks past the limit of 200 times"):
        prepared(pack((CSV + CSV.split("\n")[3].join(["\n"] * 200_000)).encode()))


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(-5, 5)), max_size=40), st.permutations(range(4)))
def test_a_tally_has_the_rows_medians(rows, renumbered):
    stations, values = np.array(rows, int).reshape(-1, 2).T
    whole = Tally()
    for half in (slice(0, None, 2), slice(1, None, 2)):
        part = Tally()
        part.add(stations[half], values[half])
        whole.absorb(part, np.array(renumbered))
    expected = pd.Series(values).groupby(np.array(renumbered)[stations]).median().reindex(range(4))
    np.testing.assert_array_equal(np.mean(whole.quantiles(4, 0.5), axis=0), expected)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("station_id,time,volume\n301,2021-03-12 08:00,30\n301,2021-03-12 23:00,4\n", {}),
        ("station,Day,Date,Hour,trips\n301,Friday,2021-03-12,8,30\n301,Friday,2021-03-12,23,4\nTotal,,,,34\n", {}),
        ("station,hour,datetime,trips\n301,8,2021-03-12 08:00,30\n301,23,2021-03-12 23:00,4\n", {}),
        ("station,date,hour,trips\n301,2021-03-12,9,30\n301,2021-03-12,24,4\n", {"hour_ending": "counts"}),
    ],
)
def test_other_shapes_of_hourly_totals(prepared, table, options):
    account, counts = prepared(table, stations=STATIONS, **options)
    assert counts == {("301", "03-12 08"): 30, ("301", "03-12 23"): 4} and account["trips_read"] == 34


def test_a_fare_is_no_count_and_small_clock_numbers_are_minutes(prepared):
    trips = "station,date,time,total\n301,2021-03-12,15,7\n301,2021-03-12,830,9\n"
    assert prepared(trips, stations=STATIONS)[1] == {("301", "03-12 00"): 1, ("301", "03-12 08"): 1}


def test_totals_that_would_be_misread_are_noticed(prepared):
    hourly = "station,time,bicis\n" + "".join(f"301,2021-03-12 {hour:02d}:00,5\n" for hour in range(24))
    with pytest.raises(InputError, match="`count_column`: perhaps bicis"):
        prepared(hourly, stations=STATIONS)
    with pytest.raises(InputError, match="every time is midnight"):
        prepared("station,time,count\n301,2021-03-12 00:00,5\n301,2021-03-13 00:00,5\n", stations=STATIONS)
    with pytest.raises(InputError, match="`capacity_column` names 'slots'"):
        prepared(CSV, stations=STATIONS, capacity_column="slots")


@pytest.mark.parametrize(("minutes", "last"), [(10, "2021-03-03 11:00"), (90, "2021-03-03 23:00")])
def test_the_rest_of_a_last_day_is_unobserved_if_it_is_usually_busy(prepared, written, minutes, last):
    times = pd.date_range("2021-03-01", "2021-03-03 11:59", freq=f"{minutes}min")
    prepared(TRIPS.iloc[[0] * len(times)].assign(started_at=times).to_csv(index=False))
    assert written("counts")["time"].max() == pd.Timestamp(last)
