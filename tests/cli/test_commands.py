import json
import runpy
import sys

import numpy as np
import pandas as pd
import pytest

from distfuse.cli import jobs
from distfuse.cli.output import Result
from tests.support.cities import make_city
from tests.support.commands import ROOT, invoke, modules_after, result_of

POINT = ["--radius=600", "--lambda=1", "--lambda-n=1", "--lambda-h=1"]


@pytest.fixture
def city(tmp_path):
    return make_city(absent=0.1).write(tmp_path / "city")


def test_help_and_a_small_fit_stay_light(city, tmp_path):
    assert not modules_after("--help") & {"ray", "numba", "pandas"}
    assert modules_after("fit", city, *POINT, "--out", tmp_path / "model") & {"ray", "numba"} == {"numba"}


def test_fit_then_predict(city, tmp_path):
    result = result_of("fit", city, *POINT, "--holdout-days=2", "--out", tmp_path / "model")
    figures = ["deviance", "degrees_of_freedom", "groups", "dispersion", "aic", "bic"]
    assert list(result) == ["status", "objective", "iterations", "seconds", "coefficients", *figures, "test"]
    assert list(result["coefficients"]) == ["trend", "rain", "warmth", "air=fair", "air=bad"]
    result_of("predict", tmp_path / "model", city, "--out", tmp_path / "all.csv")
    rows = pd.read_parquet(city / "counts").merge(pd.read_csv(tmp_path / "all.csv", parse_dates=["time"]), how="outer")
    assert rows.notna().all(axis=None)
    assert rows.query("time >= '2021-06-01'").eval("(count - expected) ** 2").mean() == pytest.approx(
        result["test"]["mspe"]
    )
    assert "test" not in result_of("fit", city, "--method=full-interaction", "--out", tmp_path / "model")


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("fit", [*POINT, "--lambda-n=-1"], "lambda_n is -1.0, and cannot be negative"),
        ("fit", [*POINT, "--radius=nan"], "radius is nan"),
        ("fit", POINT[:3], "needs lambda_h (--lambda-h)"),
        ("fit", [*POINT, "--method=lasso-only"], "takes no radius"),
        ("fit", [*POINT, "--holdout-days=15"], "has 15 days, too few to hold out 15"),
        ("fit", [*POINT, "--shards=7"], "from 0 to the 6 stations"),
        ("fit", [*POINT, "--layers=weekly"], "Choose from paper, day-type"),
        ("fit", [*POINT, "--holidays=Narnia"], "neither a file nor a code"),
        ("fit", [*POINT, "--edges=edges.csv"], "Both a radius and edges"),
        ("fit", [*POINT[1:], "--edges=missing.csv"], "missing.csv does not exist"),
        ("cv", ["--lambda=1,-2"], "lambda is -2.0"),
        ("cv", ["--radius=1,x"], "'x' is not a valid float"),
    ],
)
def test_bad_options_exit_2_with_one_message(city, tmp_path, command, flags, message):
    outcome = invoke(command, city, *flags, "--out", tmp_path / "out", "--json")
    assert (outcome.exit_code, outcome.stdout) == (2, "") and message in outcome.stderr
    assert not (tmp_path / "out").exists()


def test_a_model_does_not_replace_its_dataset(city):
    assert "already holds other files" in invoke("fit", city, *POINT, "--out", city).stderr
    assert result_of("describe", city)["stations"] == 6


@pytest.mark.parametrize(
    ("job", "points", "network_range"),
    [("seoul", 200, [np.exp(-1), 1]), ("nyc", 120, [np.exp(-2), np.e]), ("sf", 1440, [0.1, 4])],
)
def test_the_jobs_have_the_papers_grids(monkeypatch, capsys, job, points, network_range):
    monkeypatch.setattr(jobs, "run_search", lambda estimator, data: Result(estimator.get_params(), "", ""))
    monkeypatch.setattr(sys, "argv", ["job", "--data=somewhere", "--shards=2", "--json"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(ROOT / f"jobs/cv_{job}.py"), run_name="__main__")
    options = json.loads(capsys.readouterr().out)
    assert np.prod([len(options[name]) for name in ("radius", "lambda_per_row", "lambda_n", "lambda_h")]) == points
    assert [options["lambda_n"][0], options["lambda_n"][-1]] == pytest.approx(network_range) and options["shards"] == 2
