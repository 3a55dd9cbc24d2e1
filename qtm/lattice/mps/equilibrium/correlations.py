"""Correlations from operators that evolve: <A(t) B> = Tr [Aᵀ(−s) X]ᵀ [B(s − t) X] / Tr XᵀX, with X = exp(−K/2).

That holds for any s, since H is real once the twist is gauged away. With s = t/2 no operator goes further than half
of the time. At infinite temperature X is the identity, and an operator needs only the sites of its light cone.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.equilibrium import cutoffs
from qtm.lattice.mps.equilibrium.operator_state import DoubleRows, OperatorState
from qtm.lattice.mps.equilibrium.purification import cooled_dimension, cooling_steps, gibbs_root, sweep_seconds
from qtm.lattice.mps.equilibrium.traces import bilinear_trace
from qtm.lattice.mps.rows import OpenRows
from qtm.lattice.mps.workspace import OutOfRoom
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Correlators, EquilibriumRequest, charge
from qtm.model.measurements import Word, charge_of, exchanged
from qtm.model.method import Plan
from qtm.numerics import progress
from qtm.numerics.deadline import OutOfTime
from qtm.numerics.scaled import EPSILON
from qtm.numerics.threads import run_all

# The first cutoff is the allowed error over this.
_MARGIN = 40


class _Operator(NamedTuple):
    """A word on a window that starts at site 0, and the share of the time for which it evolves."""

    word: Word
    length: int
    share: float


def plan_correlation(request: EquilibriumRequest, asked: Correlators) -> Plan[Answer]:
    allowed = np.broadcast_to(request.atols, (len(asked.times), len(asked.pairs)))
    cutoff = cutoffs.first_cutoff(float(allowed.min()) / _MARGIN)
    # One operator for the whole time can be cheaper than one for each site for half of it.
    costs = {share: _Layout(request, asked, share, cutoff).cost() for share in (0.5, 0.0)}
    share = min(costs, key=costs.__getitem__)

    def attempt(cutoff: float) -> Answer:
        return _attempt(request, asked, share, cutoff)

    return Plan(*costs[share], lambda: cutoffs.refined(attempt, cutoff, allowed))


class _Layout:
    """The operators of one run. places: for each pair, its two operators, each with the site where it starts."""

    def __init__(self, request: EquilibriumRequest, asked: Correlators, share: float, cutoff: float) -> None:
        self.h, self.asked, self.cutoff = request.hamiltonian, asked, cutoff
        self.bond, self.longest = Bond(self.h.delta.real), float(np.abs(asked.times).max())
        self._margins = {
            each: self.bond.light_cone(each * self.longest, math.log(cutoff / 4)) if each else 0
            for each in (share, 1 - share)
        }
        self.places = [
            (self._placed((exchanged(left), sites), share), self._placed(right, 1 - share))
            for (left, sites), right in asked.pairs
        ]
        self.operators = list(dict.fromkeys(operator for pair in self.places for operator, _ in pair))

    def _placed(self, word: Word, share: float) -> tuple[_Operator, int]:
        (letters, sites), margin = word, self._margins[share]
        if any(self.asked.gibbs):
            return _Operator(word, self.h.length, share), 0
        if not letters:
            return _Operator(word, 1, 0.0), 0
        start, stop = sites[0] - margin, sites[-1] + margin + 1
        if self.h.is_open:
            start, stop = max(start, 0), min(stop, self.h.length)
        return _Operator((letters, tuple(x - start for x in sites)), stop - start, share), start

    def rate(self) -> float:
        """The error that the rows may have in a unit of time."""
        return cutoffs.STEP_SHARE * self.cutoff / max(self.longest, 1e-300)

    def cost(self) -> tuple[float, float]:
        """The bonds are large only within a light cone, and for the last rows."""
        cost, delta, beta, digits = (
            COSTS.operators,
            self.bond.delta.real,
            self.asked.gibbs.beta,
            -math.log10(self.cutoff),
        )
        cooled = cooled_dimension(delta, self.h.length, beta, self.cutoff) if beta else 1.0
        seconds, memory, times = 0.0, 0.0, len(self.asked.times)
        if beta:
            seconds += (
                self.h.length * cooling_steps(delta, self.h.length, beta, self.cutoff).sweeps * sweep_seconds(cooled)
            )
        for (letters, _), length, share in self.operators:
            duration, dimension, active = share * self.longest, cooled, 0.0
            if duration:
                reach = self.bond.speed * duration
                growth = _growth(delta, letters, reach, digits)
                dimension = min(math.exp(min(math.hypot(growth, math.log(cooled)), 200)), 4.0 ** min(length // 2, 200))
                active = min(length, 2 + reach)
                sweeps = (
                    times * OpenRows(self.bond, length).steps(duration / times, self.rate() * duration / times).sweeps
                )
                seconds += sweeps * (
                    length * sweep_seconds(cooled) + cost.late_share * active * sweep_seconds(dimension)
                )
            memory += cost.entry_bytes * (length * (cooled**2 + 20) + (active + 5) * dimension**2)
        reading = times * sum(left.length + right.length for (left, _), (right, _) in self.places)
        return seconds + reading * cost.overlap_seconds * (1 + (cooled / 50) ** 3), memory


def _growth(delta: float, letters: str, reach: float, digits: float) -> float:
    """log χ of an operator whose light cone has this radius. Among free fermions each σᶻ keeps χ = 4."""
    if not delta and set(letters) <= {"Z"}:
        return math.log(4) * len(letters)
    cost = COSTS.operators
    return float(
        cost.time_growth * math.sqrt(digits * reach) * (1 + reach / cost.linear_reach) * min(0.6 + abs(delta), 1)
    )


class _Run:
    """All operators at one cutoff and one time."""

    def __init__(self, request: EquilibriumRequest, asked: Correlators, share: float, cutoff: float) -> None:
        self._layout = layout = _Layout(request, asked, share, cutoff)
        self._require = cutoffs.memory_guard(request.budget, 2 * len(layout.operators))
        self._norm, self._start_error, root = 1 + 0j, 0.0, None
        if any(asked.gibbs):
            delta, length = layout.h.delta.real, layout.h.length
            steps = cooling_steps(delta, length, asked.gibbs.beta, cutoffs.STEP_SHARE * cutoff)
            root = replace(gibbs_root(delta, length, asked.gibbs, steps, cutoff, self._require), log_norm=0.0)
            self._norm, self._start_error = bilinear_trace(root, root, 0), steps.error + 8 * EPSILON * steps.sweeps
        self._starts = {
            operator: (root or OperatorState.product(range(operator.length))).times_word(*operator.word)
            for operator in layout.operators
        }
        self._restart()

    def _restart(self) -> None:
        self._time, self.states = 0.0, dict(self._starts)
        self._step_errors = dict.fromkeys(self.states, self._start_error)

    def _advance(self, t: float) -> None:
        if t * self._time < 0:
            self._restart()
        layout = self._layout
        for operator, state in self.states.items():
            if interval := operator.share * (t - self._time):
                rows = OpenRows(layout.bond, operator.length)
                steps = rows.steps(abs(interval), layout.rate() * abs(interval))
                weights = list(zip(rows.weights(interval, steps), rows.weights(-interval, steps), strict=True))
                for left, right in progress.track(weights, "double rows"):
                    state = state.between_rows(
                        DoubleRows(layout.bond.delta.real, left, right), layout.cutoff, self._require
                    )
                self.states[operator] = state
                self._step_errors[operator] += 2 * steps.error + 8 * EPSILON * steps.sweeps
        self._time = t

    def values_at(self, t: float) -> np.ndarray:
        self._advance(t)
        found = []
        for (_, right), places in zip(self._layout.asked.pairs, self._layout.places, strict=True):
            first, second = (replace(self.states[operator], first=start) for operator, start in places)
            found.append(bilinear_trace(first, second, charge(right)) / self._norm)
        return np.array(found)

    def modelled_error(self) -> float:
        """√W + 2·(the error of the rows) + the cut of the windows + rounding. W: the most that a bond has lost."""
        dropped = max(state.discarded.max() for state in self.states.values())
        cut = self._layout.cutoff if self._time and not any(self._layout.asked.gibbs) else 0.0
        rounding = EPSILON * (32 + 4 * max(operator.length for operator in self.states))
        return float(math.sqrt(dropped) + 2 * max(self._step_errors.values()) + cut + rounding)


def _attempt(request: EquilibriumRequest, asked: Correlators, share: float, cutoff: float) -> Answer:
    """The error is the largest |fine − coarse| of any pair up to that time, + the modelled error of the fine run."""
    runs = run_all(lambda each: _Run(request, asked, share, each), [cutoff, cutoffs.RATIO * cutoff])
    shape, details = (len(asked.times), len(asked.pairs)), {}
    values, errors, difference = np.zeros(shape, dtype=complex), np.full(shape, np.inf), 0.0
    # The twist is the gauge that multiplies each σ⁻_x by κ^x.
    hops = np.array([sum(_hops(word) for word in pair) for pair in asked.pairs], dtype=float)
    angles = np.angle(request.hamiltonian.twist) * hops

    order = sorted(range(len(asked.times)), key=lambda i: (asked.times[i] < 0, abs(asked.times[i])))
    try:
        for i in progress.track(order, "times"):
            fine, coarse = run_all(functools.partial(_Run.values_at, t=float(asked.times[i])), runs)
            difference = max(difference, float(np.abs(fine - coarse).max()))
            values[i] = fine * np.exp(1j * angles)
            errors[i] = difference + runs[0].modelled_error() + 2 * EPSILON * np.abs(angles * fine)
            details["bond_dimension"] = max(state.bond_dimension for state in runs[0].states.values())
    except (OutOfTime, OutOfRoom) as obstacle:
        if not np.isfinite(errors).any():
            raise
        failure = cutoffs.stopped(obstacle, f"{np.isfinite(errors[:, 0]).sum()} of {len(order)} times")
        return Answer.of(values, errors, failure=failure, **details)
    return Answer.of(values, errors, **details)


def _hops(word: Word) -> int:
    return sum(charge_of(letter) * site for letter, site in zip(*word, strict=True))
