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
    """Yield the folders of this process's control group and of every group above it, in both versions of cgroups."""
    with contextlib.suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root = GROUPS / controller if controllers else GROUPS  # only version 1 names its controllers
                group = Path(path.lstrip("/"))
                for level in (group, *group.parents):
                    yield root / level


def _numbers(folder: Path, *names: str) -> list[float]:
    """Return the numbers in these files, or none if a file is lacking or says that there is no limit."""
    try:
        numbers = [float(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number >= 0 for number in numbers) else []


@functools.cache
def cpu_quota() -> float:
    """Return the CPUs that the strictest control group allows, which is infinite if none sets a limit."""
    quotas = []
    for folder in _folders("cpu"):
        found = _numbers(folder, "cpu.max") or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if found:
            quota, period = found
            quotas.append(quota / period)
    return min(quotas, default=math.inf)


def local_cores() -> int:
    """Return the whole cores that we may use. A part does not count, since a throttled thread holds up the others."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else (os.cpu_count() or 1)
    return max(int(min(cores, cpu_quota())), 1)


def free_memory() -> float:
    """Return the bytes that are left, on the machine and in every control group."""
    free = [float(psutil.virtual_memory().available)]
    for folder in _folders("memory"):
        found = _numbers(folder, "memory.max", "memory.current")
        if not found:
            found = _numbers(folder, "memory.limit_in_bytes", "memory.usage_in_bytes")
        if found:
            limit, used = found
            free.append(limit - used + _file_cache(folder))
    return max(min(free), 0)


def _file_cache(folder: Path) -> float:
    """Return the bytes of a group's cache of files, which count as used although the kernel gives them up."""
    statistics = {}
    with contextlib.suppress(OSError):
        statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    return float(statistics.get("total_inactive_file", statistics.get("inactive_file", 0)))
