"""All our uses of Ray's private API, each for something that has no public form."""

import contextlib
import json
from collections.abc import Iterator

import ray
from ray._private import ray_constants, utils
from ray.autoscaler.v2.sdk import get_cluster_status
from ray.autoscaler.v2.utils import is_autoscaler_v2
from ray.experimental.internal_kv import _internal_kv_get


@contextlib.contextmanager
def loopback_addresses() -> Iterator[None]:
    """What the loopback environment does, for a Ray that was imported before it was set."""
    before, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
    try:
        yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = before


def recorded_address() -> str | None:
    """The head that `ray start` last recorded, which is what the address `auto` means."""
    return utils.read_ray_address()


def nodes_are_starting() -> bool:
    """Whether an autoscaler, of either generation, has nodes on their way."""
    if is_autoscaler_v2(fetch_from_server=True):
        status = get_cluster_status(ray.get_runtime_context().gcs_address)
        return bool(status.pending_nodes or status.pending_launches)
    report = json.loads(_internal_kv_get(ray_constants.DEBUG_AUTOSCALING_STATUS) or "{}").get("autoscaler_report") or {}
    return bool(report.get("pending_nodes") or any(report.get("pending_launches", {}).values()))
