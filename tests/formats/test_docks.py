"""A simulated feed's folder, a dataset with status and a forecaster with risk. They are never written again."""

import shutil
from pathlib import Path

import pandas as pd

import distfuse

STORED = Path(__file__).parent / "docks-v2"


def test_the_forecaster_predicts_the_risk_that_it_did():
    risk = distfuse.load(STORED / "forecaster").predict_risk()
    pd.testing.assert_frame_equal(risk, pd.read_parquet(STORED / "risk.parquet"), atol=1e-4)


def test_the_loop_carries_on(tmp_path):
    city = shutil.copytree(STORED / "dataset", tmp_path / "city")
    account = distfuse.prepare(None, city, status=STORED / "feed", append=True)
    assert (account["status"]["reports_read"], account["until"], account["days"]) == (12, "2023-11-15T01:00", 16)
    risk = distfuse.load(STORED / "forecaster").update(city).predict_risk()
    assert len(risk) == 3 * 24 and set(risk["origin"]) == {pd.Timestamp("2023-11-15 01:00")}
