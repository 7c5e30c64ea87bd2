"""A simulated feed's folder, a dataset with status and a forecaster with risk. They are never written again."""

import json
import shutil
from pathlib import Path

import pandas as pd

import distfuse
from tests.support.feeds import FIRST_SECOND, FeedServer

STORED = Path(__file__).parent / "docks-v2"


def test_the_forecaster_predicts_the_risk_that_it_did():
    risk = distfuse.load(STORED / "forecaster").predict_risk()
    stored = pd.read_parquet(STORED / "risk.parquet")
    pd.testing.assert_frame_equal(risk[list(stored)], stored, atol=1e-4)


def test_the_loop_carries_on(tmp_path):
    city = shutil.copytree(STORED / "dataset", tmp_path / "city")
    account = distfuse.prepare(None, city, status=STORED / "feed", append=True)
    assert (account["status"]["reports_read"], account["until"], account["days"]) == (12, "2023-11-15T01:00", 16)
    risk = distfuse.load(STORED / "forecaster").update(city).predict_risk()
    assert len(risk) == 3 * 24 and set(risk["origin"]) == {pd.Timestamp("2023-11-15 01:00")}


def test_a_collection_of_version_1_is_added_to(tmp_path):
    folder = shutil.copytree(STORED / "feed", tmp_path / "feed")
    before = pd.read_parquet(folder / "status")
    with FeedServer() as feed:
        feed.answers["/system_information"]["data"] = json.loads((folder / "collection.json").read_bytes())
        feed.report([1, 2, 3], FIRST_SECOND + 2 * 3600)  # within the hours of its last file
        distfuse.collect(feed.url, folder, once=True)
    after = pd.read_parquet(folder / "status")
    pd.testing.assert_frame_equal(after[: len(before)], before, check_dtype=False)
    assert after["bikes"][len(before) :].tolist() == [1, 2, 3] and len(list(folder.glob("status/*"))) == 2
    assert json.loads((folder / "collection.json").read_bytes())["version"] == 2
    assert distfuse.prepare(None, tmp_path / "city", status=folder)["status"]["reports_read"] == len(after)


def test_a_collection_of_version_2_and_its_dataset_of_ebikes(tmp_path):
    stored = STORED.with_name("feed-v2")
    city = shutil.copytree(stored / "dataset", tmp_path / "city")
    distfuse.prepare(None, city, status=stored / "feed", append=True)
    reports = pd.read_parquet(city / "status/reports")
    assert reports["bikes"].tolist() == [2, 1, 0, 0, 1, 2] and reports["other_vehicles"].tolist() == [4] * 6
    assert reports["docks"].isna().tolist() == [False] * 3 + [True] * 3
