"""Every use of Ray's private API. If a version of Ray drops one, we lose a convenience and not the job."""

import contextlib
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import ray

from distfuse.progress import log

LOG_TAIL_BYTES = 2**16


@contextlib.contextmanager
def _optional(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.debug(f"Ray {ray.__version__} does not tell {what}: {error!r}")


@contextlib.contextmanager
def _switched_off(constant: str) -> Iterator[None]:
    """For a setting that Ray reads from the environment only once, when it is imported."""
    with contextlib.ExitStack() as stack:
        with _optional(f"how to switch off {constant} once it is imported"):
            from ray._private import ray_constants

            stack.callback(setattr, ray_constants, constant, getattr(ray_constants, constant))
            setattr(ray_constants, constant, False)
        yield


def loopback_addresses() -> contextlib.AbstractContextManager[None]:
    """What the loopback environment does, for a Ray that was imported before it was set."""
    return _switched_off("ENABLE_RAY_CLUSTER")


def without_uv_hook() -> contextlib.AbstractContextManager[None]:
    """Under `uv run`, Ray would upload the working directory, and start each worker through uv."""
    return _switched_off("RAY_ENABLE_UV_RUN_RUNTIME_ENV")


def recorded_address() -> str | None:
    """The head that `ray start` last recorded, which is what the address `auto` means."""
    with _optional("the recorded address"):
        from ray._private import utils

        return utils.read_ray_address()
    return "auto"


@dataclass(frozen=True)
class Launches:
    pending: bool
    failures: dict[str, float]  # the provider's reasons, each with the Unix time at which it was last given


def launches() -> Launches:
    """From an autoscaler of either generation. If it cannot be asked, nodes may be on their way."""
    with _optional("whether nodes are starting"):
        from ray.autoscaler.v2.utils import is_autoscaler_v2

        return _second_generation() if is_autoscaler_v2(fetch_from_server=True) else _first_generation()
    return Launches(True, {})


def _first_generation() -> Launches:
    from ray._private import ray_constants
    from ray.experimental.internal_kv import _internal_kv_get

    report = json.loads(_internal_kv_get(ray_constants.DEBUG_AUTOSCALING_STATUS) or "{}").get("autoscaler_report") or {}
    failures = {
        "{category}: {description}".format(**record["unavailable_node_information"]): record["last_checked_timestamp"]
        for record in report.get("node_availability_summary", {}).get("node_availabilities", {}).values()
        if not record["is_available"]
    }
    return Launches(bool(report.get("pending_nodes") or any(report.get("pending_launches", {}).values())), failures)


def _second_generation() -> Launches:
    from ray.autoscaler.v2.sdk import get_cluster_status

    status, failures = get_cluster_status(ray.get_runtime_context().gcs_address), {}
    if status.failed_launches:
        last = max(status.failed_launches, key=lambda launch: launch.failed_ts_s or 0)
        # Its status leaves out the reasons of the cloud providers, which only its log has.
        told = re.sub(r"(?s)^.*request id \S+:", "", last.details or "").strip()
        failures[told or _logged_reason() or "no reason given; see monitor.log on the head"] = last.failed_ts_s or 0.0
    return Launches(bool(status.pending_nodes or status.pending_launches), failures)


def _logged_reason() -> str | None:
    """A job's driver runs on the head, and so can read that log."""
    with _optional("where its logs are"):
        from ray._private import worker

        with Path(worker._global_node.get_logs_dir_path(), "monitor.log").open("rb") as file:  # type: ignore[attr-defined]
            file.seek(max(file.seek(0, os.SEEK_END) - LOG_TAIL_BYTES, 0))
            return re.findall(r"Failed to launch \d+ nodes of type \S+: (.+)", file.read().decode(errors="replace"))[-1]
    return None
