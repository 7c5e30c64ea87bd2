"""More stations, more days, and per-station covariates on actors, all on simulated cities."""

import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.context import Context, Measured
from distfuse.data.dataset import Dataset


def _summary(name: str, runs: Sequence[Measured]) -> dict[str, Any]:
    return {
        "data": name,
        "solve_seconds": statistics.median(run.result["seconds"] for run in runs),
        "objective": f"{runs[0].result['objective']:.2f}",
        "iterations": runs[0].result["iterations"],
        "command_seconds": statistics.median(run.seconds for run in runs),
        "peak_gb": max(run.peak_gb for run in runs),
    }


def _row(context: Context, name: str, dataset: Path, repeats: int = 3) -> dict[str, Any]:
    """The median of a few runs. A much tighter solve shows how far the fit is from the optimum."""
    runs = [context.fit_command(dataset) for _ in range(repeats)]
    tight = context.fit_command(dataset, tolerance=1e-9).result["objective"]
    return _summary(name, runs) | {"excess": runs[0].result["objective"] / tight - 1}


def _in_turns(name: str, ways: dict[str, Callable[[], Measured]], turns: int) -> Iterator[dict[str, Any]]:
    """Each way against the first of the same turn, since a machine's speed drifts."""
    runs = [{label: way() for label, way in ways.items()} for _ in range(turns)]
    for label in ways:
        ratios = [turn[next(iter(ways))].result["seconds"] / turn[label].result["seconds"] for turn in runs]
        found = {"times_faster": statistics.median(ratios), "least": min(ratios), "most": max(ratios)}
        yield {"way": label} | _summary(name, [turn[label] for turn in runs]) | found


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
    fit = partial(context.fit_command, context.simulated(stations=15050, days=57))

    def beside_another() -> Measured:
        """Twice its ratio is what two cores give to work that shares nothing."""
        with ThreadPoolExecutor() as pool:
            pool.submit(fit, threads=1, out=context.work / "other-model")
            return fit(threads=1)

    ways = {"1 thread": partial(fit, threads=1), "2 threads": partial(fit, threads=2), "1 of 2 fits": beside_another}
    yield from _in_turns("15,050 stations", ways, turns=11)


def run_actors(context: Context) -> Iterator[dict[str, Any]]:
    datasets = {
        "seoul-sim": context.data / "seoul-sim",
        "20 million rows with a covariate each": context.simulated(stations=15050, days=57, station_covariate=True),
        "the same over 570 days": context.simulated(stations=1505, days=570, station_covariate=True),
    }
    shards = {"1 actor": 1, "2 actors": 2, "threads": 0}
    for name, path in datasets.items():
        ways = {label: partial(context.fit_command, path, shards=count) for label, count in shards.items()}
        yield from _in_turns(name, ways, turns=5)


def run_largest(context: Context) -> Iterator[dict[str, Any]]:
    yield _row(context, "100,000 stations, 57 days", context.simulated(stations=100_000, days=57), repeats=1)
