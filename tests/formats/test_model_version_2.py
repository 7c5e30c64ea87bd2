"""A simulated daily model with an exposure and weights, as version 2 was first written. It is never written again."""

from pathlib import Path

import pandas as pd

import distfuse

STORED = Path(__file__).parent


def test_it_predicts_what_it_did_and_has_its_groups():
    model = distfuse.load(STORED / "model-v2/model")
    forecast = model.predict(start="2021-07-01", end="2021-07-07")
    pd.testing.assert_frame_equal(forecast, pd.read_parquet(STORED / "model-v2/forecast.parquet"), rtol=1e-12)
    assert model.groups_.tolist() == [0, 0, 1, 2] and model.edges["weight"].tolist() == [50, 0.01]


def test_a_model_of_version_1_gets_its_groups_when_it_is_opened_and_can_be_saved_again(tmp_path):
    model = distfuse.load(STORED / "v1/model")
    assert model.figures_ is None and len(model.groups_) == len(model.profiles_)
    model.save(tmp_path)
    pd.testing.assert_frame_equal(distfuse.load(tmp_path).hour_groups_, model.hour_groups_)
    assert len(distfuse.load(STORED / "v1/run").cv_results_) == 12
