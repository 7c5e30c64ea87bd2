"""One week of each real city. `make bench ARGS=backtests` replays them all."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_poisson_deviance

from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.forecast.backtest.replay import Replay
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.fit import fit_forecaster
from distfuse.forecast.inputs import ForecastInputs
from distfuse.options import HORIZONS, ForecasterOptions

pytestmark = pytest.mark.slow


def against_lightgbm(shared_data, city):
    folder, scores = shared_data / "cities" / city, pd.read_csv(shared_data / "cities/scores.csv")
    week = scores[scores["city"] == city].sort_values("week")[:3].set_index("horizon")
    dataset, holidays = Dataset.open(folder), json.loads((folder / "SOURCE.json").read_text())["holidays"]
    blocks, origin = LocalBlocks([dataset.read()]), np.datetime64(week["week"].iloc[0], "h")
    replay = Replay(
        blocks, fit_forecaster(blocks, ForecastInputs.of(dataset, ForecasterOptions(holidays=holidays)), origin)
    )
    ratios = []
    for horizon in HORIZONS:
        rows = replay.tables(horizon, Bounds(0.9)).rows
        ratios.append(mean_poisson_deviance(rows["count"], rows["expected"]) / week["lightgbm"][horizon])
        assert rows["count"].between(rows["lower"], rows["upper"]).mean() >= 0.87
    return np.mean(ratios)


def test_the_first_weeks_against_boosted_trees(shared_data):
    """One week may go either way by a little."""
    cities = ["bay-area-2014", "bogota-2016", "jersey-city-2017", "london-2024", "paris-2021"]
    ratios = [against_lightgbm(shared_data, city) for city in cities]
    assert np.median(ratios) < 0.99 and max(ratios) < 1.02, ratios
