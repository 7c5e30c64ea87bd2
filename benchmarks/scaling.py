"""More stations, more days, and per-station covariates on actors, all on simulated cities."""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.context import Context
from distfuse.data.dataset import Dataset


def _row(
    context: Context, name: str, dataset: Path, repeats: int = 3, check: bool = True, **options: Any
) -> dict[str, Any]:
    """The median of a few runs. A much tighter solve shows how far the fit is from the optimum."""
    runs = [context.fit_command(dataset, **options) for _ in range(repeats)]
    tight = context.fit_command(dataset, **options, tolerance=1e-9).result["objective"] if check else float("nan")
    return {
        "data": name,
        "solve_seconds": statistics.median(run.result["seconds"] for run in runs),
        "objective": f"{runs[0].result['objective']:.2f}",
        "iterations": runs[0].result["iterations"],
        "excess": runs[0].result["objective"] / tight - 1,
        "command_seconds": statistics.median(run.seconds for run in runs),
        "peak_gb": max(run.peak_gb for run in runs),
    }


def _loading_seconds(dataset: Path) -> float:
    began = time.perf_counter()
    Dataset.open(dataset).read()
    return time.perf_counter() - began


def run(context: Context) -> Iterator[dict[str, Any]]:
    datasets = {
        "seoul-sim": context.data / "seoul-sim",
        "1,505 stations, 57 days": context.simulated(stations=1505, days=57),
        "15,050 stations, 57 days": context.simulated(stations=15050, days=57),
        "1,505 stations, 570 days": context.simulated(stations=1505, days=570),
    }
    rows = [_row(context, name, path) | {"load_seconds": _loading_seconds(path)} for name, path in datasets.items()]
    for row in rows:
        yield row | {f"{what}_ratio": row[key] / rows[0][key] for what, key in _RATIOS.items()}


_RATIOS = {"solve": "solve_seconds", "load": "load_seconds", "memory": "peak_gb"}


def run_threads(context: Context) -> Iterator[dict[str, Any]]:
    dataset = context.simulated(stations=15050, days=57)
    rows = [_row(context, "15,050 stations", dataset, check=False, threads=n) | {"threads": n} for n in (1, 2)]
    for row in rows:
        yield row | {"faster_than_1_thread": rows[0]["solve_seconds"] / row["solve_seconds"]}


def run_actors(context: Context) -> Iterator[dict[str, Any]]:
    datasets = {
        "seoul-sim": context.data / "seoul-sim",
        "20 million rows with a covariate each": context.simulated(stations=15050, days=57, station_covariate=True),
        "the same over 570 days": context.simulated(stations=1505, days=570, station_covariate=True),
    }
    for name, path in datasets.items():
        rows = [
            _row(context, name, path, repeats=1, shards=shards, check=not shards) | {"actors": shards}
            for shards in (0, 1, 2)
        ]
        for row in rows:
            yield row | {"faster_than_1_actor": rows[1]["solve_seconds"] / row["solve_seconds"]}


def run_largest(context: Context) -> Iterator[dict[str, Any]]:
    yield _row(context, "100,000 stations, 57 days", context.simulated(stations=100_000, days=57), repeats=1)
