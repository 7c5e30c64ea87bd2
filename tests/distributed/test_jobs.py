"""A head from `ray start --head --block`, whose Python has the dependencies and not distfuse."""

import contextlib
import json
import os
import re
import shlex
import shutil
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
from ray.autoscaler._private.fake_multi_node.node_provider import FAKE_HEAD_NODE_ID

from tests.support.commands import ROOT, alive, launch, wait_for
from tests.support.seasons import make_seasonal_city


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


def submit(environment, *arguments, upload=True):
    """Without an upload, the search path stands in for an installed distfuse."""
    source = (
        ["--working-dir", "."]
        if upload
        else ["--runtime-env-json", json.dumps({"env_vars": {"PYTHONPATH": str(ROOT)}})]
    )
    command = [sys.executable, "-m", "ray.scripts.scripts", "job", "submit", *source, "--"]
    return subprocess.Popen(
        [*command, "python", *map(str, arguments)],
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


@contextlib.contextmanager
def autoscaling(folder, generation):
    """A head without CPUs, and up to two workers. They fail to launch while the folder has a `refusal`."""
    worker = {"resources": {"CPU": 1}, "node_config": {}, "min_workers": 0, "max_workers": 2}
    shutil.copy(ROOT / "tests/support/local_provider.py", folder)
    switches = ("use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check")
    commands = ("initialization", "setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    config = {
        "cluster_name": "test",
        "max_workers": 2,
        "idle_timeout_minutes": 0.15,
        "provider": {
            "type": "external",
            "module": "local_provider.Provider",
            "launch_multiple": True,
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
    (folder / "autoscaler.json").write_text(json.dumps(config))
    options = [f"--port={port}", "--num-cpus=0", f"--autoscaling-config={folder / 'autoscaler.json'}"]
    settings = {
        "RAY_FAKE_CLUSTER": "1",
        "AUTOSCALER_UPDATE_INTERVAL_S": "1",
        "PYTHONPATH": os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])]),
        "TMPDIR": str(folder),  # longer than macOS's
    }
    if generation == 2:
        names = ("RAY_CLOUD_INSTANCE_ID", "RAY_OVERRIDE_NODE_ID_FOR_TESTING")
        settings |= {"RAY_enable_autoscaler_v2": "1"} | dict.fromkeys(names, FAKE_HEAD_NODE_ID)
    with head(folder, *options, **settings) as environment:
        yield environment


def test_the_first_generations_reason_is_told(tmp_path, search):
    (tmp_path / "refusal").write_text("VcpuLimitExceeded: You have requested more than your limit")
    with autoscaling(tmp_path, 1) as environment:
        driver = launch("cv", search.dataset, "--launch-timeout=7", "--out", tmp_path / "run", env=environment)
        log = driver.communicate(timeout=90)[1]
        sockets = re.findall(r"socket.name=(\S+)", " ".join(" ".join(own.cmdline()) for own in family_of(tmp_path)))
    assert driver.returncode == 1 and "failed to launch: VcpuLimitExceeded" in log and "higher quota" in log, log
    assert sockets and max(map(len, sockets)) <= 103


def family_of(folder):
    return psutil.Process(int((folder / "pid").read_text().split()[0])).children(recursive=True)


def test_jobs_under_the_second_generation(tmp_path, search):
    """Launches fail, then the cluster grows from nothing, runs each kind of job, and shrinks."""
    with autoscaling(tmp_path, 2) as environment:

        def listed(kind):
            return ask(environment, f"/api/v0/{kind}")["data"]["result"]["result"]

        def worker_nodes():
            return [node for node in listed("nodes") if node["state"] == "ALIVE" and not node["is_head_node"]]

        def outcome(job):
            log = job.communicate(timeout=240)[0]
            assert "\r" not in log and "Traceback" not in log, log
            return job.returncode == 0, log

        with pytest.raises(urllib.error.HTTPError, match="401"):
            ask(environment, "/api/jobs/", token=False)
        grid = ["jobs/cv_seoul.py", "--data", search.dataset, "--out", tmp_path / "run", *search.flags]
        (tmp_path / "refusal").write_text("UnauthorizedOperation: You are not authorized to perform iam:PassRole")
        succeeded, log = outcome(submit(environment, *grid, "--launch-timeout=7"))
        assert not succeeded and log.split("Status message")[0].count("failed to launch") == 1 and not worker_nodes(), (
            log
        )
        assert re.search("0 CPUs for 7 seconds.*iam:PassRole.*cluster/roles.yaml.*--launch-timeout", log), log

        (tmp_path / "refusal").unlink()
        succeeded, log = outcome(submit(environment, *grid, upload=False))
        assert succeeded and "Report: " in log and f"The data is {search.dataset}" in log, log
        search.check(pd.read_parquet(tmp_path / "run/cv.parquet"))
        assert len({actor["node_id"] for actor in listed("actors") if actor["class_name"] == "FoldFits"}) == 2

        small = make_seasonal_city(days=21).until(21).write(tmp_path / "small")
        commands = {"forecast": [], "backtest": ["--competitors=none"]}
        jobs = [
            submit(environment, "-m", "distfuse", name, small, *flags, "--out", tmp_path / name)
            for name, flags in commands.items()
        ]
        for succeeded, log in map(outcome, jobs):
            assert succeeded and "Joined the Ray cluster" in log and "Report: " in log, log
        wait_for(lambda: not worker_nodes())
