"""`prepare --step`, against counting the same trips with pandas."""

import numpy as np
import pandas as pd
import pytest

import distfuse
from distfuse import InputError
from distfuse.data.steps import Step
from tests.support.commands import invoke

pytestmark = pytest.mark.filterwarnings("ignore::distfuse.DistfuseWarning")


@pytest.fixture
def trips():
    """From 27 March to 3 April 2021, in which Paris's clocks skip an hour."""
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2021-03-27") + pd.to_timedelta(np.sort(rng.integers(0, 8 * 86400, 9000)), "s")
    table = pd.DataFrame({"ride_id": range(9000), "started_at": times, "start_station_id": rng.choice([*"ABC"], 9000)})
    return table[~table["started_at"].between("2021-03-28 02:00", "2021-03-28 03:00", "left")]


def counts_in(dataset):
    return pd.read_parquet(dataset / "counts").set_index(["station_id", "time"])["count"].sort_index()


def saved(table, file):
    table.to_csv(file, index=False)
    return file


@pytest.mark.parametrize("step", ["5min", "15min", "45min", "90min", "2h", "1D"])
def test_trips_are_counted_by_step_at_once_or_in_overlapping_parts(trips, tmp_path, step):
    options = {"step": step, "timezone": "Europe/Paris"}
    account = distfuse.prepare(saved(trips, tmp_path / "all.csv"), tmp_path / "whole", until="2021-04-04", **options)
    counts = counts_in(tmp_path / "whole")
    wanted = trips.groupby(["start_station_id", trips["started_at"].dt.floor(step)]).size()
    assert counts[counts > 0].to_dict() == wanted.to_dict() and account["trips_counted"] == len(trips)
    steps = pd.Timedelta("8D") // pd.Timedelta(step)
    skipped = {"5min": 12, "15min": 4, "45min": 1}.get(step, 0)
    assert len(counts) == 3 * (steps - skipped)
    assert distfuse.describe(tmp_path / "whole")["step"] == step.lower()

    first = distfuse.prepare(saved(trips[:4000], tmp_path / "first.csv"), tmp_path / "parts", **options)
    early = counts_in(tmp_path / "parts")
    before_last_hour = early[early.index.get_level_values("time") < "2021-03-30 12:00"]
    assert before_last_hour.equals(counts[before_last_hour.index]) and early.sum() == first["trips_counted"]
    distfuse.prepare(saved(trips[3000:], tmp_path / "rest.csv"), tmp_path / "parts", append=True, until="2021-04-04")
    assert counts_in(tmp_path / "parts").equals(counts)
    with pytest.raises(InputError, match="an append keeps that"):
        distfuse.prepare(tmp_path / "rest.csv", tmp_path / "parts", append=True, step="1h")


def totals(step, periods):
    times = pd.date_range("2021-05-03", periods=periods, freq=step)
    table = pd.MultiIndex.from_product([[*"ABC"], times], names=["station_id", "time"]).to_frame(index=False)
    return table.assign(count=np.random.default_rng(0).poisson(3, len(table)))


@pytest.mark.parametrize(("step", "periods"), [("15min", 96 * 4), ("3h", 8 * 20), ("1D", 90)])
def test_totals_keep_their_step_and_their_gaps(tmp_path, step, periods):
    table = totals(step, periods).astype({"count": "Int64"}).drop(index=[40, 41])
    table.loc[50, "count"] = pd.NA
    distfuse.prepare(saved(table, tmp_path / "totals.csv"), tmp_path / "city", step=step)
    assert counts_in(tmp_path / "city").to_dict() == table.dropna().set_index(["station_id", "time"])["count"].to_dict()


@pytest.mark.parametrize(("theirs", "ours"), [("1h", "15min"), ("10min", "15min"), ("2h", "3h")])
def test_totals_that_do_not_fit_the_step_are_refused(tmp_path, theirs, ours):
    with pytest.raises(InputError, match=f"cannot be divided into steps of {ours}"):
        distfuse.prepare(saved(totals(theirs, 200), tmp_path / "totals.csv"), tmp_path / "city", step=ours)


def test_a_station_tables_population_is_kept_through_an_append(tmp_path):
    regions = saved(
        pd.DataFrame({"id": [*"ABC"], "Population 2021": [1500, 20, 7], "beds": 3, "area": 9}), tmp_path / "regions.csv"
    )
    table = totals("1D", 40)
    is_early = table["time"] < "2021-06-01"
    distfuse.prepare(
        saved(table[is_early], tmp_path / "a.csv"),
        tmp_path / "city",
        step="1d",
        stations=regions,
        exposure_column="beds",
    )
    distfuse.prepare(saved(table[~is_early], tmp_path / "b.csv"), tmp_path / "city", append=True)
    assert counts_in(tmp_path / "city").tolist() == table["count"].tolist()
    assert pd.read_parquet(tmp_path / "city/stations.parquet")["Population 2021"].tolist() == [1500, 20, 7]
    assert pd.read_parquet(tmp_path / "city/stations.parquet")["beds"].tolist() == [3, 3, 3]


@pytest.mark.parametrize(("columns", "said"), [({"population": 9}, ""), ({"name": [*"xyz"]}, ", name from 'name'")])
def test_the_log_lists_a_station_tables_columns_however_few(tmp_path, columns, said):
    regions = saved(pd.DataFrame({"id": [*"ABC"], **columns}), tmp_path / "regions.csv")
    cases = saved(totals("1D", 40), tmp_path / "cases.csv")
    log = invoke("prepare", cases, "--stations", regions, "--step", "1d", "--out", tmp_path / "city").stderr
    assert f"regions.csv: id from 'id'{said}\n" in log


@pytest.mark.parametrize("given", ["7min", "1min", "2d", "weekly", "", 15, "0h"])
def test_a_step_must_divide_a_day(given):
    with pytest.raises(InputError, match="is not a step that divides a day"):
        Step.parse(given)
