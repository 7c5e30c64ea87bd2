"""A service of 1,500 simulated stations: its answers under load, its folder, and its memory over eight weeks."""

import asyncio
import contextlib
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import aiohttp
import numpy as np
import pandas as pd
import psutil
import requests

from benchmarks.context import Context
from distfuse.data.storage import Location
from distfuse.ingest.simulation.feed import FIRST_SECOND, SimulatedFeed
from distfuse.options import FeedOptions, ServerOptions, UpdateOptions
from distfuse.service.demo import write_history
from distfuse.service.running import serve
from distfuse.service.workers import ServiceClock

STATIONS = 1500
DAY = 86400
WEEK = 7 * DAY
START = FIRST_SECOND + 15 * DAY + 17 * 3600
RATE = 200  # requests a second
SECONDS = 60
LOAD_SPEED = 30  # at which one update follows another without a pause
WEEKS_SPEED = 15_000
# The share of the requests that goes to each route.
MIX = {"stations/{}": 0.5, "status": 0.2, "stations": 0.1} | dict.fromkeys(
    ["stations.geojson", "forecast", "routes", "alerts"], 0.05
)


@contextlib.contextmanager
def _running(context: Context, speed: float) -> Iterator[tuple[str, psutil.Process]]:
    """Start from 15 days of status, of which the last three are by the minute, as an append reads them."""
    history = context.work / "service-history"
    if not history.exists():
        city = SimulatedFeed(STATIONS, time.time)
        write_history(city, Location.of(history), FIRST_SECOND + 13 * DAY, 1200)
        write_history(city, Location.of(history), START, 60, append=True)
    shutil.rmtree(context.work / "service", ignore_errors=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    process = subprocess.Popen([sys.executable, "-m", "benchmarks.service", context.work, str(port), str(speed)])
    address = f"http://127.0.0.1:{port}"
    try:
        while not _status(address) and process.poll() is None:
            time.sleep(0.2)
        yield address, psutil.Process(process.pid)
    finally:
        process.terminate()
        process.wait()


def _status(address: str) -> dict[str, Any]:
    with contextlib.suppress(requests.ConnectionError):
        return requests.get(f"{address}/api/status", timeout=60).json()
    return {}


def _gigabytes(process: psutil.Process) -> tuple[float, float]:
    """Return the memory of the service's own process, and that with its update."""
    own = total = process.memory_info().rss
    for update in process.children():
        with contextlib.suppress(psutil.NoSuchProcess):
            total += update.memory_info().rss
    return own / 1e9, total / 1e9


def run_load(context: Context) -> Iterator[dict[str, Any]]:
    with _running(context, LOAD_SPEED) as (address, process):
        first_fit = []
        while _status(address)["waiting"]:
            first_fit.append(_gigabytes(process)[1])
            time.sleep(0.2)
        figures = asyncio.run(_under_load(address, process))
    day_of_reports = context.work / "service-history/status/reports/2019-04-15.parquet"
    yield figures | {"peak_gb of the first fit": max(first_fit), "mb in a day's reports": _megabytes(day_of_reports)}


def _megabytes(file: Path) -> float:
    return file.stat().st_size / 1e6


async def _under_load(address: str, process: psutil.Process) -> dict[str, Any]:
    """A request's time counts from when it was due, so a slow answer cannot hide those that queue behind it."""
    random = np.random.default_rng(0)
    routes = random.choice(list(MIX), RATE * SECONDS, p=list(MIX.values()))
    seconds, errors, memory = [], [], []
    first_seen: dict[str, float] = {}

    async def ask(route: str, due: float) -> None:
        try:
            async with session.get(f"{address}/api/{route}") as answer:
                await answer.read()
                answer.raise_for_status()
                if route == "status":
                    status = await answer.json()
                    first_seen.setdefault(status["as_of"], status["age_seconds"] / LOAD_SPEED)
        except aiohttp.ClientError as error:
            errors.append(error)
        seconds.append(time.monotonic() - due)

    async with aiohttp.ClientSession(auto_decompress=False) as session, asyncio.TaskGroup() as tasks:
        began = time.monotonic()
        for number, route in enumerate(routes):
            due = began + number / RATE
            await asyncio.sleep(due - time.monotonic())
            tasks.create_task(ask(route.format(f"{random.integers(1, STATIONS + 1):04d}"), due))
            if number % 50 == 0:
                memory.append(_gigabytes(process))
    own, total = np.array(memory).T
    return {
        "requests": len(seconds),
        "errors": len(errors),
        "median ms": 1000 * np.median(seconds),
        "slowest 1% ms": 1000 * np.quantile(seconds, 0.99),
        "share of the time in an update": np.mean(total > own),
        "seconds to show a snapshot": max(list(first_seen.values())[1:]),
        "peak_gb": total.max(),
    }


def run_weeks(context: Context) -> Iterator[dict[str, Any]]:
    """The clock is so fast that snapshots are hours apart, and updates days."""
    samples = []
    with _running(context, WEEKS_SPEED) as (address, process):
        while (week := (pd.Timestamp(_status(address)["now"]).timestamp() - START) // WEEK + 1) <= 8:
            samples.append((week, *_gigabytes(process)))
            time.sleep(0.2)
        metrics = requests.get(f"{address}/metrics", timeout=60).text
    peaks = pd.DataFrame(samples, columns=["week", "server_gb", "with the update"]).groupby("week").max()
    yield from peaks.reset_index().to_dict("records")
    counters = (line.split() for line in metrics.splitlines() if line.startswith(("distfuse_updates", "distfuse_snap")))
    yield {"week": "all", "done": ", ".join(f"{name} {value}" for name, value in counters)}


def _serve(work: str, port: str, speed: str) -> None:
    city = SimulatedFeed(STATIONS, lambda: clock())
    clock = ServiceClock(START + 1, float(speed))
    updates = UpdateOptions(holidays="KR", vans=3, depot="37.55,126.99")
    server = ServerOptions(port=int(port), dataset=f"{work}/service-history")
    serve(city.url, Location.of(f"{work}/service"), FeedOptions(every=300), updates, server, city, clock)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
