"""A head from `ray start --head --block`, whose Python has the dependencies and not distfuse."""

import contextlib
import json
import os
import shlex
import socket
import subprocess
import sys
import sysconfig
import urllib.error
import urllib.request
import venv
from pathlib import Path

import pandas as pd
import psutil
import pytest

from tests.support.commands import ROOT, alive, wait_for


@contextlib.contextmanager
def head(folder, *options, **settings):
    """Yields the cluster's environment."""
    venv.create(folder / "venv")
    python = folder / "venv/bin/python"
    # A path in a .pth file is not searched for more of them, which leaves the editable distfuse out.
    Path(sysconfig.get_path("purelib", vars={"base": folder / "venv"}), "deps.pth").write_text(
        sysconfig.get_path("purelib")
    )
    assert subprocess.run([python, "-c", "import distfuse"], cwd=folder, capture_output=True).returncode

    def control(*arguments):
        command = [python, ROOT / "cluster/local.py", *arguments, "--state", folder]
        subprocess.run(command, cwd=folder, env=os.environ | settings, check=True)

    control("start", "--dashboard-port=0", *options)
    server = psutil.Process(int((folder / "pid").read_text().split()[0]))
    try:
        yield os.environ | dict(
            shlex.split(line)[1].split("=", 1) for line in (folder / "env").read_text().splitlines()
        )
    finally:
        family = server.children(recursive=True)
        control("stop")
    wait_for(lambda: not any(map(alive, family)), seconds=20)


def submit(environment, *arguments):
    command = [sys.executable, "-m", "ray.scripts.scripts", "job", "submit", "--working-dir", ".", "--"]
    return subprocess.Popen(
        [*command, "python", "jobs/cv_seoul.py", *map(str, arguments)],
        cwd=ROOT,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def ask(environment, path, token=True):
    headers = {"Authorization": f"Bearer {environment['RAY_AUTH_TOKEN']}"} if token else {}
    request = urllib.request.Request(environment["RAY_API_SERVER_ADDRESS"] + path, headers=headers)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
        return json.load(answer)


def test_a_job_grows_the_cluster_from_nothing_and_lets_it_shrink(tmp_path, search):
    worker = {"resources": {"CPU": 1}, "node_config": {}, "min_workers": 0, "max_workers": 2}
    provider = "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider"
    switches = ("use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check")
    commands = ("initialization", "setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    config = {
        "cluster_name": "test",
        "max_workers": 2,
        "idle_timeout_minutes": 0.2,
        "provider": {
            "type": "external",
            "module": provider,
            "gcs_address": f"127.0.0.1:{port}",
            **dict.fromkeys(switches, True),
        },
        "head_node_type": "ray.head.default",
        "available_node_types": {
            "ray.head.default": worker | {"resources": {"CPU": 0}, "max_workers": 0},
            "worker": worker,
        },
        "cluster_synced_files": [],
        **{name: {} for name in ("auth", "docker", "file_mounts")},
        **{f"{name}_commands": [] for name in commands},
    }
    (tmp_path / "autoscaler.json").write_text(json.dumps(config))
    options = [f"--port={port}", "--num-cpus=0", f"--autoscaling-config={tmp_path / 'autoscaler.json'}"]
    with head(tmp_path, *options, RAY_FAKE_CLUSTER="1", AUTOSCALER_UPDATE_INTERVAL_S="1") as environment:

        def listed(kind):
            return ask(environment, f"/api/v0/{kind}")["data"]["result"]["result"]

        def worker_nodes():
            return [node for node in listed("nodes") if node["state"] == "ALIVE" and not node["is_head_node"]]

        assert not worker_nodes()
        with pytest.raises(urllib.error.HTTPError, match="401"):
            ask(environment, "/api/jobs/", token=False)

        job = submit(environment, "--data", search.dataset, "--out", tmp_path / "run", *search.flags)
        log = job.communicate(timeout=180)[0]
        assert job.returncode == 0 and "which now has 0 CPUs" in log and "Report: " in log, log
        assert "\r" not in log and "Traceback" not in log
        search.check(pd.read_parquet(tmp_path / "run/cv.parquet"))
        assert len({actor["node_id"] for actor in listed("actors") if actor["class_name"] == "FoldFits"}) == 2

        failing = submit(environment, "--data", search.dataset, "--out", tmp_path / "run")
        log = failing.communicate(timeout=120)[0]
        assert failing.returncode != 0 and "holds another search" in log, log
        wait_for(lambda: not worker_nodes())
