"""The part of the paper's grid that more nodes cannot shorten, from the phases in a job's own log."""

import contextlib
import os
import re
import shlex
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.context import Context

REPEATS = 3
RAY = [sys.executable, "-m", "ray.scripts.scripts"]


@contextlib.contextmanager
def _cluster(state: Path) -> Iterator[dict[str, str]]:
    """Yields its environment. On any cluster that it joins, a search is cut as for 300 CPUs."""
    control = [sys.executable, "cluster/local.py", "--state", str(state)]
    subprocess.run([*control, "start", "--dashboard-port=0"], check=True, stdout=subprocess.DEVNULL)
    try:
        lines = (state / "env").read_text().splitlines()
        yield os.environ | dict(shlex.split(line)[1].split("=", 1) for line in lines)
    finally:
        subprocess.run([*control, "stop"], check=True, stdout=subprocess.DEVNULL)


def _job(context: Context, environment: dict[str, str]) -> dict[str, float]:
    shutil.rmtree(out := context.work / "serial", ignore_errors=True)
    job = ["python", "jobs/cv_seoul.py", "--data", str(context.data / "seoul-sim"), "--out", str(out)]
    began = time.perf_counter()
    log = subprocess.check_output([*RAY, "job", "submit", "--", *job], env=environment, text=True)
    whole = time.perf_counter() - began
    phases = {name: float(seconds) for name, seconds in re.findall(r"^(.+) took ([\d.]+) s", log, re.MULTILINE)}
    [driver] = map(float, re.findall(r"the driver worked for ([\d.]+) s", log))
    [first] = map(float, re.findall(r"The first fits came back after ([\d.]+) s", log))
    return phases | {
        "Submitting, and ending": whole - sum(phases.values()),
        "The whole job": whole,
        "Trials": len(list((out / "tune").iterdir())),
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
