"""The paper's 1,200 fits at Seoul's size."""

import shutil
import time
from collections.abc import Iterator
from typing import Any

import pandas as pd

from benchmarks.context import HOLDOUT_DAYS, Context, measure
from benchmarks.private_ray import private_ray
from distfuse import FusedLassoCV

KEY = ["radius", "lambda", "lambda_n", "lambda_h", "fold"]


def run(context: Context) -> Iterator[dict[str, Any]]:
    dataset, out = context.data / "seoul-sim", context.work / "grid"
    shutil.rmtree(out, ignore_errors=True)
    job = measure("jobs.cv_seoul", "--data", dataset, "--out", out, "--json")
    table = pd.read_parquet(out / "cv.parquet")
    yield {"work": "jobs/cv_seoul.py, seconds", "value": job.seconds}
    yield {"work": "one glmnet step, seconds", "value": context.glmnet_seconds}
    yield {"work": "the job in glmnet steps", "value": job.seconds / context.glmnet_seconds, "target": "at most 12"}
    yield {"work": "fits that converged", "value": (table["status"] == "converged").sum(), "target": "1200"}
    yield {"work": "iterations per fit", "value": table["iterations"].mean()}

    grid = {name: sorted(set(table[name])) for name in ("radius", "lambda_n", "lambda_h")}
    grid |= {"lambda_l": table["lambda"][0], "holdout_days": HOLDOUT_DAYS}
    seconds = {}
    for cpus in (1, 2):
        with private_ray(cpus):
            began = time.perf_counter()
            FusedLassoCV(**grid | {"radius": [750, 1500]}).fit(dataset)
            seconds[cpus] = time.perf_counter() - began
        yield {"work": f"600 of the fits on {cpus} CPU(s), without Ray's start, seconds", "value": seconds[cpus]}
    yield {"work": "2 CPUs against 1", "value": seconds[1] / seconds[2], "target": "at least 1.7"}

    corners = {name: grid[name][:: len(grid[name]) - 1] for name in ("lambda_n", "lambda_h")}
    tight = FusedLassoCV(**grid | corners, tolerance=1e-9).fit(dataset).cv_results_.set_index(KEY)[["mspr", "deviance"]]
    errors = (table.set_index(KEY).loc[tight.index, tight.columns] - tight).abs()
    yield {
        "work": "largest error of the corners' 96 fold scores",
        "value": errors.max(axis=None),
        "target": "at most 5e-4",
    }
