"""Where an iteration's time goes on seoul-sim, and how near the kernels come to the memory's speed."""

import cProfile
import pstats
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.context import SEOUL_POINT, Context
from distfuse import FusedLasso
from distfuse.data.dataset import Dataset
from distfuse.stats.graph import Graph

STEPS = {
    "likelihood": ("likelihood.py", "update"),
    "network": ("penalties.py", "_update_network"),
    "Lasso and hours": ("penalties.py", "_update_absolute"),
    "projection": ("projection.py", "move"),
    "checks": ("state.py", "check"),
    "retuning": ("state.py", "tune"),
}


def _stream_gb_per_second() -> float:
    """Scaling an array in place, far larger than the caches: one read and one write, like the edge pass."""
    values, times = np.ones(2**27), []
    for _ in range(5):
        began = time.perf_counter()
        values *= 1.0001
        times.append(time.perf_counter() - began)
    return 2 * values.nbytes / min(times) / 1e9


def run(context: Context) -> Iterator[dict[str, Any]]:
    dataset, stream = context.data / "seoul-sim", _stream_gb_per_second()
    stations = Dataset.open(dataset).stations
    for radius in (375, 1500, 3000):
        # The profiler sees only its own thread.
        estimator = FusedLasso(**SEOUL_POINT | {"radius": radius}, holdout_days=7, threads=1).fit(dataset)
        with cProfile.Profile() as profile:
            estimator.fit(dataset)
        stats = vars(pstats.Stats(profile).strip_dirs())["stats"]
        spent = {(file, name): entry[3] / estimator.n_iter_ for (file, _, name), entry in stats.items()}
        total = sum(spent[step] for step in STEPS.values())
        # What each kernel must read and write at least: its own state, in bytes.
        edges, cells = len(Graph.within(stations, radius).neighbours), len(stations) * 30
        traffic = {
            ("group_threshold.py", "threshold_groups"): edges * (2 * 32 * 4 + 4),
            ("newton.py", "step_stations"): cells * 5 * 8,
            ("soft_threshold.py", "threshold_deviations"): cells * 7 * 8,
        }
        yield {
            "radius": radius,
            "ms_per_iteration": 1000 * total,
            **{f"% {name}": round(100 * spent[step] / total) for name, step in STEPS.items()},
            **{f"GB/s {kernel[1]}": size / spent[kernel] / 1e9 for kernel, size in traffic.items()},
            "GB/s stream": stream,
        }
