import numpy as np
import pandas as pd
import pytest

from distfuse import DemandForecaster
from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.lasso.candidates import Candidate
from distfuse.lasso.inputs import LassoInputs
from distfuse.lasso.search.assessment import assess
from distfuse.lasso.training import Training
from distfuse.options import SearchOptions
from distfuse.stats.effects import jackknifed
from distfuse.stats.unusual_days import unusual_days
from tests.support.seasons import make_seasonal_city

pytestmark = pytest.mark.slow

TRUE = {"trend": 0.02, "rain": -0.04, "warmth": 0.01}


def shocked_city(seed, days):
    def weather(table):
        return TRUE["rain"] * table["rain"] + TRUE["warmth"] * table["warmth"]

    return make_seasonal_city(seed, 3, days, 20, lambda day: TRUE["trend"] * (day // 1) / 7, 0.15, weather).until(days)


def test_intervals_hold_the_truth_when_days_have_shocks():
    """Errors that took the rows as independent would be a sixth of these."""
    tables = []
    for seed in range(60):
        dataset = Dataset.from_frames(*shocked_city(seed, 42).frames)
        blocks = LocalBlocks([dataset.read()])
        training = Training.prepare(blocks, LassoInputs.of(dataset, SearchOptions(holdout_days=0, layers="day-type")))
        found = assess(blocks, training, Candidate(0, 0.1, 0, 0.1), "fused")
        tables.append(jackknifed(found.model.coefficients, found.fold_coefficients))
    effects = pd.concat(tables).assign(true=lambda table: table["term"].map(TRUE))
    assert effects.eval("lower <= true <= upper").groupby(effects["term"]).mean().min() >= 0.88
    by_term = effects.groupby("term")
    assert (by_term["std_error"].mean() / by_term["estimate"].std()).between(0.75, 1.4).all()
    np.testing.assert_allclose(effects["percent_lower"], 100 * (np.exp(effects["lower"]) - 1))


def test_a_term_that_one_fold_alone_knows_has_no_error():
    folds = pd.DataFrame({"fair": [0, 0.5, 0.5, 0.5, 0.5, 0.5], "rain": [1, 2, 3, 4, 5, 6.0]})
    errors = jackknifed({"fair": 0.5, "rain": 3.5}, folds)["std_error"]
    assert np.isnan(errors[0]) and errors[1] == pytest.approx(np.sqrt(5 / 6 * 17.5))


def test_the_forecasters_curves_hold_the_truth():
    effects = pd.concat(DemandForecaster().fit(*shocked_city(seed, 56).frames).effects_ for seed in range(3))
    name, value = zip(*effects.index.str.split("="), strict=True)
    effects["true"] = pd.Index(name).map(TRUE) * (np.array(value, float) - effects["against"].astype(float))
    assert len(effects) == 21 and effects.eval("lower <= true <= upper").mean() > 0.8
    assert 0.5 < ((effects["estimate"] - effects["true"]) / effects["std_error"]).std() < 1.5


def test_unusual_days_are_not_those_of_a_lost_season():
    days = pd.date_range("2022-01-01", periods=90)
    observed = 1000 * np.exp(np.linspace(-0.5, 0.5, 90) + np.random.default_rng(0).normal(0, 0.04, 90))
    observed[[30, 50]] *= [0.3, 1.8]
    found = unusual_days(pd.DataFrame({"day": days, "observed": observed.round(), "fitted": 1000.0}))
    assert found["day"].tolist() == [days[30], days[50]]
