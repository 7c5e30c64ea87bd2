import os

import pytest

from distfuse import limits

GB = 2**30
VERSION_2 = {
    "own": "0::/pod/job",
    "pod/cpu.max": "250000 100000",
    "pod/job/cpu.max": "max 100000",
    "pod/job/memory.max": GB // 4,
    "pod/job/memory.current": GB // 8,
    "pod/job/memory.stat": f"anon 5\ninactive_file {GB // 16}",
}
# A container sees its own group at the top, under a path that names it as the host does.
VERSION_1 = {
    "own": "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc",
    "cpu/cpu.cfs_quota_us": 250000,
    "cpu/cpu.cfs_period_us": 100000,
    "memory/memory.limit_in_bytes": GB // 4,
    "memory/memory.usage_in_bytes": GB // 16,
}
UNLIMITED = {"own": "3:cpu:/", "cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(("files", "cores"), [(VERSION_2, 2), (VERSION_1, 2), (UNLIMITED, 64), ({}, 64)])
def test_a_containers_limits_count(files, cores, tmp_path, monkeypatch):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(limits, "GROUPS", tmp_path)
    monkeypatch.setattr(limits, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "cpu_quota", limits.cpu_quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert limits.local_cores() == cores
    assert (limits.free_memory() == 3 * GB / 16) == (cores == 2)
