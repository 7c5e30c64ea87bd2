"""Starting the service, and stopping it cleanly."""

import contextlib
import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pyarrow as pa
import uvicorn

from distfuse.data.storage import Location
from distfuse.docks.routes.fleet import check_fleet, check_options
from distfuse.errors import InputError
from distfuse.ingest.collecting.client import Client, FeedClient
from distfuse.ingest.collecting.loop import collecting
from distfuse.ingest.datasets.upkeep import copy_dataset
from distfuse.ingest.holidays import holidays_given
from distfuse.ingest.times.clocks import time_zone
from distfuse.options import FeedOptions, ServerOptions, UpdateOptions
from distfuse.progress import log
from distfuse.service.access import required_token
from distfuse.service.app import app_of
from distfuse.service.folder import ServiceFolder, manifest_of
from distfuse.service.shifts import daily_start
from distfuse.service.workers import Service, ServiceClock

FEWEST_DAYS_UNTHINNED = 7  # appends read the last days' reports again
SECONDS_TO_STOP = 3
SWITCH_SECONDS = 0.0002


def serve(
    url: str,
    out: Location,
    feed: FeedOptions,
    updates: UpdateOptions,
    server: ServerOptions,
    client: Client | None = None,
    clock: ServiceClock | None = None,
) -> dict[str, Any]:
    """Run until SIGTERM or Ctrl-C, and return an account. A `client` answers in place of the feed."""
    pa.set_memory_pool(pa.system_memory_pool())  # its own pool keeps what it has freed
    token = required_token(server)
    _check_options(updates, server)
    folder = ServiceFolder(out)
    folder.check()
    with _listening(server) as listener, collecting(url, folder.feed, feed, client) as collector:
        folder.start_again()
        if server.dataset is not None and folder.manifest("dataset") is None:
            _check_takes_trips(Location.of(server.dataset), updates)
            copy_dataset(Location.of(server.dataset), folder.dataset)
        _check_takes_trips(folder.dataset, updates)
        service = Service(folder, collector, updates, server.stale_minutes, clock or ServiceClock())
        host, port = listener.getsockname()[:2]
        address = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        log.info(f"The board is at {address}, until you stop the service with Ctrl-C.")
        _run(service, app_of(service, token, server.public), listener, feed.every)
    return {"snapshots": collector.snapshots, "missed": collector.missed, "updates": dict(service.updates)}


def _check_options(updates: UpdateOptions, server: ServerOptions) -> None:
    """Refuse now what would otherwise fail only in two weeks, at the first forecast."""
    if not server.stale_minutes > 0:
        raise InputError(f"--stale-minutes is {server.stale_minutes}. Give a number above 0.")
    if updates.thin_after is not None and not FEWEST_DAYS_UNTHINNED <= updates.thin_after < 10_000:
        raise InputError(f"--thin-after is {updates.thin_after}. Give a number of days from {FEWEST_DAYS_UNTHINNED}.")
    if updates.trips is not None and not (Location.of(updates.trips).is_remote or os.path.isdir(updates.trips)):
        raise InputError(f"--trips {updates.trips} is not a folder. Give the one in which the trip files appear.")
    time_zone(updates.timezone)
    holidays_given(updates.holidays)
    FeedClient(updates.weather_url, {}).close()
    if updates.start is not None:
        daily_start(updates.start)
    if updates.vans is not None:
        check_options(updates)
        check_fleet(updates)
    elif updates.depot is not None:
        raise InputError("--depot is given without --vans. Say how many vans to plan for.")


def _check_takes_trips(dataset: Location, updates: UpdateOptions) -> None:
    manifest = manifest_of(dataset, "dataset") or {}
    if updates.trips is not None and manifest.get("estimated"):
        raise InputError(
            f"The counts of {dataset} are estimated from status, and trips cannot be mixed with them. Leave out "
            "--trips, or move that dataset away, and the service makes a new one."
        )


@contextlib.contextmanager
def _listening(server: ServerOptions) -> Iterator[socket.socket]:
    family = socket.AF_INET6 if ":" in server.host else socket.AF_INET
    try:
        if not 0 <= server.port < 2**16:
            raise OSError(0, "there is no such port")
        listener = socket.create_server((server.host, server.port), family=family)
    except OSError as error:
        raise InputError(
            f"The service cannot listen on {server.host}, port {server.port}: {error.strerror}. "
            "Choose another --port or --host."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a small answer waits 40 ms for its headers
    with listener:
        yield listener


@contextlib.contextmanager
def _without_long_pauses() -> Iterator[None]:
    before = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_SECONDS)  # which each step of a request waits while a thread encodes new answers
    gc.freeze()  # a collection of the libraries' objects would stall every request
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(before)


def _run(service: Service, app: Any, listener: socket.socket, every: float) -> None:
    """An error that ends either thread ends the service, so that its supervisor can tell."""
    config = uvicorn.Config(app, log_level="warning", server_header=False, timeout_graceful_shutdown=SECONDS_TO_STOP)
    server = uvicorn.Server(config)
    errors: list[Exception] = []

    def stop(*_: object) -> None:
        server.should_exit = True

    def work(task: Callable[[], None]) -> None:
        try:
            task()
        except Exception as error:
            errors.append(error)
            stop()

    tasks = (partial(service.keep_recording, every), service.keep_updating)
    threads = [threading.Thread(target=work, args=[task], daemon=True) for task in tasks]
    # uvicorn handles both signals while it runs, and then raises them again for these handlers.
    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        for thread in threads:
            thread.start()
        with _without_long_pauses():
            server.run([listener])
    finally:
        service.stop()
        for thread in threads:
            thread.join(SECONDS_TO_STOP)  # a feed that hangs is not waited for
        for number, handler in before.items():
            signal.signal(number, handler)
    if errors:
        raise errors[0]
