"""A simulated dataset with its ledger, a forecaster of version 2 and an archive. They are never written again."""

import shutil
from pathlib import Path

import pandas as pd

import distfuse
from tests.support.commands import result_of

STORED = Path(__file__).parent / "hourly-v2"


def test_the_forecaster_predicts_what_it_did():
    model = distfuse.load(STORED / "forecast").set_params(hours=6, quantiles=[0.5])
    pd.testing.assert_frame_equal(model.predict(), pd.read_parquet(STORED / "forecast/forecast.parquet"), rtol=1e-6)
    assert model.suspect_counts_["count"].tolist() == [9999]


def test_the_loop_carries_on(tmp_path):
    own, starts = shutil.copytree(STORED, tmp_path / "own"), pd.read_csv(STORED / "later.csv")["started_at"]
    account = result_of("prepare", own / "later.csv", "--append", "--until=2022-04-13", "--out", own / "dataset")
    assert account["dropped"] == {"duplicate": (starts < "2022-04-11 18:30").sum()}
    result = result_of("forecast", own / "dataset", "--update", own / "forecast", "--out", own / "forecast")
    assert (result["origin"], result["hours"], result["timezone"]) == ("2022-04-13T00:00", 6, "America/New_York")
    scored = distfuse.score(own / "archive", own / "dataset")
    assert scored["count"] == starts.between("2022-04-11 18:00", "2022-04-12").sum()
