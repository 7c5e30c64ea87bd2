"""All our uses of Ray's private API, each for something that has no public form."""

import contextlib
import math
from collections.abc import Iterator

import ray
from ray._private import ray_constants, state, utils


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


def most_cpus() -> float:
    """The CPUs that the cluster has, or that its autoscaler may add up to."""
    allowed = state.state.get_max_resources_from_cluster_config() or {}
    scaled = ray.experimental.internal_kv._internal_kv_get("__autoscaling_status_legacy")
    return max(ray.cluster_resources().get("CPU", 0), allowed.get("CPU", math.inf if scaled else 0))
