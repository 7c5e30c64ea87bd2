"""A simulated dataset, model and run, as the first release wrote them. They are never written again."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import distfuse
from tests.support.commands import invoke, result_of

STORED = Path(__file__).parent / "v1"
SEARCH = ["--radius=900", "--lambda=1", "--lambda-n=0.1,1", "--lambda-h=1", "--layers=day-type", "--holidays=KR"]


@pytest.mark.parametrize("name", ["model", "run"])
def test_a_model_predicts_what_it_did(name):
    forecast = distfuse.load(STORED / name).predict(STORED / "dataset", start="2019-04-20", interval=0.9)
    pd.testing.assert_frame_equal(
        forecast, pd.read_parquet(STORED / f"{name}-forecast.parquet"), rtol=1e-12, check_dtype=False
    )


@pytest.mark.parametrize("with_manifest", [True, False])
def test_the_dataset_gives_the_fit_that_it_did(tmp_path, with_manifest):
    shutil.copytree(
        STORED / "dataset", tmp_path / "dataset", ignore=None if with_manifest else shutil.ignore_patterns("*.json")
    )
    stored = distfuse.load(STORED / "model")
    assert distfuse.FusedLasso(**stored.get_params()).fit(tmp_path / "dataset").objective_ == pytest.approx(
        stored.objective_, rel=1e-6
    )


def test_the_run_resumes_without_fitting_again(tmp_path, without_ray):
    run = shutil.copytree(STORED / "run", tmp_path / "run")
    assert result_of("cv", STORED / "dataset", *SEARCH, "--out", run)["fits"] == 12
    assert not (run / "tune").exists()
    pd.testing.assert_frame_equal(pd.read_parquet(run / "cv.parquet"), pd.read_parquet(STORED / "run/cv.parquet"))


@pytest.mark.parametrize(
    ("old", "new", "message"), [('"version": 1', '"version": 2', "format version 2"), ("}", "", "damaged")]
)
def test_a_newer_or_damaged_run_is_refused(tmp_path, old, new, message):
    run = shutil.copytree(STORED / "run", tmp_path / "run")
    (run / "run.json").write_text((run / "run.json").read_text().replace(old, new))
    for command in (
        ["cv", STORED / "dataset", *SEARCH, "--out", run],
        ["predict", run, STORED / "dataset", "--out", run / "f.csv"],
    ):
        outcome = invoke(*command)
        assert outcome.exit_code == 2 and message in outcome.stderr
