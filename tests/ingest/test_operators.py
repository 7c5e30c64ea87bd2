"""Operators' real files."""

import pandas as pd
import pytest

import distfuse
from tests.support.commands import invoke, result_of


@pytest.mark.parametrize(
    ("trips", "stations", "expected"),
    [
        ("chicago-2021", None, {"trips_read": 146_456, "trips_counted": 133_785, "stations": 646}),
        ("jersey-city-2021/*.gz", None, {"trips_counted": 45_778, "stations": 51, "days": 88}),
        ("layouts/seoul-portal-trips.csv", "seoul-2018/stations_201905.csv", {"trips_read": 999, "trips_counted": 987}),
        ("layouts/seoul-portal-trips.csv", "layouts/seoul-stations-202406.csv", {"trips_counted": 908}),
        ("layouts/seoul-portal-trips.csv", "layouts/seoul-stations-201912.xlsx", {"stations": 1540, "docks": 19_545}),
        ("layouts/nyc-2016-trips.csv", None, {"trips_counted": 200}),
        (
            "layouts/nyc-2016-trips.csv",
            "layouts/nyc-gbfs-station_information.json",
            {"trips_read": 200, "stations": 845},
        ),
        (
            "layouts/chicago-2016-trips.csv",
            "layouts/chicago-2016-stations.csv",
            {"trips_counted": 200, "stations": 581},
        ),
    ],
)
def test_needs_no_options(shared_data, tmp_path, trips, stations, expected):
    raw = shared_data / "raw"
    account = distfuse.prepare(raw / trips, tmp_path / "out", stations=stations and raw / stations)
    account["docks"] = sum(pd.read_parquet(tmp_path / "out/stations.parquet").get("capacity", []))
    assert {name: account[name] for name in expected} == expected


def test_the_bay_area_gives_the_reference_dataset(shared_data, tmp_path):
    raw, reference = shared_data / "raw/bay-area-2014", shared_data / "sf-2014"
    account = result_of(
        *("prepare", raw / "trips.csv.gz", "--stations", raw / "stations.csv", "--covariates", raw / "weather.csv"),
        *(
            "--covariate=rain=precipitation_in>0",
            "--timezone=America/Los_Angeles",
            "--from=2014-04-01",
            "--to=2014-05-30",
        ),
        *("--out", tmp_path / "out"),
    )
    ours, theirs = (
        pd.read_parquet(folder / "counts").groupby("time")["count"].sum() for folder in (tmp_path / "out", reference)
    )
    assert account["trips_counted"] == 54_274 and ours.groupby(ours.index.hour).sum()[8] == 6_912
    assert ours.tolist() == theirs.tolist()
    ours, theirs = (pd.read_parquet(folder / "covariates.parquet")["rain"] for folder in (tmp_path / "out", reference))
    assert ours.tolist() == theirs.tolist()


def test_london_needs_the_date_order(shared_data, tmp_path):
    trips = shared_data / "raw/layouts/london-2016-trips.csv"
    ids = pd.read_csv(trips)["StartStation Id"].unique()
    pd.DataFrame({"id": ids, "lat": 51.5, "lon": ids / 1e4}).to_csv(tmp_path / "stations.csv", index=False)
    command = ["prepare", trips, "--stations", tmp_path / "stations.csv", "--out", tmp_path / "out"]
    assert "--date-order" in invoke(*command).stderr
    assert result_of(*command, "--date-order=day-first")["trips_counted"] == 200
    assert distfuse.describe(tmp_path / "out")["first_day"] == "2016-01-10"


@pytest.mark.slow
def test_a_sparse_year_of_seoul_with_rain_and_air_converges(shared_data, tmp_path):
    raw = shared_data / "raw/seoul-2018"
    account = distfuse.prepare(
        raw / "trips",
        tmp_path / "out",
        stations=raw / "stations_201905.csv",
        covariates=[raw / "weather_hourly.csv", raw / "air_hourly.csv"],
        covariate=["rain=RN>0", "air=초미세먼지:15,35,50:good,average,bad,very bad"],
        missing_values="rain=-9",
        fill="rain=zero",
        hour_ending="all",
    )
    assert (account["trips_read"], account["trips_counted"]) == (101_149, 100_905)
    model = distfuse.FusedLasso(radius=750, lambda_l=1, lambda_n=0.1, lambda_h=1).fit(tmp_path / "out")
    assert model.status_ == "converged" and model.coefficients_["rain"] < -0.5
