"""Every use of Ray's private API. If a version of Ray drops one, we lose a convenience and not the job."""

import contextlib
import copy
import json
import os
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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
    """Switch off a setting that Ray reads from the environment only once, when it is imported."""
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
    """Keep Ray from uploading the working directory and starting each worker through uv, as it does under `uv run`."""
    return _switched_off("RAY_ENABLE_UV_RUN_RUNTIME_ENV")


def recorded_address() -> str | None:
    """The head that `ray start` last recorded, which is what the address `auto` means."""
    with _optional("the recorded address"):
        from ray._private import utils

        return utils.read_ray_address()
    return "auto"


def experiment_state(trials: list[tuple[str, dict[str, Any], dict[str, Any]]]) -> bytes | None:
    """Return the file in which Tune lists its trials, for finished ones with these folders, configs and results."""
    with _optional("how to list trials"), tempfile.TemporaryDirectory() as scratch:
        from ray.train._internal.storage import StorageContext
        from ray.tune.experiment import Trial

        storage = StorageContext(scratch, "tune")
        states = []
        for number, (folder, config, result) in enumerate(trials):
            trial = Trial("point", config=config, trial_id=f"{number:05d}", stub=True, storage=copy.copy(storage))
            trial.relative_logdir = trial.storage.trial_dir_name = folder  # type: ignore[assignment, union-attr]
            trial.create_placement_group_factory()  # without which it cannot be read back
            trial.update_last_result(result | {"config": config})
            trial.set_status(Trial.TERMINATED)
            states.append(trial.get_json_state())
        return json.dumps({"trial_data": states, "runner_data": {}, "stats": {}}).encode()
    return None


@dataclass(frozen=True)
class Launches:
    pending: bool
    failures: dict[str, float]  # the provider's reasons, each with the Unix time at which it was last given


def launches() -> Launches:
    """Ask an autoscaler of either generation about its launches. If it cannot be asked, nodes may be on their way."""
    with _optional("whether nodes are starting"):
        from ray.autoscaler.v2.utils import is_autoscaler_v2

        return _second_generation() if is_autoscaler_v2(fetch_from_server=True) else _first_generation()
    return Launches(pending=True, failures={})


def _first_generation() -> Launches:
    from ray._private import ray_constants
    from ray.experimental.internal_kv import _internal_kv_get

    stored = _internal_kv_get(ray_constants.DEBUG_AUTOSCALING_STATUS)
    report = json.loads(stored or "{}").get("autoscaler_report") or {}
    availabilities = report.get("node_availability_summary", {}).get("node_availabilities", {})
    failures = {}
    for record in availabilities.values():
        if not record["is_available"]:
            reason = "{category}: {description}".format(**record["unavailable_node_information"])
            failures[reason] = record["last_checked_timestamp"]
    pending = report.get("pending_nodes") or any(report.get("pending_launches", {}).values())
    return Launches(bool(pending), failures)


def _second_generation() -> Launches:
    from ray.autoscaler.v2.sdk import get_cluster_status

    report = get_cluster_status(ray.get_runtime_context().gcs_address)
    failures = {}
    if report.failed_launches:
        last = max(report.failed_launches, key=lambda launch: launch.failed_ts_s or 0)
        # Its report leaves out the reasons of the cloud providers, which only its log has.
        told = re.sub(r"(?s)^.*request id \S+:", "", last.details or "").strip()
        reason = told or _logged_reason() or "no reason given; see monitor.log on the head"
        failures[reason] = last.failed_ts_s or 0.0
    return Launches(bool(report.pending_nodes or report.pending_launches), failures)


def _logged_reason() -> str | None:
    """Return the last reason for a failed launch in the autoscaler's log, which a driver on the head can read."""
    with _optional("where its logs are"):
        from ray._private import worker

        folder = worker._global_node.get_logs_dir_path()  # type: ignore[attr-defined]
        with Path(folder, "monitor.log").open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - LOG_TAIL_BYTES, 0))
            tail = file.read().decode(errors="replace")
        return re.findall(r"Failed to launch \d+ nodes of type \S+: (.+)", tail)[-1]
    return None
