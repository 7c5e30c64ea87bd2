"""The clocks of trip files, Unix times beside compact stamps, and a date that is named as the time."""

import pandas as pd
import pytest

from distfuse import InputError


def trips(*times):
    return "start_time,station_id\n" + "".join(f"{time},1\n" for time in times)


def test_plain_times_may_be_in_utc(prepared):
    options = {"trip_timezone": "UTC", "timezone": "America/New_York"}
    assert prepared(trips("2024-06-03 12:10:05"), **options)[1] == {("1", "06-03 08"): 1}
    assert prepared(trips("2024-06-03 13:10:05"), append=True)[1] == {("1", "06-03 08"): 1, ("1", "06-03 09"): 1}


def test_the_clock_of_one_file_does_not_trouble_later_ones(prepared):
    files = {"a.csv": trips("2024-06-03 12:10:05"), "b.csv": trips("2024-06-03 09:10:05")}
    prepared(files, trip_timezone="a.csv=UTC", timezone="America/New_York")
    _, counts = prepared({"c.csv": trips("2024-06-03 10:10:05")}, append=True)
    assert counts == {("1", f"06-03 {hour:02}"): 1 for hour in (8, 9, 10)}
    with pytest.raises(InputError, match="names the file 'd.csv'"):
        prepared(files, trip_timezone="d.csv=UTC", append=True)


@pytest.mark.parametrize("start", ["2030-03-17 17:00", "2031-06-01 08:00", "2033-12-12 14:00", "2040-01-05 08:00"])
@pytest.mark.parametrize("step", ["7min", "h"])
def test_unix_times_after_2030(prepared, start, step):
    times = pd.date_range(start, periods=9, freq=step)
    _, counts = prepared(trips(*(int(time.timestamp()) for time in times)), timezone="UTC", count_column="none")
    assert counts == {("1", hour): size for hour, size in times.strftime("%m-%d %H").value_counts().items()}


def test_a_unix_time_that_spells_an_hour_of_the_last_century(prepared):
    assert prepared(trips(1925010112), timezone="UTC")[0]["until"].startswith("2031-01-01")


def test_compact_stamps_are_not_unix_times(prepared):
    assert prepared(trips(2018010201, 2018010202))[1] == {("1", "01-02 01"): 1, ("1", "01-02 02"): 1}


@pytest.mark.parametrize("spelling", ["{}/06/2023", "2023-06-{}", "2023-06-{} 00:00:00"])
def test_a_date_named_as_the_time_asks_for_both_columns(prepared, spelling):
    rows = [f"{n},{n % 3},{spelling.format(13 + n // 30)},{7 + n % 9}:05:27\n" for n in range(60)]
    with pytest.raises(InputError, match="'Fecha' has days without hours.*date_column.*may be in Reloj"):
        prepared("Edad,station_id,Fecha,Reloj\n" + "".join(rows), time_column="Fecha")
