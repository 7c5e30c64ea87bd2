"""Starting a private Ray, and failing to join another."""

import contextlib
import json
import os
import signal
import subprocess
import sys

import psutil

from distfuse.distributed import internals
from tests.support.commands import alive, launch, slices, wait_for


def test_a_dead_address_is_refused(search, tmp_path):
    driver = launch("cv", search.dataset, "--address=127.0.0.1:9", "--out", tmp_path)
    assert "No Ray cluster answers at 127.0.0.1:9" in driver.communicate(timeout=60)[1] and driver.returncode == 2


def test_a_private_ray_keeps_to_loopback_and_ctrl_c_leaves_nothing(search, tmp_path):
    # As from a user's shell: distfuse must set up the loopback environment and the token itself.
    plain = {name: value for name, value in os.environ.items() if name == "RAY_TMPDIR" or not name.startswith("RAY_")}
    terminal = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    driver = launch("cv", search.dataset, "--out", tmp_path, env=plain, **terminal)
    wait_for(lambda: slices(tmp_path), driver)
    family, addresses = psutil.Process(driver.pid).children(recursive=True), set()
    for process in [psutil.Process(driver.pid), *family]:
        with contextlib.suppress(psutil.NoSuchProcess):
            addresses |= {end.ip for found in process.net_connections() for end in (found.laddr, found.raddr) if end}
    os.killpg(driver.pid, signal.SIGINT)
    output, log = driver.communicate(timeout=60)
    assert addresses and addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert (driver.returncode, output) == (130, "") and "Run the same command again" in log and "Traceback" not in log
    wait_for(lambda: not any(map(alive, family)), seconds=20)
    assert json.loads((tmp_path / "run.json").read_text())["version"] == 1


def test_a_private_ray_starts_under_uv_and_with_a_long_temporary_folder(tmp_path):
    program = """
import ray
from ray._private import ray_constants
from ray._private.runtime_env import uv_runtime_env_hook

from distfuse.distributed.cluster import connect

uv_runtime_env_hook._get_uv_run_cmdline = lambda: ["uv", "run", "program.py"]
uv_runtime_env_hook.hook = lambda runtime_env: exit("The working directory would be uploaded.")
with connect("local"):
    assert ray.get(ray.remote(lambda: 7).remote()) == 7
assert ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV
"""
    folder = tmp_path / ("long" * 25)
    folder.mkdir()
    variables = {name: value for name, value in os.environ.items() if name != "RAY_TMPDIR"} | {"TMPDIR": str(folder)}
    done = subprocess.run([sys.executable, "-c", program], env=variables, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr


def test_the_loss_of_a_private_name_costs_only_a_nicety(monkeypatch):
    for module in ("ray._private", "ray.autoscaler.v2.utils"):
        monkeypatch.setitem(sys.modules, module, None)
    with internals.loopback_addresses(), internals.without_uv_hook():
        assert internals.recorded_address() == "auto" and internals.launches().pending
