"""Waiting for a cluster to provide CPUs, with a time limit and a reason, since Ray itself would wait for ever."""

import re
import time
from contextvars import ContextVar

import ray
from ray.util import placement_group, remove_placement_group

from distfuse.distributed import internals
from distfuse.errors import InputError, RunError
from distfuse.progress import log

SIGN_PATIENCE_SECONDS = 25  # an autoscaler looks at the demand every 5
SECONDS_BETWEEN_LOOKS = 2
_REMEDIES = {
    r"[Aa]uthorized|AccessDenied|[Ff]orbidden": "The head lacks a permission; cluster/roles.yaml has them.",
    r"LimitExceeded|CountExceeded|[Qq]uota": "Ask for a higher quota, or lower max_workers.",
    r"Capacity|SpotMaxPrice": "Try another instance type or zone, or on-demand nodes.",
}


def cpus() -> float:
    return ray.cluster_resources().get("CPU", 0)


class CapacityWatch:
    """Follows a cluster's CPUs and its autoscaler's launches, on behalf of a driver that waits for them."""

    def __init__(self, shards: int, timeout: float) -> None:
        self._shards = shards
        self._needed = max(shards, 1)
        self._timeout = timeout
        self._began = time.time()  # on the clock by which the autoscaler dates its failures
        self._reasons: dict[str, str] = {}  # why launches failed, by the kind of failure
        self._last_look = float("-inf")
        self._last_enough = float("-inf")  # when there were CPUs for one fit
        self._last_sign = float("-inf")  # that something is trying to start a node

    def look(self) -> None:
        """While waiting for work: tell of launches that fail, and give up after too long without CPUs for one fit."""
        now = time.monotonic()
        if now - self._last_look < SECONDS_BETWEEN_LOOKS:
            return
        if now - self._last_look > SIGN_PATIENCE_SECONDS or cpus() >= self._needed:
            self._last_enough = self._last_sign = now
        self._last_look = now
        launches = internals.launches()
        failures = [reason for reason, when in launches.failures.items() if when >= self._began - 1]
        if launches.pending or failures:
            self._last_sign = now
        for reason in failures:
            self._tell_of_failure(reason)
        if now - self._last_enough > self._timeout:
            raise self._timed_out()

    def _tell_of_failure(self, reason: str) -> None:
        """Log a provider's reason with its remedy, once for each kind of failure."""
        reason = re.sub(r"\s*Encoded authorization failure message.*", "", reason)
        reason = reason[:400].rstrip(". ")
        kind = re.sub(r"\S*\d\S*", "", reason)  # the same failure comes again and again, with other ids and zones
        if kind in self._reasons:
            return
        remedy = next((text for pattern, text in _REMEDIES.items() if re.search(pattern, reason)), "")
        self._reasons[kind] = f"{reason}. {remedy}".strip()
        log.warning(f"A node failed to launch: {self._reasons[kind]}")

    def _timed_out(self) -> RunError:
        said = f"The cluster has had {cpus():g} CPUs for {self._timeout:g} seconds, and the work needs {self._needed}."
        if self._reasons:
            latest = list(self._reasons.values())[-1]
            said += f" Launches failed: {latest}"
        return RunError(f"{said} To wait longer, raise --launch-timeout.")

    def wait_for_room(self) -> None:
        """Ask for the CPUs of one fit, and refuse soon if nothing even tries to start a node."""
        if cpus() >= self._needed:
            return
        log.info(f"Waiting up to {self._timeout:g} seconds for the cluster to grow to {self._needed} CPU(s).")
        demand = placement_group([{"CPU": 1}] * self._needed)
        try:
            while cpus() < self._needed:
                self.look()
                if time.monotonic() - self._last_sign > SIGN_PATIENCE_SECONDS and not self._reasons:
                    remedy = "Ask for fewer shards, or add workers." if self._shards else "Add a worker."
                    raise InputError(
                        f"Each fit needs {self._needed} CPU(s), but the cluster has {cpus():g} and is not growing. "
                        f"{remedy}"
                    )
                time.sleep(0.3)
        finally:
            remove_placement_group(demand)


# Set on a driver, for a cluster that it joined.
current: ContextVar[CapacityWatch | None] = ContextVar("capacity_watch", default=None)


def look() -> None:
    if watch := current.get():
        watch.look()
