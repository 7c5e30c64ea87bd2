"""Searches on several nodes, whose head has no CPUs, while things are killed."""

import json
import os
import signal

import numpy as np
import pytest
import ray
from ray.cluster_utils import Cluster

import distfuse
from distfuse.data.formats import read_parquet
from distfuse.data.storage import Location
from distfuse.distributed import capacity
from distfuse.distributed.environment import with_variables
from distfuse.lasso.search import crossval
from distfuse.lasso.search.fold_fitter import FoldFitter
from distfuse.lasso.search.slices import SliceQueue
from tests.support.commands import finish, invoke, launch, slices, wait_for, workers
from tests.support.seasons import make_seasonal_city


class Nodes:
    def __init__(self):
        self.cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False})
        self.nodes = [self.cluster.add_node(num_cpus=1) for _ in range(2)]
        self.flag = f"--address={self.cluster.address}"

    def replace(self):
        for node in self.nodes:
            self.cluster.remove_node(node, allow_graceful=False)
        self.nodes = [self.cluster.add_node(num_cpus=1, wait=False) for _ in range(2)]

    def workers(self, title):
        """For each worker node."""
        return [workers(node.all_processes["raylet"][0].process.pid, title) for node in self.nodes]


@pytest.fixture(scope="module")
def nodes(_object_store):
    with with_variables({"AWS_ENDPOINT_URL": _object_store.endpoint}):
        nodes = Nodes()
        yield nodes
        nodes.cluster.shutdown()


def test_one_search_meets_every_fault(nodes, search, store):
    """Its driver is killed; the next has a rival, loses a trial and the store, and then its keys; the third ends it."""
    distfuse.simulate(f"{store.bucket}/city", **search.city, status=False)
    run = Location.of(f"{store.bucket}/run")
    command = ["cv", f"{store.bucket}/city", *search.flags, nodes.flag, "--out", run]
    driver = launch(*command)
    wait_for(lambda: slices(run), driver)
    driver.kill()
    driver.communicate()
    done = len(slices(run))
    assert not (run / "cv.parquet").is_file() and not (run / "model").files()

    driver = launch(*command)
    wait_for(lambda: len(slices(run)) > done, driver)
    workers_of_node = wait_for(lambda: next(filter(None, nodes.workers("FoldFits")), None), driver)
    workers_of_node[0].kill()
    refused = []
    store.fault = lambda request: request["REQUEST_METHOD"] == "PUT" and (refused.append(1) or (503, "SlowDown", ""))
    wait_for(lambda: refused, driver)
    assert "Another driver is working" in invoke(*command).stderr
    store.fault, before = None, len(slices(run))
    wait_for(lambda: len(slices(run)) > before, driver)
    store.fault = lambda _: (400, "ExpiredToken", "")
    logs = [driver.communicate(timeout=60)[1]]
    assert driver.returncode == 2 and "keys have expired" in logs[0] and f"Resuming: {4 * done} fits" in logs[0]

    store.fault = None
    done = len(slices(run))
    logs.append(finish(launch(*command))[1])
    assert f"Resuming: {4 * done} fits are already done" in logs[1]
    search.check(read_parquet(run / "cv.parquet"))
    assert len(slices(run)) == 18 and any("tfevents" in name for name in run.files())
    everything = "".join(logs).encode() + b"".join((run / name).read() for name in run.files())
    assert not any(os.environ[key].encode() in everything for key in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"))


def test_a_backtest_loses_a_worker_and_then_its_driver(nodes, store):
    city, run = make_seasonal_city(days=42).until(42), Location.of(f"{store.bucket}/run")
    command = ["backtest", city.write(f"{store.bucket}/city"), "--competitors=none", nodes.flag, "--out", run]
    driver = launch(*command)
    wait_for(lambda: (run / "run.json").is_file(), driver)
    wait_for(lambda: next(filter(None, nodes.workers("_run")), None), driver)[0].kill()
    wait_for(lambda: (run / "weeks").files(), driver)
    driver.kill()
    driver.communicate()
    result, log = finish(launch(*command))
    assert "Resuming" in log and len(result["weeks"]) == 4
    last = read_parquet(run / "forecasts.parquet").query("week == week.max()")
    here = distfuse.DemandForecaster().fit(city.counts[city.counts["time"] < last["week"].max()], city.stations)
    np.testing.assert_allclose(last["expected"], here.predict()["expected"], rtol=1e-4)


def test_more_shards_than_the_cluster_can_place_are_refused(nodes, search, tmp_path, monkeypatch):
    monkeypatch.setattr(capacity, "SIGN_PATIENCE_SECONDS", 4)
    outcome = invoke("cv", search.dataset, "--shards=3", nodes.flag, "--out", tmp_path)
    assert "needs 3 CPU(s), but the cluster has 2 and is not growing" in outcome.stderr and outcome.exit_code == 2


def test_another_version_on_the_cluster_is_named(nodes, search, tmp_path, monkeypatch):
    monkeypatch.setattr("ray._private.utils.compute_version_info", lambda: ("2.0.0", "3.11.0"))
    outcome = invoke("cv", search.dataset, nodes.flag, "--out", tmp_path)
    assert (
        outcome.exit_code == 2
        and f"has Ray {ray.__version__} on" in outcome.stderr
        and "is Ray 2.0.0" in outcome.stderr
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
        driver = launch("forecast", rows.write(f"{store.bucket}/{name}"), *flags, nodes.flag, "--out", out)
        if name == "fit":
            wait_for(lambda: nodes.workers("Shard")[1], driver)[0].kill()
        _, log = finish(driver)
        assert ("was lost" in log) == (name == "fit")
        assert "Joined the Ray cluster" in log
        expected = getattr(here, name)(*rows.frames).predict()["expected"]
        np.testing.assert_allclose(read_parquet(out / "forecast.parquet")["expected"], expected, rtol=0.01)


def test_a_search_loses_a_shard_in_the_middle_of_a_fit_and_then_every_node(nodes, search, store, tmp_path, monkeypatch):
    evidence, report, first_nodes = tmp_path / "kill.json", SliceQueue.report, nodes.nodes

    def fitter_that_kills(training, blocks):
        call, map_blocks, steps = blocks.call, blocks.map, []

        def recorded_map(function):
            steps.append(function.func.__name__)
            return map_blocks(function)

        def call_with_a_kill(method, *arguments):
            steps.append(method.__name__)
            if steps[-1] == "step" and steps.count("step") == 5 and not evidence.exists():
                where = map_blocks(lambda _: (os.getpid(), ray.get_runtime_context().get_node_id()))
                os.kill(where[1][0], signal.SIGKILL)
                answer = call(method, *arguments)
                after = map_blocks(lambda _: os.getpid())
                evidence.write_text(json.dumps({"calls": steps, "before": where, "after": after}))
                return answer
            return call(method, *arguments)

        blocks.call, blocks.map = call_with_a_kill, recorded_map
        return FoldFitter(training, blocks)

    def report_then_lose_the_nodes(*arguments):
        if (slice_is_done := report(*arguments)) and nodes.nodes is first_nodes:
            store.fetched.clear()
            nodes.replace()
        return slice_is_done

    monkeypatch.setattr(crossval, "FoldFitter", fitter_that_kills)
    monkeypatch.setattr(SliceQueue, "report", report_then_lose_the_nodes)
    distfuse.simulate(f"{store.bucket}/city", **search.city, status=False)
    model = distfuse.FusedLassoCV(**search.grid | {"lambda_h": 1}, shards=2, address=nodes.cluster.address)
    search.check(model.fit(f"{store.bucket}/city").cv_results_, "lambda_h == 1")
    kill = json.loads(evidence.read_text())
    (first, first_node), (second, second_node) = kill["before"]
    assert "error_totals" not in kill["calls"] and model.cv_results_["iterations"].min() > 5, "no fit had ended"
    assert first_node != second_node and kill["after"][0] == first and kill["after"][1] != second
    assert nodes.nodes is not first_nodes
    assert any("/counts/" in path for path, _ in store.fetched), "the lost rows are read again"
