"""Limits on the size of a job, and the running account of one call."""

import math
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qtm.model import inputs
from qtm.model.errors import InputError, LimitError

# Below this, asking the system would take longer than the job.
_ALWAYS_AVAILABLE = 32e6


@dataclass(frozen=True)
class Limits:
    """What a call may use. Both are held against an estimate, before the work starts.

    memory: bytes; None stands for the memory that is available now.
    seconds: the time, without compilation.
    """

    memory: float | None = None
    seconds: float = 600.0

    def __post_init__(self) -> None:
        for name in ("seconds",) if self.memory is None else ("memory", "seconds"):
            value = getattr(self, name)
            if not (isinstance(value, float) and value == math.inf) and inputs.non_negative(name, value) == 0:
                raise InputError(f"the limit on {name} must be above zero")


class Budget:
    """The limits of one call, less the time that it has used."""

    def __init__(self, limits: Any) -> None:
        if not isinstance(limits, Limits | None):
            raise InputError(f"limits must be a qtm.Limits(memory=…, seconds=…), not {limits!r}")
        self.limits = limits or Limits()
        self._deadline = time.monotonic() + self.limits.seconds
        self._jobs, self._longest_step = 1, math.inf
        self._available: float | None = None

    def share_among(self, jobs: int) -> None:
        """From now on, each estimate stands for one of this many like jobs."""
        self._jobs = jobs

    def allow_only(self, seconds: float) -> None:
        """From now on, no single further step may take longer."""
        self._longest_step = seconds

    def _memory_limit(self, wanted: float) -> float:
        if self.limits.memory is not None:
            return self.limits.memory
        if wanted <= _ALWAYS_AVAILABLE:
            return _ALWAYS_AVAILABLE
        # Asked once, so that what the call itself has taken since does not count twice.
        self._available = available_memory() if self._available is None else self._available
        return self._available

    def allows(self, seconds: float, memory: float = 0.0) -> bool:
        """Whether a further step fits. A short one always does, so that compilation cannot use up a small limit."""
        left = max(self._deadline - time.monotonic(), min(self.limits.seconds, 1.0))
        return seconds <= min(left, self._longest_step) and memory <= self._memory_limit(memory)

    def require(self, what: str, seconds: float, memory: float, advice: str = "") -> None:
        """Refuse work whose estimate is past the limits."""
        advice = f"{advice}, or raise" if advice else "Raise"
        if not memory <= (limit := self._memory_limit(memory)):
            raise LimitError(
                f"{what} would need about {format_bytes(memory)} of memory, and the limit is {format_bytes(limit)}. "
                f"{advice} Limits(memory=…) or --max-memory"
            )
        seconds *= self._jobs
        if not seconds <= self.limits.seconds:
            raise LimitError(
                f"{what} would take about {format_seconds(seconds)}, and the limit is "
                f"{format_seconds(self.limits.seconds)}. {advice} Limits(seconds=…) or --max-seconds"
            )


def available_memory() -> float:
    """The least of what the machine, the container and the address-space limit leave."""
    import psutil

    free = [float(psutil.virtual_memory().available)]
    used = psutil.Process().memory_info()
    for cap in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            free.append(int(Path(cap).read_text()) - used.rss)
        except (OSError, ValueError):
            continue
    if sys.platform == "linux":
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (soft := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(soft - taken)
    return max(min(free), 0.0)


def binomial(n: int, k: int) -> float:
    """C(n, k) for estimates: quick at any size, and capped so that products of it stay finite."""
    if not 0 <= k <= n:
        return 0.0
    k = min(k, n - k)
    return float(min(math.comb(n, k), 10**100)) if k < 340 else 1e100


def _in_units(amount: float, units: list[tuple[str, float]]) -> str:
    name, size = next(((name, size) for name, size in units if amount >= size), units[-1])
    return f"{amount / size:.3g} {name}" if amount < 1e99 else f"1e80 {units[0][0]} or more"


def format_bytes(amount: float) -> str:
    return _in_units(amount, [("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3), ("bytes", 1)])


def format_seconds(amount: float) -> str:
    return _in_units(amount, [("years", 3.156e7), ("days", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3)])
