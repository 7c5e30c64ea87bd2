import pandas as pd
import pytest

from benchmarks.docks import brier_ratios, hidden_demand, replayed_moves


def test_austins_risk_beats_boosted_trees(shared_data, tmp_path, without_ray):
    ratios = brier_ratios(shared_data / "docks", "austin-2016", tmp_path)
    pd.testing.assert_series_equal(ratios["persistence"], ratios["their_persistence"], atol=1e-5, check_names=False)
    assert ratios["ratio"].mean() <= 0.99 and ratios["ratio"].max() <= 1.02
    soon = ratios.iloc[0]
    assert 0.25 < soon["ever_near_30"] < 0.35 and soon["caught"] > 1.2 * soon["caught_by_rule"]


def test_the_demand_in_a_starved_city(shared_data, tmp_path):
    ratios = hidden_demand(shared_data / "docks/jersey-city-starved", tmp_path)
    assert ratios["ours"] == pytest.approx(ratios["true"], rel=0.05)


def test_the_moves_lose_fewer_trips_than_filling_halfway(shared_data, tmp_path):
    visits = pd.date_range("2021-04-20 07:00", periods=2, freq="33h")
    lost = replayed_moves(shared_data / "docks/jersey-city-starved", tmp_path, visits)
    assert lost.eval("moves < 0.9 * halfway <= 0.9 * none").all()
