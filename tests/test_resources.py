import os
from types import SimpleNamespace

import psutil
import pytest

from esbench import resources

GB = 10**9


@pytest.mark.parametrize(
    ("own", "files", "cpus", "memory"),
    [
        (None, {}, 8, 64 * GB),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 8, 64 * GB),
        ("0::/job", {"job/cpu.max": "150000 100000", "job/memory.max": 2 * GB}, 2, 2 * GB),
        ("0::/a/b", {"a/cpu.max": "1 100", "a/memory.max": GB, "a/b/memory.max": 9 * GB}, 1, GB),
        ("0::/", {"cpu.max": "9900 100", "memory.max": 999 * GB}, 8, 64 * GB),
        (
            "4:memory:/job\n3:cpu,cpuacct:/job",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": -1,
                "cpu,cpuacct/cpu.cfs_period_us": 100,
                "cpu,cpuacct/job/cpu.cfs_quota_us": 300,
                "cpu,cpuacct/job/cpu.cfs_period_us": 100,
                "memory/job/memory.limit_in_bytes": 3 * GB,
            },
            3,
            3 * GB,
        ),
    ],
    ids=["no cgroups", "no limits", "v2", "an ancestor's limit", "above the machine", "v1"],
)
def test_the_tightest_limit_counts(tmp_path, monkeypatch, own, files, cpus, memory):
    for name, content in {**files, **({"own": own} if own else {})}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GB))
    assert (resources.usable_cpus(), resources.usable_memory()) == (cpus, memory)
