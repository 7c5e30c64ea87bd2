import pandas as pd
import pytest

from distfuse import DistfuseWarning, InputError

TRIPS = "start_time,start_station_id,start_lat,start_lon\n2021-03-13 02:10,1,40,-74\n2021-03-13 20:00,1,40,-74\n"


def hourly(values, first=0):
    return "time,x\n" + "".join(f"2021-03-13 {first + hour:02d}:00,{value}\n" for hour, value in enumerate(values))


def test_daily_readings_of_several_sites_with_a_trace(prepared, written):
    weather = "date,zip,rain,temp\n2021-03-13,1,T,10\n2021-03-13,2,0.2,14\n2021-03-13,2,0.2,14\n"
    rules = ["wet=rain>0", "temp"]
    prepared(TRIPS, covariates=[weather], covariate=rules)
    assert written("covariates.parquet")[["wet", "temp"]].to_numpy().tolist() == [[1, 12]] * 24
    prepared(TRIPS, covariates=[weather], covariate=rules, sites="zip=1")
    assert written("covariates.parquet")[["wet", "temp"]].to_numpy().tolist() == [[0, 10]] * 24


def test_hour_ending_stamps_with_24_and_classes(prepared, written):
    rule = "air=x:1,22:good,fair,bad"
    prepared(TRIPS, covariates=[hourly(range(24), first=1)], covariate=rule, hour_ending="all")
    assert written("covariates.parquet")["air"].tolist() == ["good"] * 2 + ["fair"] * 21 + ["bad"]
    with pytest.warns(DistfuseWarning, match="`hour_ending"), pytest.raises(InputError, match="missing for 1 of 24"):
        prepared(TRIPS, covariates=[hourly(range(24), first=1)], covariate=rule)


@pytest.mark.parametrize(
    ("fill", "values"), [("zero", [2, 0, 0, 8]), ("previous", [2, 2, 2, 8]), ("interpolate", [2, 4, 6, 8])]
)
def test_a_gap_is_filled_only_when_asked_and_never_in_silence(prepared, written, fill, values):
    options = {"covariates": [hourly([2, "-9.0", "", *[8] * 21])], "missing_values": "x=-9"}
    with pytest.raises(InputError, match="'x' is missing for 2 of 24 hours, from 2021-03-13 01:00.*`fill"):
        prepared(TRIPS, **options)
    with pytest.warns(DistfuseWarning, match=f"filled by the rule '{fill}'"):
        prepared(TRIPS, **options, fill=fill)
    assert written("covariates.parquet")["x"][:4].tolist() == values


def test_hours_with_a_gap_may_be_dropped(prepared, written):
    account, _ = prepared(TRIPS, covariates=[hourly([1, 1, "", *[2] * 21])], fill="drop")
    assert account["dropped"] == {"no_covariates": 1} and len(written("counts")) == 23


def test_several_files_and_a_whole_days_rain(prepared, written):
    files = [hourly([0] * 23 + [3]), "day,sky,fair\n2021-03-13,grey,TRUE\n"]
    prepared(TRIPS, covariates=files, covariate=["rain=x>0", "sky", "fair"], per_day=["rain"])
    assert written("covariates.parquet").drop(columns="time").to_numpy().tolist() == [[1, "grey", 1]] * 24


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "'M' in column 'x' is not a number.*`missing_values"),
        ({"covariate": "y"}, "No covariates file has the column 'y'"),
        ({"covariate": "x:5,1"}, "rising cuts"),
        ({"fill": "y=zero"}, "`fill` names 'y'"),
        ({"fill": "guess"}, "`fill` guess is unknown"),
    ],
)
def test_bad_readings_and_rules_are_named(prepared, options, message):
    with pytest.raises(InputError, match=message):
        prepared(TRIPS, covariates=[hourly(["M", *range(23)])], **options)


def test_a_sum_counts_a_day_and_an_overlap_once(prepared, written):
    daily = "date,x,dry\n2021-03-13,2,T\n2021-03-14,1,T\n2021-03-15,1,F\n"
    prepared(TRIPS, covariates=[daily, daily + "2021-03-16,1,F\n"], per_day="x", combine="x=sum")
    assert written("covariates.parquet")[["x", "dry"]].to_numpy().tolist() == [[2, 1]] * 24


def shifted(hours, header="time,x", above=""):
    """The value is the local hour, and the stamps are that many hours ahead of it."""
    local = pd.date_range("2021-07-09", periods=72, freq="h")
    rows = "".join(f"{time + pd.Timedelta(hours=hours)},{time.hour}\n" for time in local)
    return f"{above}{header}\n{rows}"


@pytest.mark.parametrize(
    ("weather", "options"),
    [
        (shifted(4, above="latitude,utc_offset_seconds,timezone\n40.7,0,GMT\n\n"), {}),
        (shifted(-1, above="utc_offset_seconds,timezone\n-18000,America/New_York\n\n"), {}),
        (shifted(6, above="# Time zone: Europe/Paris\n"), {}),
        (shifted(4, above="All times are in UTC\n"), {}),
        (shifted(0, above="Exported 2022-01-01 10:00 UTC\n"), {}),
        (shifted(5, "time (UTC+1),x"), {}),
        (shifted(-1, "Date/Time (LST),x"), {}),
        ("UTC\ntime,x\n" + "".join(f"{44387 + (hour + 4) / 24},{hour}\n" for hour in range(24)), {}),
        (shifted(4), {"covariate_timezone": "UTC"}),
        (shifted(-1), {"covariate_timezone": "weather0.csv=-05:00"}),
        (shifted(0, above="GMT\n"), {"covariate_timezone": "local"}),
        (shifted(0) + "\ntime,x,x_min,x_max\n2021-07-10,99,1,2\n2021-07-11,99,1,2\n", {}),
    ],
)
def test_the_weather_falls_in_its_local_hour(prepared, written, weather, options):
    prepared(
        TRIPS.replace("03-13", "07-10"), covariates=[weather], covariate="x", timezone="America/New_York", **options
    )
    assert written("covariates.parquet")["x"].tolist() == list(range(24))


def test_a_day_is_the_same_by_any_clock_and_a_second_table_may_be_used(prepared, written):
    weather = "Times in GMT\ntime,wind\n2021-03-13 05:00,1\n\ntime,sun\n2021-03-13,7\n2021-03-14,8\n"
    prepared(TRIPS, covariates=[weather], covariate="sun", timezone="America/New_York")
    assert written("covariates.parquet")["sun"].tolist() == [7] * 24
