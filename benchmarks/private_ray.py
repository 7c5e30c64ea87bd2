"""A local Ray confined to some of the cores. Linux only."""

import contextlib
import os
from collections.abc import Iterator


@contextlib.contextmanager
def private_ray(cpus: int) -> Iterator[None]:
    from distfuse.distributed.cluster import connect

    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:cpus])  # Ray's processes inherit it
    try:
        with connect("local"):
            yield
    finally:
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)
