"""The cores and the memory that this process may really use, also inside a container or a batch job."""

import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_OWN_PROCESS = Path("/proc/self")
# In cgroups of version 2 and 1: the files of the cap and of the use, and the caches that count but can be given up.
# memory.high is no cap: past it a process is only slowed down.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
)


class NoCompiler(Exception):
    """Numba is switched off in this process."""


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _numbers(*paths: Path) -> list[int]:
    """Empty if a file is missing, or says "max" or −1 for no cap."""
    files = [" ".join(_lines(path)).split() for path in paths]
    words = [word for file in files for word in file]
    return [int(word) for word in words] if all(files) and all(map(str.isdecimal, words)) else []


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's own cgroup and of all above it. A cap on any of them binds."""
    places = {}
    for line in _lines(_OWN_PROCESS / "cgroup"):
        _, controllers, place = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            places["cgroup" if controllers else "cgroup2"] = PurePosixPath(place)
    for line in _lines(_OWN_PROCESS / "mountinfo"):
        mount, _, system = line.partition(" - ")
        (root, folder), kind, options = mount.split()[3:5], system.split()[0], system.split()[-1]
        if kind in places and (kind == "cgroup2" or controller in options.split(",")):
            # A container mounts only its own part of the tree.
            below = places[kind].relative_to(root) if places[kind].is_relative_to(root) else PurePosixPath()
            yield from (Path(folder, part) for part in (below, *below.parents))


def _left_in_groups() -> Iterator[int]:
    for group in _groups("memory"):
        statistics = dict(line.partition(" ")[::2] for line in _lines(group / "memory.stat"))
        for cap_file, use_file, caches in _MEMORY_FILES:
            for cap in _numbers(group / cap_file):
                yield cap - sum(_numbers(group / use_file)) + sum(int(statistics.get(name, 0)) for name in caches)


def available_memory() -> float:
    """The least of what the machine, the cgroups and the address-space limit leave."""
    import psutil

    free = [psutil.virtual_memory().available, *_left_in_groups()]
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (soft := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(soft - taken)
    return float(max(min(free), 0))


@functools.cache
def _quotas() -> list[int]:
    """In cores, rounded up."""
    found = [
        _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        for group in _groups("cpu")
    ]
    return [math.ceil(quota / period) for quota, period in filter(None, found)]


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(min([cores, *_quotas()]), 1)
