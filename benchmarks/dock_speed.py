"""What status costs: in an update's time, and in the memory that `prepare` needs for a year of it."""

import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.context import Context, measure
from distfuse import DemandForecaster, prepare
from distfuse.data.dataset import write_dataset

STATIONS, REPEATS = 1500, 5


def run_update(context: Context) -> Iterator[dict[str, Any]]:
    """The whole command, with one new hour, for the same simulated counts with and without status."""
    cities = {status: context.simulated(stations=STATIONS, days=57, status=status) for status in (False, True)}
    counts, earlier = pd.read_parquet(cities[True] / "counts"), context.work / "an-hour-ago"
    stations, weather = (pd.read_parquet(cities[True] / f"{name}.parquet") for name in ("stations", "covariates"))
    write_dataset(earlier, stations, [counts[counts["time"] < (last := counts["time"].max())]], weather)
    for status in cities:
        if status:
            prepare(None, earlier, status=cities[True] / "status/reports", until=last, append=True)
        DemandForecaster(holidays="KR").fit(earlier).save(context.work / f"earlier-{status}")

    def update(status: bool) -> float:
        flags = ["--update", context.work / f"earlier-{status}", "--out", context.work / f"updated-{status}", "--json"]
        return measure("distfuse", "forecast", cities[status], *flags).seconds

    without, with_status = map(
        statistics.median, zip(*([update(False), update(True)] for _ in range(REPEATS)), strict=True)
    )
    yield {"seconds without": without, "seconds with status": with_status, "ratio": with_status / without}


def _write_year(file: Path, ids: pa.Array) -> None:
    """A random walk at each station, reported every five minutes."""
    rng, bikes, writer = np.random.default_rng(0), np.full((1, STATIONS), 10), None
    for day in np.arange("2023-01-01", "2024-01-01", dtype="datetime64[D]"):
        bikes = bikes[-1] + np.cumsum(rng.poisson(0.15, (288, STATIONS)) - rng.poisson(0.15, (288, STATIONS)), axis=0)
        folded = np.abs(bikes % 40 - 20).astype(np.int16).ravel()
        times = (day + np.arange(288) * np.timedelta64(300, "s")).repeat(STATIONS)
        table = pa.table(
            {"station_id": pa.concat_arrays([ids] * 288), "time": times, "bikes": folded, "docks": 20 - folded}
        )
        writer = writer or pq.ParquetWriter(file, table.schema)
        writer.write_table(table)
    writer.close()


def run_year(context: Context) -> Iterator[dict[str, Any]]:
    stations, file = context.simulated(stations=STATIONS, days=1) / "stations.parquet", context.work / "year.parquet"
    if not file.exists():
        _write_year(file, pq.read_table(stations)["station_id"].combine_chunks())
    ours = measure(
        "distfuse", "prepare", "--status", file, "--stations", stations, "--out", context.work / "year", "--json"
    )
    yield {"rows": ours.result["status"]["reports_read"], "seconds": ours.seconds, "peak_gb": ours.peak_gb}
