"""Limits on the size of a job, and the running account of one call."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from qtm.model import inputs
from qtm.model.errors import InputError, LimitError
from qtm.numerics import deadline
from qtm.numerics.machine import NoCompiler, available_memory

# Below this, asking the system would take longer than the job.
_ALWAYS_AVAILABLE = 32e6
# Work is stopped this long after its limit, so that imports or a busy machine do not end a short call.
_GRACE_SECONDS = 1.5


@dataclass(frozen=True)
class Limits:
    """What a call may use. Both are held against an estimate before the work starts.

    memory: bytes; None stands for the memory that is available now.
    seconds: the time, without compilation. Work that outlasts its estimate is stopped soon after it.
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
        self._deadline = deadline.clock.now() + self.limits.seconds
        self._jobs, self._longest_step = 1, math.inf
        self._available: float | None = None
        self._end: float | None = None

    @contextmanager
    def enforced(self, what: str) -> Iterator[None]:
        """Stop the work inside with LimitError once the time is up, whatever its estimate was."""
        if self._end is None:
            self._end = deadline.clock.now() + self._seconds_left() + _GRACE_SECONDS
        try:
            with deadline.until(self._end):
                yield
        except deadline.OutOfTime:
            raise LimitError(
                f"{what} was stopped at the time limit of {format_seconds(self.limits.seconds)}, having outlasted "
                "its estimate. Raise Limits(seconds=…) or --max-seconds"
            ) from None
        except NoCompiler as error:
            raise LimitError(str(error)) from None

    def _seconds_left(self) -> float:
        return max(self._deadline - deadline.clock.now(), min(self.limits.seconds, 1.0))

    @contextmanager
    def shared_among(self, jobs: int) -> Iterator[None]:
        """Inside, each estimate stands for one of this many like jobs."""
        previous, self._jobs = self._jobs, self._jobs * max(jobs, 1)
        try:
            yield
        finally:
            self._jobs = previous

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

    def spare_memory(self, wanted: float) -> float:
        """How much of that a method may plan with, if it can trade memory for time."""
        return min(wanted, 0.9 * self._memory_limit(wanted))

    def allows(self, seconds: float, memory: float = 0.0) -> bool:
        """Whether a further step fits. A short one always does, so that imports cannot use up a small limit."""
        return seconds <= min(self._seconds_left(), self._longest_step) and memory <= self._memory_limit(memory)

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

    def require_table(self, count: int, rows: str, seconds: float, memory: float, advice: str) -> None:
        """As `require`, with the cost of one of its rows. A refusal begins with how many would fit."""
        try:
            self.require(f"a table of {count} {rows}", count * seconds, count * memory, advice)
        except LimitError as error:
            in_time = self.limits.seconds / (seconds * self._jobs) if seconds else math.inf
            most = 0.9 * min(in_time, self._memory_limit(count * memory) / memory)
            raise LimitError(f"try up to about {int(float(f'{most:.2g}'))} {rows}.\nAs asked, {error}") from None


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
