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
    with pytest.warns(DistfuseWarning, match="--hour-ending"), pytest.raises(InputError, match="missing for 1 of 24"):
        prepared(TRIPS, covariates=[hourly(range(24), first=1)], covariate=rule)


@pytest.mark.parametrize(
    ("fill", "values"), [("zero", [2, 0, 0, 8]), ("previous", [2, 2, 2, 8]), ("interpolate", [2, 4, 6, 8])]
)
def test_a_gap_is_filled_only_when_asked_and_never_in_silence(prepared, written, fill, values):
    options = {"covariates": [hourly([2, "-9.0", "", *[8] * 21])], "missing_values": "x=-9"}
    with pytest.raises(InputError, match="'x' is missing for 2 of 24 hours, from 2021-03-13 01:00.*--fill"):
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
        ({}, "'M' in column 'x' is not a number.*--missing-values"),
        ({"covariate": "y"}, "No covariates file has the column 'y'"),
        ({"covariate": "x:5,1"}, "rising cuts"),
        ({"fill": "y=zero"}, "--fill names 'y'"),
        ({"fill": "guess"}, "--fill guess is unknown"),
    ],
)
def test_bad_readings_and_rules_are_named(prepared, options, message):
    with pytest.raises(InputError, match=message):
        prepared(TRIPS, covariates=[hourly(["M", *range(23)])], **options)


def test_a_sum_counts_a_day_and_an_overlap_once(prepared, written):
    daily = "date,x,dry\n2021-03-13,2,T\n2021-03-14,1,T\n2021-03-15,1,F\n"
    prepared(TRIPS, covariates=[daily, daily + "2021-03-16,1,F\n"], per_day="x", combine="x=sum")
    assert written("covariates.parquet")[["x", "dry"]].to_numpy().tolist() == [[2, 1]] * 24
