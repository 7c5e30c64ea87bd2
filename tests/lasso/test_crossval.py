"""Searches on a local Ray."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from tensorboardX.proto.event_pb2 import Event
from tensorboardX.record_writer import RecordWriter

import distfuse
from distfuse import DistfuseWarning, FusedLasso, FusedLassoCV, InputError, Study
from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.lasso.candidates import Candidate
from distfuse.lasso.folds import Folds
from distfuse.lasso.inputs import LassoInputs
from distfuse.lasso.search.fold_fitter import FoldFitter
from distfuse.lasso.training import Training
from distfuse.options import SearchOptions
from distfuse.stats.scores import ErrorSums
from tests.support.cities import make_city
from tests.support.commands import invoke, result_of
from tests.support.seasons import make_seasonal_city

GRID = {"radius": 600, "lambda_l": 1, "lambda_n": [0.3, 3], "lambda_h": 1}
FLAGS = ["--radius=600", "--lambda=1", "--lambda-n=0.3,3", "--lambda-h=1"]


def test_a_run_is_right_resumes_and_is_not_mixed_with_another(tmp_path, local_ray):
    city, run = make_city(days=28), tmp_path / "run"
    result = result_of("cv", city.write(tmp_path / "city"), *FLAGS, "--out", run)
    table = pd.read_parquet(run / "cv.parquet")
    assert list(table) == [
        "radius",
        "lambda",
        "lambda_n",
        "lambda_h",
        "fold",
        "mspr",
        "deviance",
        "status",
        "iterations",
    ]
    assert (
        result["fits"] == len(table) == 12
        and result["best"]["lambda_n"] == table.groupby("lambda_n")["mspr"].mean().idxmin()
    )
    assert {path.suffix for path in run.rglob("*.*") if path.is_file() and "tfevents" not in path.name} == {
        ".json",
        ".parquet",
        ".csv",
        ".html",
        ".geojson",
    }

    # Fold 2 and the refit, again from plain fits.
    day, point = city.counts["time"].dt.normalize(), GRID | {"lambda_n": result["best"]["lambda_n"]}
    training = day < "2021-06-09"
    left_out = day.isin(Folds().days_of(np.unique(day[training]).astype("datetime64[D]"))[2].astype(day.dtype))
    model = FusedLasso(**point).fit(city.counts[training & ~left_out], city.stations, city.covariates)
    expected = model.predict(city.counts[left_out], covariates=city.covariates)["expected"]
    mspr = ((city.counts["count"][left_out] - expected) ** 2 / expected.clip(lower=0.01)).mean()
    assert table.set_index(["lambda_n", "fold"])["mspr"][point["lambda_n"], 2] == pytest.approx(mspr, abs=5e-4)
    refit = FusedLasso(**point, holdout_days=7).fit(*city.frames)
    assert result["test"] == pytest.approx(refit.test_scores_) and distfuse.load(run).objective_ == pytest.approx(
        refit.objective_
    )

    # The same rows in other files are the same data, and nothing is fitted again.
    trials = sorted((run / "tune").iterdir())
    city.counts = city.counts.sample(frac=1, random_state=0)
    again = result_of("cv", city.write(tmp_path / "shuffled", files=3), *FLAGS, "--out", run)
    assert again["best"] == result["best"] and sorted((run / "tune").iterdir()) == trials

    before = {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}
    city.counts.loc[0, "count"] += 1
    for dataset, flags, cause in [
        (city.write(tmp_path / "changed"), FLAGS, "made from other data"),
        (tmp_path / "city", [*FLAGS, "--lambda-h=2"], "its lambda_h is [1.0], not [2.0]"),
        (tmp_path / "city", [*FLAGS, "--layers=day-type"], 'its layers is "paper"'),
    ]:
        outcome = invoke("cv", dataset, *flags, "--out", run)
        assert outcome.exit_code == 2 and cause in outcome.stderr
    assert before == {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}

    piece = next((run / "fits").iterdir())
    piece.write_bytes(piece.read_bytes()[:-1])
    assert f"{piece} is damaged" in invoke("cv", tmp_path / "city", *FLAGS, "--out", run).stderr
    piece.unlink()
    assert result_of("cv", tmp_path / "city", *FLAGS, "--out", run)["fits"] == 12
    assert len(list((run / "tune").iterdir())) == len(trials) + 1


def events_in(folder, scratch):
    """The events of a folder. The same through tensorboardX's own writer must give the same bytes."""
    content = next(folder.glob("events.*")).read_bytes()
    writer = RecordWriter(str(scratch / "theirs"))
    events = []
    at = 0
    while at < len(content):
        length = int.from_bytes(content[at : at + 8], "little")
        record = content[at + 12 : at + 12 + length]
        writer.write(record)
        events.append(Event.FromString(record))
        at += length + 16
    writer.close()
    assert (scratch / "theirs").read_bytes() == content
    return [(event.step, value) for event in events for value in event.summary.value]


def test_the_log_tensorboard_and_tune_show_each_points_mean(tmp_path, local_ray):
    from ray.tune import ExperimentAnalysis

    run = tmp_path / "run"
    log = invoke("cv", make_city(days=21).write(tmp_path / "city"), *FLAGS, "--out", run).stderr
    means = pd.read_parquet(run / "cv.parquet").groupby("lambda_n")["mspr"].mean()
    assert f"{means.min():.5f} at radius 600, lambda 1, lambda_n {means.idxmin():g}, lambda_h 1" in log
    assert "12 fits in 6 trials" in log and "1 node(s)" in log and f"tensorboard --logdir {run}/tune" in log

    [trial] = run.glob("tune/fold3_600m_*")
    report = json.loads((trial / "result.json").read_text().splitlines()[0])
    assert {"mspr", "deviance", "lambda_n", "iterations", "primal_residual", "dual_residual"} <= report.keys()

    points = sorted((run / "tune/points").iterdir())
    for point, mean in zip(points, means, strict=True):
        values = {value.tag: value for _, value in events_in(point, tmp_path)}
        assert values["mspr"].simple_value == pytest.approx(mean) and "_hparams_/session_start_info" in values
    [curve] = (run / "tune/curves").iterdir()
    assert {step: value.simple_value for step, value in events_in(curve, tmp_path)} == pytest.approx(
        {-52: means[0.3], 48: means[3]}
    )

    analysis = ExperimentAnalysis(run.rename(tmp_path / "moved") / "tune")
    assert analysis.get_best_config("mspr", "min")["lambda_n"] == means.idxmin()
    assert sorted(analysis.dataframe()["mspr"]) == pytest.approx(sorted(means))
    assert all(len(table) == 1 for table in analysis.trial_dataframes.values())


def test_the_folds_may_be_fewer_or_the_users_own_and_a_loaded_run_has_its_results(tmp_path, without_ray):
    city = make_city(days=28)
    city.stations["name"] = ["=1+1", *"bcdef"]
    days = pd.date_range("2021-05-19", periods=28)
    weeks = pd.DataFrame({"day": days, "fold": [f"week {min(at // 7, 2)}" for at in range(28)]})
    weeks.to_csv(tmp_path / "weeks.csv", index=False)
    search = FusedLassoCV(**GRID, folds=tmp_path / "weeks.csv", out=tmp_path / "run").fit(*city.frames)
    assert search.tables_["folds"]["fold"].tolist() == [1] * 7 + [2] * 7 + [3] * 7

    time = city.counts["time"]
    single = FusedLasso(**search.best_params_).fit(city.counts[time < "2021-06-02"], city.stations, city.covariates)
    third = city.counts[time.between("2021-06-02", "2021-06-09", "left")]
    expected = single.predict(third)["expected"]
    scores = search.cv_results_.set_index(["lambda_n", "fold"])["mspr"]
    mspr = ((third["count"] - expected) ** 2 / expected.clip(lower=0.01)).mean()
    assert scores[search.best_params_["lambda_n"], 3] == pytest.approx(mspr, abs=5e-4)
    shared = search.tables_["shared_effects"].set_index("coefficient")["fold_3"]
    assert shared["Sunday"] == pytest.approx(single.profiles_["Sunday"].median(), abs=2e-3)

    loaded = distfuse.load(tmp_path / "run")
    assert loaded.best_params_ == search.best_params_ and loaded.best_score_ == pytest.approx(search.best_score_)
    pd.testing.assert_frame_equal(loaded.cv_results_, search.cv_results_)
    assert loaded.tables_.keys() == search.tables_.keys() and loaded.tables_["station_types"]["name"][0] == "=1+1"
    for name in ("grid", "folds", "fused_groups", "daily_totals"):
        pd.testing.assert_frame_equal(loaded.tables_[name][list(search.tables_[name])], search.tables_[name], False)

    with pytest.raises(InputError, match="holds another search: its folds"):
        search.set_params(folds=3).fit(*city.frames)
    assert len(search.set_params(out=None).fit(*city.frames).cv_results_) == 6
    for folds, cause in [(1, "needs 2 or more"), (weeks[1:], "no fold to these training days: 2021-05-19")]:
        with pytest.raises(InputError, match=cause):
            search.set_params(folds=folds).fit(*city.frames)


@pytest.mark.parametrize(("minutes", "days"), [(15, 15), (1440, 70)])
def test_a_study_and_its_report_take_other_steps_and_an_exposure(minutes, days, tmp_path, without_ray, browser_page):
    city = make_city(days=days, minutes=minutes, stations=4, rate=3)
    city.stations["population"] = [1e3, 2e3, 1e3, 5e2]
    options = {"exposure": "population", "folds": 2, "competitors": ["hour-of-week", "ingarch", "xgboost"]}
    study = distfuse.Study(**GRID, **options, out=tmp_path).fit(*city.frames)
    held_out = city.counts[city.counts["time"] >= pd.Timestamp("2021-05-19") + pd.Timedelta(days=days - 7)]
    errors = held_out["count"] - study.predict(held_out)["expected"]
    assert study.test_scores_["mspe"] == pytest.approx((errors**2).mean())
    best = study.cv_results_.query("lambda_n == @study.best_params_['lambda_n']")
    assert best["mspr"].mean() == pytest.approx(study.best_score_, rel=1e-3)
    assert study.tables_["methods"]["test_deviance"].between(0.5, 4).all()

    faults = []
    browser_page.on("pageerror", lambda error: faults.append(error))
    browser_page.goto((tmp_path / "report.html").as_uri())
    browser_page.wait_for_selector("body[data-drawn]")
    traces = browser_page.evaluate("Object.fromEntries(document.getElementById('week').data.map(t => [t.name, t.x]))")
    assert not faults and traces["expected"][1].endswith("00:15" if minutes == 15 else "00:00")
    assert bool(traces["fused hours"]) == (minutes == 15)


def test_the_log_times_every_phase(tmp_path, local_ray):
    log = invoke("cv", make_city(days=21).write(tmp_path / "city"), *FLAGS, "--out", tmp_path / "run").stderr
    phases = ["Connecting to Ray", "Reading the data", "Searching", "Refitting", "Writing the tables and the report"]
    assert re.findall(r"^(.+) took \d+\.\d s", log, re.MULTILINE) == phases
    assert re.search(r"first fits came back after [\d.]+ s.*the driver worked for [\d.]+ s", log, re.DOTALL)


@pytest.mark.parametrize("own_covariates", [False, True])
def test_a_fits_scores_are_those_of_its_expected_counts(own_covariates, without_ray):
    city = make_city(5, stations=6, days=21, absent=0.2, own_covariates=own_covariates)
    city.counts.loc[city.counts["station_id"] == "s0", "count"] *= 300  # beyond the table of y log y
    city.counts = city.counts.query("station_id < 's3' or time > '2021-05-20'")  # so that a block lacks days
    dataset = Dataset.from_frames(*city.frames)
    blocks = LocalBlocks([dataset.read(own) for own in dataset.split(2)])
    training = Training.prepare(blocks, LassoInputs.of(dataset, SearchOptions()))
    fitter = FoldFitter(training, blocks)
    estimates, design = fitter.solve(1, Candidate(600, 1, 1, 1)).estimates, training.design.on_days(fitter.days[1])
    estimates.scale[1:3] = 0, 1e-4  # below both floors
    errors = training.summarise(blocks, ErrorSums.of_panel, estimates, design.days)
    totals = sum(blocks.map(lambda panel: design.error_totals(estimates, panel)))
    assert totals == pytest.approx([errors.rows, errors.pearson, errors.deviance], rel=1e-10)


def test_what_a_fold_never_saw_does_not_end_the_search(without_ray):
    city = make_city(days=21, own_covariates=True)
    day = city.covariates["time"].dt.day
    city.covariates["parade"] = (day == 22) & (city.covariates["time"].dt.hour > 11)
    city.covariates["strike"] = day == 7  # only in the held-out week
    city.covariates.loc[(day == 25) | (day == 6), "air"] = np.where(day[(day == 25) | (day == 6)] == 25, "smog", "dust")
    city.counts.loc[(city.counts["time"].dt.day == 27) & (city.counts["station_id"] == "s1"), "state"] = "moved"
    with pytest.warns(DistfuseWarning) as caught:
        model = FusedLassoCV(**GRID).fit(*city.frames)
    said = " ".join(str(warning.message) for warning in caught)
    assert "'strike' changes only on the held-out days" in said and "'air' at dust" in said
    assert (model.cv_results_["status"] == "converged").all() and np.isfinite(model.cv_results_["deviance"]).all()
    assert (model.tables_["coefficients"].set_index("term").loc["parade"] == 0).sum() == 1


def test_unconverged_fits_are_not_passed_over_in_silence(without_ray):
    with pytest.warns(DistfuseWarning, match="2 of 2 points did not converge on every fold"):
        model = FusedLassoCV(**GRID, max_iterations=2).fit(*make_city(days=21).frames)
    assert model.status_ == "max_iterations"


def test_too_few_days_for_the_folds(without_ray):
    with pytest.raises(InputError, match="^5 training days are too few for 6 folds"):
        FusedLassoCV(**GRID).fit(*make_city(days=12).frames)


def test_the_same_fit_for_any_number_of_shards(tmp_path, local_ray):
    folder = make_city(absent=0.2, own_covariates=True).write(tmp_path / "city", files=3)
    here, *on_actors = (
        FusedLasso(**GRID | {"lambda_n": 1}, shards=shards, holdout_days=2).fit(folder) for shards in range(3)
    )
    for model in on_actors:
        pd.testing.assert_frame_equal(model.profiles_, here.profiles_, atol=1e-6)
        assert model.test_scores_ == pytest.approx(here.test_scores_)


def test_a_study_on_the_users_graph_with_open_lists_resumes(tmp_path, local_ray):
    city = make_city(days=21, stations=4)
    (tmp_path / "edges.csv").write_text("s0,s1\ns1,s3\n")
    options = {
        "edges": tmp_path / "edges.csv",
        "lambda_l": 1,
        "lambda_h": 1,
        "metric": "deviance",
        "out": tmp_path / "run",
    }
    first = Study(**options, competitors=["hour-of-week"]).fit(*city.frames)
    methods = ["Fused Lasso", "Lasso-only", "Full-interaction", "No-interaction", "Hour-of-week mean"]
    assert first.tables_["methods"]["method"].tolist() == methods and first.tables_["neighbours"]["mean"][0] == 1
    written = {
        path: path.stat().st_mtime_ns
        for kind in ("fits", "competitors")
        for path in (tmp_path / "run" / kind).iterdir()
    }
    second = Study(**options, competitors=["hour-of-week"]).fit(*city.frames)
    pd.testing.assert_frame_equal(second.tables_["methods"], first.tables_["methods"])
    assert written == {
        path: path.stat().st_mtime_ns
        for kind in ("fits", "competitors")
        for path in (tmp_path / "run" / kind).iterdir()
    }


def test_san_francisco_against_the_paper(shared_data, without_ray):
    grid = {"radius": 1500, "lambda_l": 0.9, "lambda_n": [0.1, 1], "lambda_h": 12}
    study = Study(**grid, competitors=[]).fit(shared_data / "sf-2014")
    folds = study.cv_results_.query("lambda_n == 1")["mspr"].tolist()
    assert folds == pytest.approx([1.0318, 1.4284, 1.1465, 1.2751, 1.0674, 1.2106], abs=0.002)
    scores = study.tables_["methods"].set_index("method")[["test_mspr", "test_mspe", "test_mape"]]
    assert scores.loc["No-interaction"].tolist() == pytest.approx([1.731, 1.307, 0.515], rel=0.02)
    assert scores.loc["Full-interaction"].tolist() == pytest.approx([1.950, 1.016, 0.449], rel=0.02)
    assert scores["test_mspr"].idxmin() == "Fused Lasso (1500 m)" and scores["test_mspr"].min() <= 1.352
    assert dict(study.coefficients_) == pytest.approx({"trend": 0.0086, "rain": -0.3108}, abs=1e-4)


def test_day_types_beat_the_paper_without_a_grid(shared_data, tmp_path, without_ray):
    options = ["--layers=day-type", "--holidays=US", "--metric=deviance"]
    result = result_of("cv", shared_data / "sf-2014", *options, "--out", tmp_path)
    assert result["test"]["mspe"] <= 0.72 and result["test"]["mape"] <= 0.41
    assert min(level["coverage"] for level in result["coverage"]) >= 0.87


def test_chicago_from_its_files_to_a_forecast(shared_data, tmp_path, without_ray):
    result_of("prepare", shared_data / "raw/chicago-2021", "--out", tmp_path / "city")
    result_of(
        "cv",
        tmp_path / "city",
        "--radius=1500",
        "--lambda=1",
        "--lambda-n=0.05",
        "--lambda-h=1",
        "--out",
        tmp_path / "run",
    )
    days = ["--from=2021-03-01", "--to=2021-03-07", "--interval=0.9"]
    result_of("predict", tmp_path / "run/model", tmp_path / "city", *days, "--out", tmp_path / "f.parquet")
    forecast = pd.read_parquet(tmp_path / "f.parquet")
    assert len(forecast) == 646 * 168 and (forecast["lower"] <= forecast["upper"]).all()
    assert (pd.read_parquet(tmp_path / "run/cv.parquet")["status"] == "converged").all()


def test_a_trend_that_has_lost_the_season_is_warned_of(without_ray):
    city = make_seasonal_city(days=90, level=lambda day: np.sin(day / 28)).until(90)
    with pytest.warns(DistfuseWarning, match="last 14 training days.*`distfuse forecast`"):
        FusedLassoCV(radius=500, lambda_l=1, lambda_n=0.1, lambda_h=1, holdout_days=0).fit(*city.frames)
