"""The whole `forecast` command, against `fit` and against itself on more data."""

import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.context import Context, Measured, measure
from distfuse.data.dataset import write_dataset

REPEATS = 7


def _row(name: str, runs: list[Measured], baseline: list[Measured]) -> dict[str, Any]:
    seconds, unit = (statistics.median(run.seconds for run in some) for some in (runs, baseline))
    return {"command": name, "seconds": seconds, "ratio": seconds / unit, "peak_gb": max(run.peak_gb for run in runs)}


def run(context: Context) -> Iterator[dict[str, Any]]:
    def forecast(dataset: Path, *flags: object, out: str = "forecast") -> Measured:
        return measure("distfuse", "forecast", dataset, *flags, "--out", context.work / out, "--json")

    london, yesterday = context.data / "cities/london-2024", context.work / "london-yesterday"
    counts = pd.read_parquet(london / "counts")
    earlier = counts[counts["time"] < counts["time"].max().normalize()]
    write_dataset(yesterday, pd.read_parquet(london / "stations.parquet"), [earlier])
    forecast(yesterday, "--holidays=GB-ENG", out="yesterday")
    fits, forecasts, updates = zip(
        *(
            (
                context.fit_command(london, radius=750, lambda_l=1, lambda_n=0.1, lambda_h=1, holdout_days=0),
                forecast(london, "--holidays=GB-ENG"),
                forecast(london, "--update", context.work / "yesterday"),
            )
            for _ in range(REPEATS)
        ),
        strict=True,
    )
    for name, runs in {"fit": fits, "forecast": forecasts, "forecast --update": updates}.items():
        yield _row(f"{name}, london-2024", list(runs), list(fits))

    seoul = [forecast(context.data / "seoul-sim", "--holidays=KR")]
    yield _row("forecast, seoul-sim", seoul, seoul)
    for stations, days in ((15050, 57), (1505, 570)):
        runs = [forecast(context.simulated(stations=stations, days=days), "--holidays=KR")]
        yield _row(f"forecast, {stations:,} simulated stations, {days} days", runs, seoul)
