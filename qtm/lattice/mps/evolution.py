"""One evolution at one accuracy, which serves many times."""

import cmath
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.gate_kernels import LEAST_CUTOFF, Cutoff
from qtm.lattice.mps.rows import Steps
from qtm.lattice.mps.workspace import Memory
from qtm.model.limits import Budget
from qtm.numerics import deadline, progress, threads

# A sweep drops about (1.5·cutoff)² on a bond, and the root of all that is dropped should be about the accuracy.
_CUTOFF_SHARE, _STEP_SHARE = 0.4, 0.4
# The bond dimension from which on a spin chain has that cutoff, and an operator, whose variances see more.
SPIN_DIMENSION, OPERATOR_DIMENSION = 64.0, 160.0
_FINER = 4

# An observable is read at about so many times at least, since its error needs more than one.
_READINGS = 8
# In units of a magnon's energy. Nearer times branch off, so that their truncations do not pile up in later ones.
_LEAST_STRIDE = 0.15


class ProductFormula(Protocol):
    """A product formula: the lattice's `Rows`, or layers of gates. Each of its factors is a sweep there and back."""

    @property
    def bond(self) -> Bond: ...

    @property
    def is_periodic(self) -> bool: ...

    @property
    def run_up(self) -> int:
        """The gates of a sweep over a cell, less its sites."""

    def steps(self, duration: float, allowed: float) -> Steps: ...

    def between(self, origin: complex, t: complex, steps: Steps) -> Sequence[Any]: ...

    def apply(self, state: Any, w: Any, cutoff: Cutoff, memory: Memory) -> Any: ...


class Snapshot(NamedTuple):
    """The state at one time, with the sums of the errors, the sweeps and the rounding of the `Steps` that led to it."""

    state: Any
    time: complex = 0j
    step_error: float = 0.0
    sweeps: int = 0
    rounding: float = 0.0


class _Leg(NamedTuple):
    """The way to one time: from the initial state, or else from the base. is_base: later times go on from here."""

    from_start: bool
    duration: float
    is_base: bool


class TooSlow(Exception):
    """At its present pace the evolution would not reach the next time within the limit."""


class Truncation(NamedTuple):
    """step_error: that which the product formula may have on one site. cutoff: in a run of so many sweeps, at a time.

    has_finer_steps: whether it takes the cheapest steps whose modelled error is `_FINER` times below that of those.
    """

    step_error: float
    cutoff: Callable[[int, complex], Cutoff]
    has_finer_steps: bool = False

    @staticmethod
    def within(accuracy: float, dimension: float = SPIN_DIMENSION) -> "Truncation":
        """So that the steps and the norm of all that a bond drops add up to this error on one site."""

        def cutoff(sweeps: int, t: complex) -> Cutoff:
            size = max(_CUTOFF_SHARE * accuracy / math.sqrt(max(sweeps, 1)), LEAST_CUTOFF)
            return Cutoff(size, dimension, 1.0, size)

        return Truncation(_STEP_SHARE * accuracy, cutoff)


def along_rays(times: np.ndarray) -> list[int]:
    """The order in which to visit the times: ray by ray from the origin, and outwards on each."""
    return sorted(range(len(times)), key=lambda k: (times[k] != 0, round(cmath.phase(times[k] + 0j), 9), abs(times[k])))


def with_extra_times(times: np.ndarray, step: complex) -> np.ndarray:
    """These real times, and others in any long gap between them, in order of size. step: of a circuit, or 0."""
    added = []
    for ray in (times[times.real > 0], times[times.real < 0]):
        ends = np.append(0, ray)
        for start, stop in itertools.pairwise(ends.tolist()):
            count = math.floor(_READINGS * abs(stop - start) / abs(ends[-1]) + 0.5)
            between = start + (stop - start) * np.arange(1, count) / max(count, 1)
            if step:
                between = np.rint((between / step).real) * step
                between = between[np.minimum(np.abs(between - start), np.abs(between - stop)) > abs(step) / 2]
            added += np.unique(between).tolist()
    every = np.concatenate([times, added])
    return every[np.argsort(np.abs(every), kind="stable")]


def _legs(times: Sequence[complex], energy: float) -> list[_Leg]:
    legs, base = [], 0j
    for t in times:
        from_start = abs(base) + abs(t - base) > abs(t) * (1 + 1e-9)
        duration = abs(t if from_start else t - base)
        legs.append(_Leg(from_start, duration, energy * duration >= _LEAST_STRIDE))
        base = t if legs[-1].is_base else 0j if from_start else base
    return legs


class Evolution:
    """Visits the times in the given order."""

    def __init__(
        self, rows: ProductFormula, initial: Any, times: Sequence[complex], truncation: Truncation, memory: Memory
    ) -> None:
        self.rows, self._times, self.memory = rows, times, memory
        self._legs = _legs(times, rows.bond.energy)
        self._allowed_rate = truncation.step_error / max(max(map(abs, times)), 1e-300)
        self._has_finer_steps = truncation.has_finer_steps
        self._cutoff_at = functools.partial(truncation.cutoff, self._most_sweeps())
        self.cutoff = self._cutoff_at(0j)
        self.now = self._start = self._base = Snapshot(initial)
        self._visited = 0

    def _steps(self, leg: _Leg) -> Steps:
        if not leg.duration:
            return Steps(0, 0, 0.0)
        steps = self.rows.steps(leg.duration, self._allowed_rate * leg.duration)
        return self.rows.steps(leg.duration, steps.error / _FINER) if self._has_finer_steps else steps

    def go_on_from(self, other: "Evolution") -> None:
        self.now, self._base, self._visited = other.now, other._base, other._visited

    def _most_sweeps(self) -> int:
        """That lead to any one time: a base, or the last on its ray."""
        most, to_base = 1, 0
        for leg, following in itertools.zip_longest(self._legs, self._legs[1:]):
            to_base = 0 if leg.from_start else to_base
            if leg.is_base or following is None or following.from_start:
                threads.checkpoint()
                sweeps = to_base + self._steps(leg).sweeps
                most, to_base = max(most, sweeps), sweeps if leg.is_base else to_base
        return most

    def advance(self, budget: Budget) -> None:
        """Make `now` the state at the next time."""
        t, leg = self._times[self._visited], self._legs[self._visited]
        if leg.from_start:
            self._base = self._start
        (state, origin, step_error, sweeps, rounding), steps = self._base, self._steps(leg)
        weights = self.rows.between(origin, t, steps) if steps.repeats else []
        pace, self.cutoff = _Pace(budget), self._cutoff_at((origin + t) / 2)
        for done, w in enumerate(progress.track(weights, "steps to the next time"), 1):
            state = self.rows.apply(state, w, self.cutoff, self.memory)
            pace.require(len(weights) - done)
        self.now = Snapshot(state, t, step_error + steps.error, sweeps + steps.sweeps, rounding + steps.rounding)
        self._visited += 1
        if leg.is_base:
            self._base = self.now


class _Pace:
    """Rows get dearer as the state grows, so the quickest of the last few says what the rest will take at least."""

    _REMEMBERED = 8

    def __init__(self, budget: Budget) -> None:
        self._budget, self._ends = budget, [deadline.clock.now()]

    def require(self, rows_left: int) -> None:
        self._ends.append(deadline.clock.now())
        if len(self._ends) > self._REMEMBERED:
            quickest, self._ends = float(np.diff(self._ends).min()), self._ends[-1:]
            if not self._budget.allows(quickest * rows_left / 2):
                raise TooSlow
