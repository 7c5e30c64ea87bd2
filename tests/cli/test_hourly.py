"""The loop that an operator leaves running: append, update, archive and score."""

import copy
import itertools
import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.special import xlogy

import distfuse
from distfuse import DemandForecaster, DistfuseWarning, InputError
from distfuse.data.storage import Location
from tests.formats.test_forecasts_version_1 import DATA, STORED
from tests.support.commands import finish, invoke, launch, result_of
from tests.support.kills import killed_at, take_leases_for_dead
from tests.support.seasons import make_seasonal_city
from tests.support.trips import between, counts_in, make_trips

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::distfuse.DistfuseWarning")]
HOUR = pd.Timedelta(hours=1)
KILLED_WHILE_COPYING = """
import os, signal
from distfuse.cli.main import main
from distfuse.data.storage import Location
copy_to = Location.copy_to
def copy_and_die(own, target):
    copy_to(own, target)
    if target.name == "recent.parquet":
        os.kill(os.getpid(), signal.SIGKILL)
Location.copy_to = copy_and_die
main()
"""


@pytest.fixture(scope="module")
def city():
    return make_seasonal_city(days=80, stations=4)


@pytest.fixture(scope="module")
def model(city):
    return DemandForecaster(holidays="US", hours=3).fit(*city.until(15).frames)


def test_two_real_days_with_every_mishap_end_where_an_undisturbed_run_does(shared_data, tmp_path):
    files = sorted((shared_data / "raw/jersey-city-2021").iterdir())[1:]
    trips = pd.concat(pd.read_csv(file, dtype=str) for file in files).assign(
        at=lambda t: pd.to_datetime(t["started_at"])
    )
    start = pd.Timestamp("2021-04-13 18:00")

    def file_of(name, rows):
        rows.drop(columns="at").to_csv(tmp_path / f"{name}.csv", index=False)
        return tmp_path / f"{name}.csv"

    def hour(number):
        return between(trips, start + number * HOUR, start + (number + 1) * HOUR, "at")

    city, out, zone = tmp_path / "city", tmp_path / "forecast", "--timezone=America/New_York"
    result_of("prepare", file_of("past", between(trips, "2021", start, "at")), zone, "--until", start, "--out", city)
    result_of("forecast", city, "--holidays=US", "--days=2", "--out", out)
    undisturbed = distfuse.load(out)
    update = ["forecast", city, "--update", out, "--out", out, "--archive", tmp_path / "archive"]
    glitch = hour(44).iloc[[0] * 9999].assign(ride_id=[f"G{number}" for number in range(9999)])
    mishaps = {
        14: lambda: hour(14)[:0],  # its trips come late,
        17: lambda: pd.concat([hour(17), hour(14)]),  # here
        22: lambda: pd.concat([hour(21), hour(22)]),
        33: lambda: hour(33)[:0],
        44: lambda: pd.concat([hour(44), glitch]),
    }
    for number in range(48):
        new, until = (
            file_of(f"hour-{number}", mishaps.get(number, lambda n=number: hour(n))()),
            start + (number + 1) * HOUR,
        )
        for _ in range(1 + (number == 5)):
            result_of("prepare", new, "--append", "--until", until, "--out", city)
        if number == 25:
            killed = subprocess.run(
                [sys.executable, "-c", KILLED_WHILE_COPYING, *map(str, update)], capture_output=True
            )
            assert killed.returncode == -signal.SIGKILL and distfuse.load(out).origin_ == until
        else:
            result = result_of(*update)
            assert (pd.Timestamp(result["origin"]), result["hours"]) == (until, 48)

    result_of(
        "prepare",
        file_of("all", between(trips, "2021", until, "at")),
        zone,
        "--until",
        until,
        "--out",
        tmp_path / "all",
    )
    difference = counts_in(city) - counts_in(tmp_path / "all")
    assert difference.notna().all() and difference[difference > 0].tolist() == [9999]
    assert difference[difference < 0].sum() == -len(hour(33))
    clean, ours = undisturbed.update(tmp_path / "all").predict(), pd.read_parquet(out / "forecast.parquet")
    assert ours["expected"].sum() == pytest.approx(clean["expected"].sum(), rel=0.03)
    assert (ours["expected"] - clean["expected"]).abs().sum() < 0.03 * clean["expected"].sum()
    assert len(pd.read_csv(out / "tables/suspect_counts.csv")) == 1 and not (out / ".distfuse").exists()
    assert result_of("score", tmp_path / "archive", city, "--out", tmp_path / "scores")["origins"] == 46


def test_an_update_from_the_last_hours_trips_alone_drops_and_overwrites_nothing(tmp_path):
    trips, cut = make_trips(days=17, stations=12, rate=3), pd.Timestamp("2022-04-12 21:00")

    def dataset(name, rows, **options):
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
        distfuse.prepare(tmp_path / f"{name}.csv", tmp_path / name, **options)
        return tmp_path / name

    model = DemandForecaster(holidays="US").fit(dataset("past", between(trips, "2022", cut), until=cut))
    earlier = between(trips, cut - 4 * HOUR, cut - 3 * HOUR)[:1]  # a long trip, which has only now ended
    last = dataset("last", pd.concat([earlier, between(trips, cut, cut + HOUR)]), until=cut + HOUR)
    assert len(pd.read_parquet(last / "stations.parquet")) < 12
    whole = copy.copy(model).update(dataset("whole", between(trips, "2022", cut + HOUR), until=cut + HOUR))
    pd.testing.assert_frame_equal(model.update(last).predict(), whole.predict())


@pytest.mark.parametrize("where", ["disk", "store"])
def test_a_kill_at_any_write_leaves_a_forecast_that_opens(city, model, tmp_path, store, monkeypatch, where):
    take_leases_for_dead(monkeypatch)
    monkeypatch.setattr("distfuse.report.parts.page.render", lambda page: page.headlines[0].detail)  # only to save time
    out, newer = f"{store.bucket if where == 'store' else tmp_path}/out", copy.copy(model).update(city.until(16).counts)
    model.write(out)
    files, origins = set(Location.of(out).files()), []
    for number in itertools.count(0, 1 if where == "disk" else 11):
        with killed_at(number) as died:
            newer.write(out)
        origins.append(distfuse.load(out).origin_)
        model.write(out)
        assert set(Location.of(out).files()) == files
        if not died:
            break
    assert origins == sorted(origins) and set(origins) == {model.origin_, newer.origin_}


def test_an_older_origin_never_silently_replaces_a_newer(city, model, tmp_path):
    model.write(out := tmp_path / "out")
    slow, quick = (distfuse.load(out).update(city.until(day).counts) for day in (16, 17))
    quick.write(out)
    with pytest.raises(InputError, match="holds a later forecast"):
        slow.write(out)
    assert distfuse.load(out).origin_ == city.hour(17)
    with pytest.warns(DistfuseWarning, match="holds a later forecast.*replaced"):
        model.write(out)

    datasets = [city.until(day).write(tmp_path / f"city-{day}") for day in (17, 16)]
    for process in [launch("forecast", dataset, "--update", out, "--out", out) for dataset in datasets]:
        finish(process)
    assert distfuse.load(out).origin_ == city.hour(17)


@pytest.mark.parametrize("released", [True, False])
def test_a_users_files_stay(tmp_path, monkeypatch, released):
    out = shutil.copytree(STORED / "forecast", tmp_path / "out")
    monkeypatch.chdir(out)
    for _ in range(not released):
        result_of("forecast", *DATA, "--update=.", "--out=.")
    mine = [out / name for name in ("forecast.xlsx", "forecast.csv", "tables/my.csv", "model/notes.txt")]
    for file in mine:
        file.parent.mkdir(exist_ok=True)
        file.write_text("mine")
    result_of("forecast", *DATA, "--update=.", "--out=.")
    assert "forecast.csv was not written by distfuse" in invoke("forecast", *DATA, "--csv", "--out=.").stderr
    assert [file.read_text() for file in mine] == ["mine"] * 4 and distfuse.load(".").origin_


def test_predict_replaces_only_its_own_tables(tmp_path):
    command = ["predict", STORED.parent / "v1/model", STORED.parent / "v1/dataset", "--out"]
    for name in ("ours.csv", "ours.csv", "ours.parquet", "ours.parquet"):
        result_of(*command, tmp_path / name)
    for name in ("mine.csv", "mine.parquet"):
        (tmp_path / name).write_text("my,own\n")
        assert invoke(*command, tmp_path / name).exit_code == 2 and (tmp_path / name).read_text() == "my,own\n"


def test_an_update_keeps_the_options_unless_they_are_given_again(city, tmp_path):
    out, dataset = tmp_path / "out", city.until(15).write(tmp_path / "city")
    result_of("forecast", dataset, "--hours=5", "--interval=0.5", "--quantiles=0.25", "--csv", "--out", out)

    def after(*options):
        result = result_of("forecast", dataset, "--update", out, *options, "--out", out)
        has_quantile = "q0.25" in pd.read_parquet(out / "forecast.parquet")
        return result["hours"], result["interval"], has_quantile, (out / "forecast.csv").exists()

    assert after() == (5, 0.5, True, True)
    assert after("--days=1", "--interval=0.9") == after() == (24, 0.9, True, True)
    assert len(distfuse.load(out).update(dataset).predict()) == 4 * 24
    assert after("--quantiles=", "--no-csv") == (24, 0.9, False, False)
    assert result_of("forecast", *DATA, "--update", STORED / "forecast", "--out", tmp_path / "v1")["hours"] == 48


def test_old_settings_are_renewed_when_the_history_is_there(city, model):
    with pytest.warns(DistfuseWarning, match="settings were chosen on 2022-03-22"):
        assert copy.copy(model).update(city.until(75, since=45).counts).settings_ == model.settings_
    renewed = copy.copy(model).update(city.until(75).counts)
    pd.testing.assert_frame_equal(
        renewed.predict(), DemandForecaster(**model.get_params()).fit(*city.until(75).frames).predict()
    )


@pytest.mark.parametrize(("day", "factor"), [("2022-03-13 02:00", 0), ("2022-11-06 01:00", 2)])
def test_the_hour_that_the_clocks_skip_is_left_out_and_the_repeated_one_is_doubled(city, tmp_path, day, factor):
    hour, past = pd.Timestamp(day), city.until(20)
    past.counts["time"] += hour.normalize() - city.hour(20)
    dataset = past.write(tmp_path / "city")
    plain = DemandForecaster(hours=5).fit(dataset).predict().set_index(["time", "station_id"])["expected"]
    (dataset / "dataset.json").write_text(json.dumps({"version": 1, "timezone": "America/New_York"}))
    forecaster = DemandForecaster(hours=5).fit(dataset)
    ratios = forecaster.predict().set_index(["time", "station_id"])["expected"] / plain
    assert ratios.fillna(0).groupby("time").mean().to_dict() == pytest.approx(
        {t: factor if t == hour else 1 for t, _ in plain.index}
    )
    early = past.counts.assign(time=past.counts["time"] + 2 * HOUR)
    assert forecaster.update(early).origin_ == hour + HOUR


def test_the_archive_is_scored_against_what_came(city, model, tmp_path, browser_page):
    forecaster, archive = copy.copy(model).set_params(hours=30), tmp_path / "archive"
    for day in (16, 16.5, 16.5, 17):
        forecaster.update(city.until(day).counts).write(tmp_path / "out", archive=archive)
    issued, came = pd.read_parquet(archive), city.until(17.25)
    assert issued.groupby("origin").size().to_dict() == {city.hour(day): 120 for day in (16, 16.5, 17)}

    result = result_of("score", archive, dataset := came.write(tmp_path / "city"), "--out", tmp_path / "scores")
    joined = issued.merge(came.counts)
    deviance = 2 * (xlogy(joined["count"], joined["count"] / joined["expected"]) - joined["count"] + joined["expected"])
    assert (
        result["methods"][0]["deviance"] == pytest.approx(deviance.mean()) and result["rows"] == len(joined) == 4 * 54
    )
    stored = pd.read_parquet(tmp_path / "scores/forecasts.parquet")
    pd.testing.assert_frame_equal(stored[list(joined)], joined, check_dtype=False)
    assert np.corrcoef(stored["four_week_mean"], stored["expected"])[0, 1] > 0.8
    assert len(distfuse.score(archive, dataset, hours=1, start="2022-03-24")["forecasts"]) == 4

    errors = []
    browser_page.on("pageerror", errors.append)
    browser_page.goto(f"file://{result['report']}")
    assert "Over 3 issued forecasts" in browser_page.inner_text("body") and not errors
    assert browser_page.locator(".js-plotly-plot").count() >= 4
    assert (
        "has no counts for the forecast"
        in invoke("score", archive, city.until(15).write(tmp_path / "early"), "--out", tmp_path / "s").stderr
    )
    assert "holds no archived forecasts" in invoke("score", dataset, dataset, "--out", tmp_path / "s").stderr
