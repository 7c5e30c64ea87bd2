"""How often real data without known faults raises an alert, in a replay of a timer's appends and updates."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import distfuse
from benchmarks.context import Context

REPLAYED = pd.Timedelta(weeks=8)
HISTORY = pd.Timedelta(days=16)
# Whether a silence is believed depends only on what came before it, so a longer step finds the same ones.
STEP = pd.Timedelta(hours=49)  # which ends an append at every hour of the clock in turn


def run(context: Context) -> Iterator[dict[str, Any]]:
    work = context.work / "alerts"
    work.mkdir(parents=True, exist_ok=True)
    for source in sorted(context.data.glob("cities/*/SOURCE.json")):
        counts = pd.read_parquet(source.parent / "counts")
        # Trip files have no zeros, and it is their silences that are judged.
        yield _replay(source, counts[counts["count"] > 0], "trips", work)
    for name in ("austin-2016", "oslo-2023", "boston-2021"):
        folder = context.data / "docks" / name
        yield _replay(folder / "SOURCE.json", pd.read_parquet(folder / "status.parquet"), "status", work)


def _replay(source: Path, rows: pd.DataFrame, role: str, work: Path) -> dict[str, Any]:
    """Give the last weeks' rows to `prepare` as its `role`, a step at a time, and update a forecast after each."""
    about = json.loads(source.read_text())
    city = work / "city"
    shutil.rmtree(city, ignore_errors=True)
    end = rows["time"].max().floor("h")
    start = max(end - REPLAYED, rows["time"].min().ceil("D") + HISTORY)

    def prepare(since: pd.Timestamp, until: pd.Timestamp, **options: object) -> list[dict]:
        rows[(rows["time"] >= since) & (rows["time"] < until)].to_parquet(work / "new.parquet")
        files = {"trips": None, role: work / "new.parquet"}
        return distfuse.prepare(out=city, until=until, **files, **options)["alerts"]

    prepare(start - REPLAYED, start, stations=source.with_name("stations.parquet"), timezone=about.get("timezone"))
    forecaster = distfuse.DemandForecaster(holidays=about["holidays"], hours=24).fit(city)
    alerts = []
    ticks = pd.date_range(start, end, freq=STEP)[1:]
    for until in ticks:
        raised = prepare(until - STEP, until, append=True)
        raised += forecaster.update(city).summary()["alerts"]
        alerts += [f"{alert['code']} on {until:%d %b}" for alert in raised]
    return {
        "city": source.parent.name,
        "days": (ticks[-1] - start).days,
        "alerts": len(alerts),
        "which": ", ".join(alerts),
    }
