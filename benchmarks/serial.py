"""The part of the paper's grid that more nodes cannot shorten, from the phases in a job's own log."""

import contextlib
import json
import os
import re
import shlex
import shutil
import statistics
import subprocess
import sys
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.context import Context
from distfuse.distributed.environment import token_variables

REPEATS = 3
RAY = [sys.executable, "-m", "ray.scripts.scripts"]


@contextlib.contextmanager
def _cluster(state: Path) -> Iterator[dict[str, str]]:
    """Yields its environment. On any cluster that it joins, a search is cut as for 300 CPUs."""
    control = [sys.executable, "cluster/local.py", "--state", str(state)]
    subprocess.run([*control, "start", "--dashboard-port=0"], check=True, stdout=subprocess.DEVNULL)
    try:
        lines = (state / "env").read_text().splitlines()
        yield os.environ | token_variables() | dict(shlex.split(line)[1].split("=", 1) for line in lines)
    finally:
        subprocess.run([*control, "stop"], check=True, stdout=subprocess.DEVNULL)


def _seconds_of_last_job(environment: dict[str, str]) -> float:
    """By Ray's own record, since `ray job submit` follows the log for some seconds after the job has ended."""
    headers = {"Authorization": f"Bearer {environment['RAY_AUTH_TOKEN']}"}
    request = urllib.request.Request(environment["RAY_API_SERVER_ADDRESS"] + "/api/jobs/", headers=headers)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
        job = max((own for own in json.load(answer) if own["submission_id"]), key=lambda own: own["start_time"])
    return (job["end_time"] - job["start_time"]) / 1000


def _job(context: Context, environment: dict[str, str]) -> dict[str, float]:
    shutil.rmtree(out := context.work / "serial", ignore_errors=True)
    job = ["python", "jobs/cv_seoul.py", "--data", str(context.data / "seoul-sim"), "--out", str(out)]
    log = subprocess.check_output([*RAY, "job", "submit", "--", *job], env=environment, text=True)
    whole = _seconds_of_last_job(environment)
    phases = {name: float(seconds) for name, seconds in re.findall(r"^(.+) took ([\d.]+) s", log, re.MULTILINE)}
    [driver] = map(float, re.findall(r"the driver worked for ([\d.]+) s", log))
    [first] = map(float, re.findall(r"The first fits came back after ([\d.]+) s", log))
    return phases | {
        "Starting the job and Python, and ending": whole - sum(phases.values()),
        "The whole job": whole,
        "Trials": len(list((out / "tune").glob("fold*"))),
        "Until the first fits came back": first,
        "The driver's work while searching": driver,
        "What more nodes cannot shorten": whole - phases["Searching"] + driver,
    }


def run(context: Context) -> Iterator[dict[str, Any]]:
    with _cluster(context.work / "cluster") as environment:
        jobs = [_job(context, environment) for _ in range(REPEATS)]
    for name in jobs[0]:
        value = statistics.median(job[name] for job in jobs)
        yield {"part": name, "median": value} | ({} if name == "Trials" else {"steps": value / context.glmnet_seconds})
