"""What a small job waits for: compiling on first use, and Ray."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

from benchmarks.context import Context, flags, measure
from benchmarks.single_fits import SF_POINT

REPEATS = 5


def _empty_trials() -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "benchmarks.rivals.empty_trials"], check=True, capture_output=True)
    return time.perf_counter() - began


def run(context: Context) -> Iterator[dict[str, Any]]:
    dataset, out = context.data / "sf-2014", context.work / "small-run"

    def first_and_second_fit() -> list[float]:
        with tempfile.TemporaryDirectory() as cache:
            return [context.fit_command(dataset, {"DISTFUSE_CACHE": cache}, **SF_POINT).seconds for _ in "12"]

    def search_and_empty_trials() -> list[float]:
        shutil.rmtree(out, ignore_errors=True)
        return [measure("distfuse", "cv", dataset, "--json", "--out", out, *flags(SF_POINT)).seconds, _empty_trials()]

    context.fit_command(dataset, **SF_POINT)
    for work, pair in {
        "the first fit against the second": first_and_second_fit,
        "cv with six fits against six empty trials": search_and_empty_trials,
    }.items():
        ours, baseline = map(statistics.median, zip(*(pair() for _ in range(REPEATS)), strict=True))
        yield {"work": work, "seconds": ours, "baseline_seconds": baseline, "ratio": ours / baseline}
