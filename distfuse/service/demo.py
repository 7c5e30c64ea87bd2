"""The service on a simulated city with a fast clock, which needs no network."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import distfuse
from distfuse.data.storage import Location
from distfuse.errors import InputError
from distfuse.ingest.datasets.upkeep import amending
from distfuse.ingest.simulation.city import CENTRE
from distfuse.ingest.simulation.feed import FIRST_SECOND, ZONE, SimulatedFeed
from distfuse.ingest.times.grammar import DAY, HOUR
from distfuse.options import FeedOptions, ServerOptions, UpdateOptions
from distfuse.progress import log
from distfuse.service.access import required_token
from distfuse.service.folder import ServiceFolder
from distfuse.service.running import serve
from distfuse.service.workers import ServiceClock

STATIONS = 120
START = FIRST_SECOND + 15 * DAY + 7 * HOUR  # a Tuesday, just before the morning's rush
SPEED = 20
HISTORY_SECONDS = 600  # between its reports


def serve_demo(out: str | None, feed: FeedOptions, updates: UpdateOptions, server: ServerOptions) -> dict[str, Any]:
    """Without `out`, the folder is removed at the end."""
    required_token(server)
    if updates.weather or updates.trips or server.dataset:
        raise InputError("--demo simulates all its data. Leave out --weather, --trips and --dataset.")
    if out is not None and Location.of(out).files():
        raise InputError(f"{out} is not empty, and a demonstration starts afresh. Choose another --out, or give none.")
    updates = replace(updates, holidays="KR", vans=updates.vans or 2, depot=updates.depot or ",".join(map(str, CENTRE)))
    with tempfile.TemporaryDirectory(prefix="distfuse-demo-") as temporary:
        folder = ServiceFolder(Location.of(out or temporary))
        log.info(f"Simulating two weeks of a city. Its clock then runs {SPEED} times as fast as yours.")
        city = SimulatedFeed(STATIONS, lambda: clock())
        write_history(city, folder.dataset, START, HISTORY_SECONDS)
        clock = ServiceClock(START + 1, SPEED)
        return serve(city.url, folder.root, feed, updates, server, city, clock)


def write_history(city: SimulatedFeed, dataset: Location, until: int, every: int, append: bool = False) -> None:
    """Let the city live until this second, and keep its reports in a dataset that says that it is simulated."""
    with tempfile.TemporaryDirectory() as temporary:
        files: dict[str, Any] = {name: Path(temporary, f"{name}.parquet") for name in ("status", "stations")}
        city.reports(until, every).to_parquet(files["status"])
        city.stations.to_parquet(files["stations"])
        distfuse.prepare(None, dataset.uri, timezone=ZONE, append=append, **files)
    with amending(dataset) as (_, manifest):
        manifest["simulated"] = True
