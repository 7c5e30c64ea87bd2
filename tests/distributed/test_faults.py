"""Searches on several nodes, whose head has no CPUs, while things are killed."""

import os
import time

import numpy as np
import pandas as pd
import pytest
from ray.cluster_utils import Cluster

import distfuse
from distfuse.data.formats import read_parquet
from distfuse.data.storage import Location
from distfuse.distributed.environment import with_variables
from tests.support.commands import finish, launch, slices, wait_for, workers
from tests.support.seasons import make_seasonal_city

ON_SHARDS = ["--lambda-h=1", "--shards=2"]


class Nodes:
    def __init__(self):
        self.cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False})
        self.nodes = [self.cluster.add_node(num_cpus=1) for _ in range(2)]
        self.flag = f"--address={self.cluster.address}"

    def workers(self, title):
        """For each worker node."""
        return [workers(node.all_processes["raylet"][0].process.pid, title) for node in self.nodes]


@pytest.fixture(scope="module")
def nodes(_object_store):
    with with_variables({"AWS_ENDPOINT_URL": _object_store.endpoint}):
        nodes = Nodes()
        yield nodes
        nodes.cluster.shutdown()


def test_a_trial_is_killed_and_the_store_goes_away(nodes, search, store):
    distfuse.simulate(f"{store.bucket}/city", **search.city)
    run = Location.of(f"{store.bucket}/run")
    driver = launch("cv", f"{store.bucket}/city", *search.flags, nodes.flag, "--out", run)
    wait_for(lambda: all(nodes.workers("FoldFits")) and slices(run), driver)
    nodes.workers("FoldFits")[0][0].kill()
    refused = []
    store.fault = lambda _: refused.append(1) or (503, "ServiceUnavailable", "")
    wait_for(lambda: refused, driver)
    time.sleep(4)
    store.fault = None
    _, log = finish(driver)
    search.check(read_parquet(run / "cv.parquet"))
    assert len(slices(run)) == 18 and any("tfevents" in name for name in run.files())
    everything = log.encode() + b"".join((run / name).read() for name in run.files())
    assert not any(os.environ[key].encode() in everything for key in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"))


def test_the_driver_is_killed_and_the_same_command_resumes(nodes, search, tmp_path):
    command = ["cv", search.dataset, *search.flags, nodes.flag, "--out", tmp_path]
    driver = launch(*command)
    wait_for(lambda: len(slices(tmp_path)) >= 3, driver)
    driver.kill()
    driver.communicate()
    done = len(pd.read_parquet(tmp_path / "fits"))
    assert done < 72 and not (tmp_path / "cv.parquet").exists() and not (tmp_path / "model").exists()
    assert f"Resuming: {done} fits are already done" in finish(launch(*command))[1]
    assert len(pd.read_parquet(tmp_path / "fits")) == 72
    search.check(pd.read_parquet(tmp_path / "cv.parquet"))


def test_a_shard_is_killed_inside_a_trial(nodes, search, tmp_path):
    driver = launch("cv", search.dataset, *search.flags, *ON_SHARDS, nodes.flag, "--out", tmp_path)
    wait_for(lambda: slices(tmp_path), driver)
    shards = nodes.workers("Shard")
    assert [len(found) for found in shards] == [1, 1], "one shard on each node"
    shards[1][0].kill()
    finish(driver)
    search.check(pd.read_parquet(tmp_path / "cv.parquet"), "lambda_h == 1")


def test_more_shards_than_the_cluster_can_place_are_refused(nodes, search, tmp_path):
    driver = launch("cv", search.dataset, "--shards=3", nodes.flag, "--out", tmp_path)
    assert (
        "needs 3 CPU(s), but the cluster has 2 and is not growing" in driver.communicate(timeout=60)[1]
        and driver.returncode == 2
    )


def test_prepare_spreads_files_over_the_cluster(nodes, store):
    for station in range(3):
        trips = f"started_at,start_station_id,start_lat,start_lng\n2021-03-01 08:00,{station},40,-74\n"
        Location.of(f"{store.bucket}/raw/{station}.csv").write(trips.encode())
    result, log = finish(launch("prepare", f"{store.bucket}/raw", nodes.flag, "--out", f"{store.bucket}/city"))
    assert result["stations"] == 3 and "Joined the Ray cluster" in log


def test_a_forecast_is_made_and_updated_from_the_store_to_the_store(nodes, store):
    city, out = make_seasonal_city(days=16, events=True), Location.of(f"{store.bucket}/forecast")
    here = distfuse.DemandForecaster()
    for name, rows, flags in [
        ("fit", city.until(15), ["--shards=2"]),
        ("update", city.until(15.5, since=15), ["--update", out]),
    ]:
        _, log = finish(launch("forecast", rows.write(f"{store.bucket}/{name}"), *flags, nodes.flag, "--out", out))
        assert "Joined the Ray cluster" in log
        expected = getattr(here, name)(*rows.frames).predict()["expected"]
        np.testing.assert_allclose(read_parquet(out / "forecast.parquet")["expected"], expected, rtol=0.01)


def test_nodes_are_removed_with_the_rows_that_they_hold(nodes, search, store):
    distfuse.simulate(f"{store.bucket}/city", **search.city)
    run = Location.of(f"{store.bucket}/run")
    driver = launch("cv", f"{store.bucket}/city", *search.flags, *ON_SHARDS, nodes.flag, "--out", run)
    wait_for(lambda: slices(run), driver)
    store.fetched.clear()
    for node in nodes.nodes:
        nodes.cluster.remove_node(node, allow_graceful=False)
    nodes.nodes = [nodes.cluster.add_node(num_cpus=1, wait=False) for _ in range(2)]
    finish(driver)
    assert any("/counts/" in path for path, _ in store.fetched), "the lost rows are read again"
    search.check(read_parquet(run / "cv.parquet"), "lambda_h == 1")
