"""Running independent pieces of work as Ray tasks, with their warnings passed back to the driver."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distfuse.data.storage import Location
from distfuse.distributed.cluster import Cluster, fetch
from distfuse.errors import DistfuseWarning, collecting_warnings, warn
from distfuse.progress import log
from distfuse.threads import using_threads

RETRIES = 10  # after a lost worker or node; errors in our own code are not retried


def placement_for(cluster: Cluster, reads_local_files: bool) -> dict[str, Any]:
    """Return a task's options. Files on the driver's disk are read on its node, which may have no CPUs to give."""
    if cluster.private or not reads_local_files:
        return {}
    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    return {"scheduling_strategy": here, "num_cpus": 0}


@ray.remote(max_retries=RETRIES)
def _run(function: Callable[..., Any], job: Any, *inputs: Any) -> tuple[Any, list[str]]:
    with collecting_warnings() as messages, warnings.catch_warnings(), using_threads(1):
        warnings.simplefilter("ignore", DistfuseWarning)
        return function(job, *inputs), messages


def map_tasks(
    function: Callable[..., Any],
    jobs: Iterable[Any],
    inputs: Sequence[Any] = (),
    placement: dict[str, Any] | None = None,
    ahead: int = 512,
) -> Iterator[Any]:
    """Like `map`, with at most `ahead` jobs under way. The workers' warnings are given again here.

    The objects behind the references in `inputs` follow the job as arguments. A task that fetched them itself
    would give up its CPU meanwhile, and Ray would start another worker for it.
    """
    shared = ray.put(function)
    waiting = deque(jobs)
    running = deque[Any]()
    options = placement or {}
    try:
        while waiting or running:
            while waiting and len(running) < ahead:
                job = waiting.popleft()
                running.append(_run.options(**options).remote(shared, job, *inputs))
            result, messages = fetch(running.popleft())
            for message in messages:
                warn(message)
            yield result
    finally:
        for reference in running:
            ray.cancel(reference)


def map_files(cluster: Cluster, function: Callable[[Location], Any], files: list[Location]) -> Iterator[Any]:
    """Apply the function to each file in a task, with few enough at once that finished results do not pile up."""
    reads_local_files = not all(file.is_remote for file in files)
    placement = placement_for(cluster, reads_local_files)
    if placement:
        log.info("Local files are read on this node. Put them in s3:// to spread them over the cluster.")
    return map_tasks(function, files, placement=placement, ahead=2 if placement else 64)
