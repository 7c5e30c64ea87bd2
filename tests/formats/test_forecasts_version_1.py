"""A simulated forecast and backtest, both with arrivals, as first released. They are never written again."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import distfuse
from tests.support.commands import invoke, result_of

STORED = Path(__file__).parent / "forecasts-v1"
DATA = [STORED / "departures", "--arrivals", STORED / "arrivals", "--holidays=KR"]


@pytest.mark.parametrize("folder", ["forecast", "forecast/model"])
def test_a_forecaster_predicts_what_it_did(folder):
    model = distfuse.load(STORED / folder)
    tables = {
        "forecast": (model.predict(days=2).drop(columns="origin"), "expected"),
        "stock": (model.predict_stock(days=2), "departures"),
    }
    for name, (table, leaving) in tables.items():
        stored = pd.read_parquet(STORED / f"forecast/{name}.parquet")
        # Processors round the seventh digit differently, which a difference magnifies. So it is held by its two terms.
        for own in (table, stored):
            assert own["net_flow"].equals(own["arrivals"] - own[leaving])
        pd.testing.assert_frame_equal(table.assign(net_flow=0), stored.assign(net_flow=0), rtol=1e-6)


def test_a_forecaster_takes_an_update(tmp_path):
    result_of("forecast", *DATA, "--update", STORED / "forecast", "--out", tmp_path / "out")
    before, after = (pd.read_parquet(folder / "forecast.parquet") for folder in (STORED / "forecast", tmp_path / "out"))
    assert after["time"].min() - before["time"].min() == pd.Timedelta(days=1)
    assert after["expected"].sum() == pytest.approx(417.22, rel=0.001), "as that release's own update gave"


def test_a_backtest_resumes_without_replaying(tmp_path, without_ray):
    run = shutil.copytree(STORED / "backtest", tmp_path / "run")
    outcome = invoke("backtest", *DATA, "--horizon=day", "--weeks=2022-03-22", "--out", run)
    assert outcome.exit_code == 0 and "Resuming: 1 of 1 weeks" in outcome.stderr
    for name in ("forecasts.parquet", "stock.parquet"):
        pd.testing.assert_frame_equal(pd.read_parquet(run / name), pd.read_parquet(STORED / "backtest" / name))
