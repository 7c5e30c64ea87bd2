"""The CPUs and the memory that this process may use, which in a container are less than the machine has."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

GROUPS = Path("/sys/fs/cgroup")
OWN_GROUPS = Path("/proc/self/cgroup")


def _folders(controller: str) -> Iterator[Path]:
    """Those of this process's control group and of every group above it, in both versions of cgroups."""
    with contextlib.suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (GROUPS / (controller if controllers else "") / part for part in (own, *own.parents))


def _numbers(folder: Path, *names: str) -> list[float]:
    """Empty if a file is lacking or says that there is no limit."""
    try:
        numbers = [float(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number >= 0 for number in numbers) else []


@functools.cache
def cpu_quota() -> float:
    found = (
        _numbers(own, "cpu.max") or _numbers(own, "cpu.cfs_quota_us", "cpu.cfs_period_us") for own in _folders("cpu")
    )
    return min((quota / period for quota, period in filter(None, found)), default=math.inf)


def local_cores() -> int:
    """A part of a CPU does not count, since a thread that is throttled holds up the others."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(int(min(cores, cpu_quota())), 1)


def free_memory() -> float:
    """In bytes. A group's cache of files is not held against it, since the kernel gives that up."""
    free = [float(psutil.virtual_memory().available)]
    for folder in _folders("memory"):
        if found := _numbers(folder, "memory.max", "memory.current") or _numbers(
            folder, "memory.limit_in_bytes", "memory.usage_in_bytes"
        ):
            statistics = {}
            with contextlib.suppress(OSError):
                statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            free.append(
                found[0] - found[1] + float(statistics.get("total_inactive_file", statistics.get("inactive_file", 0)))
            )
    return max(min(free), 0)
