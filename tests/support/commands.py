"""Running distfuse as a user would, and watching the processes that the tests started."""

import contextlib
import json
import re
import subprocess
import sys
import time
from pathlib import Path

import psutil
from click.testing import CliRunner

from distfuse.cli.main import main
from distfuse.data.storage import Location

ROOT = Path(__file__).resolve().parents[2]
LAUNCHED = []


def invoke(*arguments):
    """Every option that a message names must exist on the command."""
    outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    if "Usage:" not in outcome.stderr:
        assert options_in(outcome.stderr) <= options_of(arguments[0]), outcome.stderr
    return outcome


def options_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", re.sub(r"`[^`]*`", "", text)))


def options_of(command):
    return {flag for parameter in main.commands[command].params for flag in parameter.opts + parameter.secondary_opts}


def result_of(*arguments):
    outcome = invoke(*arguments, "--json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


def launch(*arguments, **options):
    command = [sys.executable, "-m", "distfuse", *map(str, arguments), "--json"]
    LAUNCHED.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options))
    return LAUNCHED[-1]


def finish(process):
    """The JSON result and the log of a command that must succeed."""
    output, log = process.communicate(timeout=180)
    assert process.returncode == 0, log
    return json.loads(output), log


def wait_for(condition, driver=None, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        if driver and driver.poll() is not None:
            raise AssertionError(f"the command ended early: {driver.communicate()[1]}")
        time.sleep(0.15)
    return found


def workers(parent, title):
    """The descendants of a process whose Ray title starts so."""
    found = []
    for child in psutil.Process(parent).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if " ".join(child.cmdline()).startswith(f"ray::{title}"):
                found.append(child)
    return found


def alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def slices(run):
    return [name for name in (Location.of(run) / "fits").files() if name.endswith(".parquet")]


def modules_after(*arguments):
    command = f"main({list(map(str, arguments))}, standalone_mode=False)"
    script = f"import sys; from distfuse.cli.main import main; {command}; print(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )


def codes(result):
    """The codes of a result's alerts."""
    return {alert["code"] for alert in result["alerts"]}
