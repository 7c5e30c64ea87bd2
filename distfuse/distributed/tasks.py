"""Independent pieces of work as Ray tasks."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distfuse.distributed.cluster import Cluster, fetch
from distfuse.errors import DistfuseWarning, collecting_warnings, warn

RETRIES = 10  # after a lost worker or node; errors in our own code are not retried


def placement_for(cluster: Cluster, reads_local_files: bool) -> dict[str, Any]:
    """Files on the driver's disk are read on its node, which may have no CPUs to give."""
    if cluster.private or not reads_local_files:
        return {}
    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    return {"scheduling_strategy": here, "num_cpus": 0}


@ray.remote(max_retries=RETRIES)
def _run(function: Callable[[Any], Any], job: Any) -> tuple[Any, list[str]]:
    with collecting_warnings() as messages, warnings.catch_warnings():
        warnings.simplefilter("ignore", DistfuseWarning)
        return function(job), messages


def map_tasks(
    function: Callable[[Any], Any], jobs: Iterable[Any], placement: dict[str, Any] | None = None, at_once: int = 512
) -> Iterator[tuple[Any, Any]]:
    """Yield each job with its result as it finishes. The workers' warnings are given again here."""
    shared, waiting, running = ray.put(function), list(jobs)[::-1], {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                job = waiting.pop()
                running[_run.options(**placement or {}).remote(shared, job)] = job
            ready = ray.wait(list(running), timeout=30)[0]
            reference = ready[0] if ready else next(iter(running))
            result, messages = fetch(reference)
            for message in messages:
                warn(message)
            yield running.pop(reference), result
    finally:
        for reference in running:
            ray.cancel(reference)
