"""Reading a dataset, and every way in which it can be wrong."""

import json

import numpy as np
import pandas as pd
import pytest

import distfuse
from distfuse import DistfuseWarning, FusedLasso, InputError
from distfuse.data.dataset import Dataset, write_dataset
from tests.support.cities import make_city

POINT = {"radius": 600, "lambda_l": 1, "lambda_n": 1, "lambda_h": 1}


def setting(frame, column, value, row=2):
    def change(city):
        table = getattr(city, frame)
        table[column] = table[column].mask(table.index == row, value)

    return change


def replacing(frame, function):
    return lambda city: setattr(city, frame, function(getattr(city, frame)))


FAULTS = {
    r"part-0000..parquet has no column 'count'": replacing("counts", lambda t: t.drop(columns="count")),
    r"stations.parquet has no column 'lon'": replacing("stations", lambda t: t.drop(columns="lon")),
    r"'s0' at 2021-05-19 02:00:00 has a negative count \(-1\)": setting("counts", "count", -1),
    r"fractional count \(1.5\)": setting("counts", "count", 1.5),
    r"missing count": setting("counts", "count", np.nan),
    r"'s0' at 2021-05-19 01:00:00 is repeated": setting("counts", "time", pd.Timestamp("2021-05-19 01:00")),
    r"part-00001.parquet: station 's0' at .* is repeated": replacing("counts", lambda t: pd.concat([t, t[:1]])),
    r"not the start of an hour": setting("counts", "time", pd.Timestamp("2021-05-19 02:30")),
    r"row without a time": setting("counts", "time", pd.NaT),
    r"carries the time zone UTC": replacing("counts", lambda t: t.assign(time=t["time"].dt.tz_localize("UTC"))),
    r"unknown station 'zz'": setting("counts", "station_id", "zz"),
    r"row without a station_id": setting("counts", "station_id", None),
    r"lists station 's1' twice": setting("stations", "station_id", "s1"),
    r"'s2' has a missing lat": setting("stations", "lat", np.nan),
    r"'s2' has lon 200": setting("stations", "lon", 200),
    r"'s2' has capacity 0": setting("stations", "capacity", 0),
    r"'warmth' is missing for 2021-05-19 02:00": setting("covariates", "warmth", np.nan),
    r"'rain' is missing for 2021-05-19 00:00": replacing("covariates", lambda t: t[1:]),
    r"'bikes' is missing for station 's0'": setting("counts", "bikes", np.nan),
    r"'warmth' has an infinite": setting("covariates", "warmth", np.inf),
    r"lists the hour 2021-05-19 00:00:00 twice": replacing("covariates", lambda t: pd.concat([t, t[:1]])),
    r"'fahrenheit' is constant, or collinear": replacing(
        "covariates", lambda t: t.eval("fahrenheit = 1.8 * warmth + 32")
    ),
    r"'weekend' is constant, or collinear": replacing(
        "covariates", lambda t: t.assign(weekend=t["time"].dt.day_of_week > 4)
    ),
    r"'flat' is constant, or collinear": replacing("covariates", lambda t: t.assign(flat=0.1)),
    r"'height' is constant, or collinear": replacing(
        "counts", lambda t: t.assign(height=t["station_id"].str[1].astype(int) / 7)
    ),
    r"name 'trend' is taken": replacing("covariates", lambda t: t.rename(columns={"warmth": "trend"})),
    r"every count on the training days is 0": replacing("counts", lambda t: t.assign(count=0)),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(tmp_path, message):
    city = make_city(own_covariates=True)
    FAULTS[message](city)
    with pytest.raises(InputError, match=message):
        FusedLasso(**POINT).fit(city.write(tmp_path / "city"))


def test_an_unknown_station_is_found_whatever_the_split(tmp_path):
    city = make_city()
    city.counts.loc[city.counts["station_id"] == "s5", "station_id"] = "zz"
    dataset = Dataset.open(city.write(tmp_path / "city", files=6))
    with pytest.raises(InputError, match="unknown station 'zz'"):
        [dataset.read(own) for own in dataset.split(3)]


def test_gaps_without_a_zero_get_a_warning():
    city = make_city()
    with pytest.warns(DistfuseWarning, match="zeros were probably left out"):
        FusedLasso(**POINT).fit(city.counts.query("count > 0"), city.stations)


def test_files_as_other_programs_write_them_give_the_same_fit(tmp_path):
    city = make_city(absent=0.1)
    expected = FusedLasso(**POINT).fit(*city.frames).objective_
    (tmp_path / "counts").mkdir()
    numbered = {f"s{number}": number for number in range(6)}
    shuffled = city.counts.sample(frac=1, random_state=0).assign(station_id=lambda t: t["station_id"].map(numbered))
    shuffled[:500].astype({"count": float, "time": "datetime64[ns]"}).to_parquet(tmp_path / "counts/a.parquet")
    shuffled[500:].astype({"station_id": "category", "count": "Int16"}).to_parquet(tmp_path / "counts/b.parquet")
    (tmp_path / "counts/_SUCCESS").touch()
    city.stations.assign(station_id=range(6)).to_parquet(tmp_path / "stations.parquet")
    city.covariates.astype({"air": "category", "rain": "boolean"}).set_index("time").to_parquet(
        tmp_path / "covariates.parquet"
    )
    assert FusedLasso(**POINT).fit(tmp_path).objective_ == pytest.approx(expected, rel=1e-9)


def test_no_capacity_is_a_capacity_of_one():
    counts, stations, weather = make_city().frames
    without = FusedLasso(**POINT).fit(counts, stations.drop(columns="capacity"), weather)
    assert without.objective_ == FusedLasso(**POINT).fit(counts, stations.assign(capacity=1), weather).objective_


def test_a_newer_or_damaged_dataset_is_refused(tmp_path):
    folder = make_city().write(tmp_path / "city")
    (folder / "counts/part-00001.parquet").write_bytes(b"PAR1 cut")
    with pytest.raises(InputError, match=r"part-00001\.parquet is damaged"):
        distfuse.describe(folder)
    (folder / "dataset.json").write_text(json.dumps({"version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        distfuse.describe(folder)


def test_a_failed_write_leaves_the_former_dataset(tmp_path):
    city = make_city()
    folder = city.write(tmp_path / "city")

    def parts():
        yield city.counts[:10]
        raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        write_dataset(folder, city.stations, parts())
    assert distfuse.describe(folder)["rows"] == len(city.counts)
    assert [path.name for path in tmp_path.iterdir()] == ["city"]


def test_someone_elses_folder_is_not_replaced(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match=r"already holds other files, such as thesis\.tex"):
        distfuse.simulate(tmp_path)
    assert (tmp_path / "thesis.tex").read_text() == "mine"


def test_a_fit_recovers_the_simulated_effects(tmp_path):
    distfuse.simulate(tmp_path / "city", stations=80, days=42, station_covariate=True, status=False)
    found = FusedLasso(**POINT, layers="day-type").fit(tmp_path / "city").coefficients_
    assert dict(found) == pytest.approx({"trend": 0.03, "rain": -1.2, "air=bad": -0.15, "event": 0.4}, abs=0.04)
    assert distfuse.describe(tmp_path / "city")["simulated"]
