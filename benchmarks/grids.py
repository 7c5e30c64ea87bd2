"""The paper's 1,200 fits at Seoul's size."""

import shutil
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.context import HOLDOUT_DAYS, Context, measure
from benchmarks.private_ray import private_ray
from distfuse import FusedLassoCV

KEY = ["radius", "lambda", "lambda_n", "lambda_h", "fold"]
SCORES = ["mspr", "deviance"]


def run(context: Context) -> Iterator[dict[str, Any]]:
    dataset, out = context.data / "seoul-sim", context.work / "grid"
    shutil.rmtree(out, ignore_errors=True)
    job = measure("jobs.cv_seoul", "--data", dataset, "--out", out, "--json")
    table = pd.read_parquet(out / "cv.parquet")
    yield {"work": "jobs/cv_seoul.py, seconds", "value": job.seconds}
    yield {"work": "one glmnet step, seconds", "value": context.glmnet_seconds}
    yield {"work": "the job in glmnet steps", "value": job.seconds / context.glmnet_seconds}
    yield {"work": f"fits that converged, of {len(table)}", "value": (table["status"] == "converged").sum()}
    yield {"work": "iterations per fit", "value": table["iterations"].mean()}

    grid = {name: sorted(set(table[name])) for name in ("radius", "lambda_n", "lambda_h")}
    grid |= {"lambda_l": table["lambda"][0], "holdout_days": HOLDOUT_DAYS}
    # It does not depend on the solver's speed, so it is kept for the next time.
    tight = FusedLassoCV(**grid, tolerance=3e-8, out=context.work / "tight-grid").fit(dataset).cv_results_
    errors = (table.set_index(KEY)[SCORES] - tight.set_index(KEY)[SCORES]).abs()
    yield {"work": "largest error of a fold score", "value": errors.max(axis=None)}
    winners = {scores.groupby(KEY[:-1])["mspr"].mean().idxmin() for scores in (table, tight)}
    yield {"work": "the same best point", "value": len(winners) == 1}


def run_cpus(context: Context) -> Iterator[dict[str, Any]]:
    grid = {
        "radius": [750, 1500],
        "lambda_l": 20,
        "lambda_n": np.geomspace(0.37, 1, 10),
        "lambda_h": [8, 9, 10, 11, 12],
    }
    seconds = {}
    for cpus in (1, 2):
        with private_ray(cpus):
            began = time.perf_counter()
            FusedLassoCV(**grid).fit(context.data / "seoul-sim")
            seconds[cpus] = time.perf_counter() - began
        yield {"cpus": cpus, "seconds_for_600_fits": seconds[cpus], "faster_than_1_cpu": seconds[1] / seconds[cpus]}
