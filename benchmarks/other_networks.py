"""Shorter steps against hourly counts, and a path against single fits."""

import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.context import Context, flags, measure
from distfuse import FusedLasso
from distfuse.data.dataset import Dataset, write_dataset

REPEATS = 5
SEOUL = {"radius": 750, "lambda_l": 20, "lambda_n": 0.5, "lambda_h": 9}


def in_quarter_hours(context: Context) -> Path:
    """`seoul-sim`, with each hour's simulated trips dealt to its quarters at random."""
    folder = context.work / "seoul-15min"
    if folder.exists():
        return folder
    source = context.data / "seoul-sim"
    dataset = Dataset.open(source)
    rng = np.random.default_rng(0)

    def split(file: Path) -> pd.DataFrame:
        hours = pd.read_parquet(file)
        quarters = hours.loc[hours.index.repeat(4)]
        offsets = np.tile(pd.to_timedelta([0, 15, 30, 45], "min"), len(hours))
        counts = rng.multinomial(hours["count"], [0.25] * 4).ravel().astype(np.int32)
        return quarters.assign(time=quarters["time"] + offsets, count=counts)

    parts = map(split, sorted((source / "counts").glob("*.parquet")))
    write_dataset(folder, dataset.stations, parts, dataset.covariates.reset_index(), {"simulated": True})
    return folder


def _medians(jobs: list[Callable[[], object]]) -> list[float]:
    """Time the jobs in turn, after one round that loads the kernels."""
    seconds: list[list[float]] = [[] for _ in jobs]
    for _ in range(REPEATS + 1):
        for job, times in zip(jobs, seconds, strict=True):
            began = time.perf_counter()
            job()
            times.append(time.perf_counter() - began)
    return [statistics.median(times[1:]) for times in seconds]


def run_steps(context: Context) -> Iterator[dict[str, Any]]:
    folders = {"1h": context.data / "seoul-sim", "15min": in_quarter_hours(context)}
    models = {step: FusedLasso(**SEOUL) for step in folders}
    seconds = _medians([lambda step=step: models[step].fit(folders[step]) for step in folders])
    for (step, folder), whole in zip(folders.items(), seconds, strict=True):
        command = measure("distfuse", "fit", folder, *flags(SEOUL), "--json", "--out", context.work / f"model-{step}")
        summary = models[step].summary()
        yield {
            "step": step,
            "seconds": whole,
            "ratio": whole / seconds[0],
            "solve_seconds": summary["seconds"],
            "iterations": summary["iterations"],
            "peak_gb": command.peak_gb,
        }


def run_path(context: Context) -> Iterator[dict[str, Any]]:
    city = context.data / "sf-2014"
    model = FusedLasso(radius=1500, lambda_l=0.9, lambda_n=1, lambda_h=12)
    for along in ("lambda_n", "lambda_l", "lambda_h"):
        cold, path = _medians([lambda: model.fit(city), lambda along=along: model.path(city, along=along)])
        yield {"along": along, "seconds": path, "cold_fits": path / cold, "cold_fit_seconds": cold}
