"""Simulated forecasters with rain, holidays and events, each from the version of the filter that it is named after."""

from pathlib import Path

import pandas as pd
import pytest

import distfuse


@pytest.mark.parametrize("name", ["filter-3", "filter-4"])
def test_a_stored_forecaster_predicts_what_it_did(name):
    stored = Path(__file__).with_name(name)
    forecast = distfuse.load(stored / "forecaster").predict(days=5)
    pd.testing.assert_frame_equal(forecast, pd.read_parquet(stored / "forecast.parquet"), rtol=1e-5)
