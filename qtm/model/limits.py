"""Limits on the size of a job, and the running account of one call."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from qtm.model import inputs
from qtm.model.costs import COSTS
from qtm.model.errors import InputError, LimitError
from qtm.numerics import deadline
from qtm.numerics.machine import NoCompiler, available_memory

# Below this, asking the system would take longer than the job.
_ALWAYS_AVAILABLE = 32e6
# Work is stopped at this multiple of its limit, and never within its first second, in which a busy machine may stall.
_OVERRUN, _LEAST_SECONDS = 1.15, 1.0
_AFTERMATH = 1.35
_SET_TIME, _SET_MEMORY = "Limits(seconds=…) or --max-seconds", "Limits(memory=…) or --max-memory"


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
    """The limits of one call, less the time that it has used. prints: whether its results will be written as text."""

    def __init__(self, limits: Limits | None, prints: bool = False) -> None:
        if not isinstance(limits, Limits | None):
            raise InputError(f"limits must be a qtm.Limits(memory=…, seconds=…), not {limits!r}")
        self.limits, self.prints = limits or Limits(), prints
        self.start = deadline.clock.now()
        self._jobs, self._longest_step, self._printing = 1, math.inf, 0.0
        self._available: float | None = None
        self._end: float | None = None

    @property
    def last_moment(self) -> float:
        """On the clock. What follows the work, such as advice or a diagnosis, must have ended by then."""
        return self.start + _AFTERMATH * max(self.limits.seconds, _LEAST_SECONDS)

    @property
    def working_seconds(self) -> float:
        """The largest estimate that is not refused."""
        return 0.999 * (self.limits.seconds - self._printing) / self._jobs

    def renewed(self, seconds: float | None = None) -> "Budget":
        """For another call, with the same limits or with this time."""
        return Budget(Limits(self.limits.memory, seconds or self.limits.seconds), self.prints)

    @contextmanager
    def enforced(self, what: str) -> Iterator[None]:
        """Stop the work inside with LimitError once the time is up, whatever its estimate was."""
        if self._end is None:
            end = self.start + _OVERRUN * self.limits.seconds - self._printing
            self._end = max(end, deadline.clock.now() + _LEAST_SECONDS)
        try:
            with deadline.until(self._end):
                yield
        except deadline.OutOfTime:
            raise LimitError(
                f"{what} was stopped at the time limit of {format_seconds(self.limits.seconds)}, having outlasted "
                f"its estimate. {_SET_TIME} sets the limit"
            ) from None
        except NoCompiler as error:
            raise LimitError(str(error)) from None

    def _seconds_left(self) -> float:
        left = self.start + self.limits.seconds - self._printing - deadline.clock.now()
        return max(left, min(self.limits.seconds, 1.0))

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

    def require(self, what: str, seconds: float, memory: float) -> None:
        """Refuse work whose estimate is past the limits."""
        if not memory <= (limit := self._memory_limit(memory)):
            raise LimitError(
                f"{what} would need about {format_bytes(memory)} of memory, and the limit is {format_bytes(limit)}. "
                f"{_SET_MEMORY} sets it"
            )
        seconds = seconds * self._jobs + self._printing
        if not seconds <= self.limits.seconds:
            raise LimitError(
                f"{what} would take about {format_seconds(seconds)}, and the limit is "
                f"{format_seconds(self.limits.seconds)}. {_SET_TIME} sets it"
            )

    def set_aside_printing(self, entries: int) -> None:
        """Refuse a table that is too large to write, and keep the time for writing it out of what methods may use."""
        if self.prints:
            cost, self._printing = COSTS.results, 0.0
            seconds = entries * cost.printed_entry_seconds
            self.require(f"writing a table of {entries} entries", seconds, entries * cost.printed_entry_bytes)
            self._printing = seconds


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
