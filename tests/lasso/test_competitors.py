import importlib.util
from dataclasses import replace

import numpy as np
import pytest

from distfuse import DistfuseWarning
from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.lasso.inputs import LassoInputs
from distfuse.lasso.search.assessment import dispersion_test, excess_sums
from distfuse.lasso.study.catalogue import CATALOGUE, chosen_competitors, installed
from distfuse.lasso.study.evaluation import HELD_OUT, _forecast_fold, forecast_stations
from distfuse.lasso.study.features import Features
from distfuse.lasso.study.ingarch import Ingarch
from distfuse.lasso.training import Training
from distfuse.options import COMPETITORS, SearchOptions
from tests.support.cities import make_city


def prepared(city):
    dataset = Dataset.from_frames(*city.frames)
    blocks = LocalBlocks([dataset.read(own) for own in dataset.split(2)])
    return blocks, Training.prepare(blocks, LassoInputs.of(dataset, SearchOptions()))


def test_ingarch_recovers_a_simulated_series():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(20_000), rng.normal(size=20_000)])
    counts, log_mean = [1], 0.0
    for effect in design @ [0.3, 0.25]:
        log_mean = effect + 0.4 * np.log1p(counts[-1]) + 0.3 * log_mean
        counts.append(rng.poisson(np.exp(log_mean)))
    found = Ingarch.fit(np.array(counts[1:]), design, np.zeros(20_000), ridge=1e-6)
    assert [*found.slopes, found.past, found.memory] == pytest.approx([0.3, 0.25, 0.4, 0.3], abs=0.025)


@pytest.mark.parametrize("key", COMPETITORS)
def test_a_competitor_learns_and_never_sees_the_days_it_is_scored_on(key):
    city, competitor, seen = make_city(days=28, rate=3, absent=0.05, own_covariates=True), CATALOGUE[key], []

    def spy(sample, **setting):
        seen.append(sample.known)
        return competitor.forecast(sample, **setting)

    def deviance(forecast):
        blocks, training = prepared(city)
        outcome = _forecast_fold(
            replace(competitor, forecast=forecast), training, blocks, competitor.settings[2], [1, 4], HELD_OUT
        )
        assert not outcome["failures"]
        return sum(sums[-1] for sums in outcome["errors"])

    assert deviance(spy) < 0.75 * deviance(lambda sample, **_: sample.means[:, None] + 0 * sample.counts)
    assert not np.vstack(seen)[:, -7 * 24 :].any()


def test_the_plain_hour_of_week_mean():
    city = make_city(days=21, absent=0.05, rate=3)
    rows = city.counts.query("station_id == 's2'")
    means = rows.groupby([rows["time"].dt.day_of_week, rows["time"].dt.hour])["count"].mean()
    sample = Features.of(*prepared(city), np.array([2]))
    assert CATALOGUE["hour-of-week"].forecast(sample, prior_weeks=0)[0, 24:48] == pytest.approx(
        means[3].to_numpy(), abs=1e-6
    )


def test_a_station_that_fails_is_reported_and_keeps_a_forecast():
    sample = Features.of(*prepared(make_city()), np.arange(3))

    def fragile(own):
        return np.exp(own.counts * (1000.0 if own.means[0] == sample.means[1] else 0))

    expected, failures = forecast_stations(replace(CATALOGUE["ingarch"], forecast=fragile), {}, sample)
    assert list(failures) == [1] and expected[:, 0].tolist() == [1, sample.means[1], 1]


def test_without_the_extra_the_rest_still_run(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.warns(DistfuseWarning, match="Left out of the comparison: Random forest, XGBoost, Pooled boosting"):
        assert [found.name for found in installed(chosen_competitors(COMPETITORS))] == ["Hour-of-week mean", "INGARCH"]


def test_the_dispersion_test_tells_poisson_counts_from_others():
    rng = np.random.default_rng(0)
    mean = rng.uniform(1, 5, 50_000)
    assert dispersion_test(excess_sums(rng.poisson(mean), mean))["p_value"] > 0.01
    found = dispersion_test(excess_sums(rng.negative_binomial(mean / 0.5, 1 / 1.5), mean))
    assert found["alpha"] == pytest.approx(0.5, abs=0.03) and found["p_value"] < 1e-9
