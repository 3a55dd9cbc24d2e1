"""Caps on memory and cores, in cgroup trees made for the test."""

import pytest

from qtm.numerics import machine

MB = 10**6


@pytest.fixture
def inside(tmp_path, monkeypatch):
    def build(groups, mounts, files):
        files = files | {"cgroup": groups, "mountinfo": mounts.format(tmp_path)}
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        monkeypatch.setattr(machine, "_OWN_PROCESS", tmp_path)
        monkeypatch.setattr("os.sched_getaffinity", lambda process: range(64), raising=False)
        machine._quotas.cache_clear()

    yield build
    machine._quotas.cache_clear()


def test_version_2_as_slurm_nests_it(inside):
    files = {
        "fs/slurm/memory.max": 900 * MB,
        "fs/slurm/job/memory.max": 100 * MB,
        "fs/slurm/job/memory.current": 70 * MB,
        "fs/slurm/job/memory.stat": f"anon {60 * MB}\ninactive_file {10 * MB}",
        "fs/slurm/job/cpu.max": "250000 100000",
        "fs/slurm/job/step/memory.max": "max",
        "fs/slurm/job/step/memory.high": MB,
        "fs/slurm/job/step/cpu.max": "max 100000",
        "fs/slurm/other/memory.max": MB,
    }
    inside("0::/slurm/job/step", "30 23 0:26 / {}/fs rw shared:4 - cgroup2 cgroup2 rw", files)
    assert (machine.available_memory(), machine.core_count()) == (40 * MB, 3)


def test_version_1_in_a_container(inside):
    mounts = (
        "1 2 0:1 /box {0}/memory rw - cgroup cgroup rw,memory\n1 2 0:2 /box {0}/cpu rw - cgroup cgroup rw,cpu,cpuacct"
    )
    files = {
        "memory/memory.limit_in_bytes": 2**63 - 4096,
        "memory/job/memory.limit_in_bytes": 80 * MB,
        "memory/job/memory.usage_in_bytes": 30 * MB,
        "cpu/cpu.cfs_quota_us": 400000,
        "cpu/cpu.cfs_period_us": 100000,
        "cpu/job/cpu.cfs_quota_us": -1,
        "cpu/job/cpu.cfs_period_us": 100000,
    }
    inside("4:memory:/box/job\n2:cpu,cpuacct:/box/job", mounts, files)
    assert (machine.available_memory(), machine.core_count()) == (50 * MB, 4)


def test_no_cgroups(inside):
    inside("0::/", "1 2 0:1 / / rw - ext4 disk rw", {})
    assert machine.available_memory() > 100 * MB and machine.core_count() == 64
