"""The service's two threads, which record the feed and run the updates, and the state that they share."""

import json
import os
import subprocess
import sys
import threading
import time
from collections import Counter
from dataclasses import asdict, dataclass, field

from distfuse.errors import AlertCode, InputError, RunError, warn
from distfuse.ingest.collecting.loop import Collector
from distfuse.options import UpdateOptions
from distfuse.progress import log
from distfuse.service.answers import Answers
from distfuse.service.folder import ServiceFolder
from distfuse.service.results import ServiceResults
from distfuse.service.view import Content, View

UPDATE_SECONDS = 300
LONGEST_UPDATE_SECONDS = 3600
FAILURES_TO_BE_UNHEALTHY = 3
# The two allocators would otherwise keep what an update's first steps have freed.
_ENVIRONMENT = {"PYTHONIOENCODING": "utf-8", "ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_MMAP_THRESHOLD_": "1000000"}


@dataclass(frozen=True)
class ServiceClock:
    """Seconds since 1970. A demonstration starts in the past, and runs at a greater `speed`."""

    start: float | None = None
    speed: float = 1
    _began: float = field(default_factory=time.monotonic)

    def __call__(self) -> float:
        return time.time() if self.start is None else self.start + self.speed * (time.monotonic() - self._began)


class Service:
    def __init__(
        self,
        folder: ServiceFolder,
        collector: Collector,
        options: UpdateOptions,
        stale_minutes: float,
        clock: ServiceClock,
    ) -> None:
        self.folder = folder
        self.collector = collector
        self.options = options
        self.clock = clock
        self.stopping = threading.Event()
        self.updates: Counter[str] = Counter(done=0, failed=0)
        self.update_seconds = 0.0  # that the last one took
        self.failures: list[tuple[float, str]] = []  # the time and the cause of the first few since the last good one
        self._stale_seconds = 60 * stale_minutes
        self._has_snapshot = threading.Event()
        self._lock = threading.Lock()
        self._update: subprocess.Popen[str] | None = None
        self._results = ServiceResults()
        try:
            collector.last = collector.collection.last_snapshot()
            self._results = ServiceResults.read(folder)
        except InputError as error:
            warn(f"The earlier results cannot be shown. {error}")
        self._publish()

    def _publish(self) -> None:
        collection = self.collector.collection
        with self._lock:
            zones = (self._results.dataset.get("timezone"), self.options.timezone, collection.about.get("timezone"))
            view = View(
                snapshot=self.collector.last,
                described=collection.stations,
                results=self._results,
                zone=next(filter(None, zones), "UTC"),
                counts_trip_files=self.options.trips is not None,
            )
            self.answers = Answers(view).prepare()

    def keep_recording(self, every: float) -> None:
        while not self.stopping.is_set():
            try:
                wait = self.record(every / self.clock.speed)
            except RunError as error:  # such as a full disk
                warn(f"A snapshot could not be stored. {error}")
                wait = every
            self.stopping.wait(wait)

    def record(self, every: float) -> float:
        """Try for a snapshot, show it, and return the seconds to wait for the next one."""
        before = self.collector.last
        wait = self.collector.step(every)
        due = time.monotonic() + wait
        if self.collector.last is not before:
            self._publish()
            self._has_snapshot.set()
        return due - time.monotonic()

    def keep_updating(self) -> None:
        self._has_snapshot.wait()
        while not self.stopping.is_set():
            started = time.monotonic()
            self.update()
            self.stopping.wait(started + UPDATE_SECONDS / self.clock.speed - time.monotonic())

    def update(self) -> None:
        """Run one update, and show its results. After a failure, those that it did not replace stay on show."""
        started = time.monotonic()
        failure = self._run_update()
        if self.stopping.is_set():
            return
        said_before = self._results.state.warnings
        try:
            self._results = ServiceResults.read(self.folder)
        except (InputError, RunError) as error:
            failure = failure or str(error)
        self._publish()
        for message in self._results.state.warnings:
            if message not in said_before:
                log.warning(f"Warning: {message}")
        if failure:
            log.error(f"Error: The update failed. {failure}")
        self.failures = [*self.failures[: FAILURES_TO_BE_UNHEALTHY - 1], (self.clock(), failure)] if failure else []
        self.updates["failed" if failure else "done"] += 1
        self.update_seconds = time.monotonic() - started

    def _run_update(self) -> str | None:
        """Return the cause if it fails."""
        job = {"folder": self.folder.root.uri, "options": asdict(self.options), "now": int(self.clock())}
        with self._lock:
            if self.stopping.is_set():
                return None
            try:
                self._update = update = subprocess.Popen(
                    [sys.executable, "-P", "-m", "distfuse.service.update"],  # it looks for modules only where we do
                    env=_ENVIRONMENT | os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    encoding="utf-8",
                    errors="replace",
                    start_new_session=True,  # Ctrl-C is for the service, which then ends it
                )
            except OSError as error:
                return f"Its process could not be started: {error.strerror}."
        try:
            cause, _ = update.communicate(json.dumps(job), LONGEST_UPDATE_SECONDS)
        except subprocess.TimeoutExpired:
            update.kill()
            update.communicate()
            return f"It took over {LONGEST_UPDATE_SECONDS // 60} minutes."
        if update.returncode == 0:
            return None
        return cause.strip() or f"Its process ended with code {update.returncode}. See the log, and check the memory."

    def stop(self) -> None:
        """An update may be killed at any moment, since every folder is changed whole or not at all."""
        with self._lock:
            self.stopping.set()
            self._has_snapshot.set()
            if self._update:
                self._update.kill()

    def age_of(self, second: int | None) -> int | None:
        return None if second is None else max(int(self.clock()) - second, 0)

    def problems(self, view: View) -> list[AlertCode]:
        """Return what makes the service unhealthy."""
        age = self.age_of(view.status_second)
        is_present = {
            AlertCode.OLD_STATUS: age is None or age > self._stale_seconds,
            AlertCode.FAILED_UPDATE: len(self.failures) >= FAILURES_TO_BE_UNHEALTHY,
        }
        return [code for code, present in is_present.items() if present]

    def alerts(self, view: View) -> list[Content]:
        """The cause of a feed's fault is only in the log, since even the path of its address may hold a key."""
        own: list[Content] = []
        if AlertCode.OLD_STATUS in self.problems(view):
            message = "The feed gives no new status. Check the feed, and the service's log."
            own.append({"code": AlertCode.OLD_STATUS, "message": message, "since": view.status_second})
        if failures := self.failures:
            message = f"The last update failed, so the risk and the routes may be old. {failures[-1][1]}"
            own.append({"code": AlertCode.FAILED_UPDATE, "message": message, "since": failures[0][0]})
        return [
            {"code": str(entry["code"]), "message": entry["message"], "since": view.as_text(entry["since"])}
            for entry in [*own, *view.results.state.alerts]
        ]
