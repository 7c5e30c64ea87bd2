import os

import numpy as np
import pytest
import ray

from distfuse import FusedLasso, FusedLassoCV, InputError, RunError
from distfuse.distributed.actors import ActorBlocks
from distfuse.lasso.search import crossval
from tests.support.cities import make_city

pytestmark = pytest.mark.usefixtures("local_ray")
POINT = {"radius": 600, "lambda_l": 1, "lambda_n": 1, "lambda_h": 1}


def test_shards_killed_in_the_middle_of_a_fit_change_nothing(tmp_path, monkeypatch):
    folder, call, calls = make_city(own_covariates=True).write(tmp_path / "city"), ActorBlocks.call, []

    def call_after_a_kill(blocks, method, *arguments):
        calls.append(method.__name__)
        if calls[-1] == "step" and calls.count("step") in (5, 12):
            ray.kill(blocks._actors[calls.count("step") % 2])
        return call(blocks, method, *arguments)

    monkeypatch.setattr(ActorBlocks, "call", call_after_a_kill)
    disturbed, calm = (FusedLasso(**POINT, shards=shards).fit(folder) for shards in (2, 0))
    assert calls.count("step") > 12 and disturbed.n_iter_ == calm.n_iter_
    np.testing.assert_allclose(disturbed.profiles_, calm.profiles_, atol=1e-6)


def test_an_actors_complaint_reaches_the_user_as_it_was_written(tmp_path):
    city = make_city()
    city.counts.loc[2000, "count"] = -3
    with pytest.raises(InputError, match=r"^/\S+part-00001.parquet: station 's5'.*negative count"):
        FusedLasso(**POINT, shards=2).fit(city.write(tmp_path / "city"))


def test_a_trial_that_always_fails_ends_the_search(monkeypatch):
    from distfuse.distributed import tuning

    def broken(training, blocks):
        def walk(piece):
            yield os.stat("/no/such/file")

        return walk

    monkeypatch.setattr(crossval, "FoldFitter", broken)
    monkeypatch.setattr(tuning, "MOST_FAILURES", 1)
    monkeypatch.setattr(tuning, "FAILURE_PATIENCE_SECONDS", 0)
    with pytest.raises(RunError, match="The trial fold._600m.* keeps failing.*/no/such/file"):
        FusedLassoCV(**POINT).fit(*make_city().frames)
