"""Correlations from operators that evolve: <A(t) B> = Tr [Aᵀ(−s) X]ᵀ [B(s − t) X] / Tr XᵀX, with X = exp(−K/2).

That holds for any s, since H is real once the twist is gauged away. With s = t/2 no operator goes further than half
of the time. At infinite temperature X is the identity, and an operator needs only the sites of its light cone.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import planning
from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.cost import Cost
from qtm.lattice.mps.equilibrium import operators, purification
from qtm.lattice.mps.equilibrium.operators import Conjugation
from qtm.lattice.mps.equilibrium.purification import sweep_seconds
from qtm.lattice.mps.equilibrium.traces import bilinear_trace
from qtm.lattice.mps.evolution import Evolution, Snapshot
from qtm.lattice.mps.refinement import Judgement, Refinement, Runs, RunSetup, Starts, first_runs
from qtm.lattice.mps.workspace import Memory
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Correlators, EquilibriumRequest
from qtm.model.measurements import Word, charge_of, exchanged
from qtm.model.method import Plan
from qtm.numerics.scaled import EPSILON

# Of the allowed error: the first accuracy. Of that: what the ends of a window may cost.
_FIRST_SHARE, _CUT_SHARE = 0.5, 0.04


class _Traces(NamedTuple):
    """One for each pair, and their modelled error."""

    values: np.ndarray
    error: float


class _EvolvedWord(NamedTuple):
    """A word on a window that starts at site 0, and the share of the time for which it evolves."""

    word: Word
    length: int
    share: float


def plan_correlation(request: EquilibriumRequest, asked: Correlators) -> Plan[Answer]:
    """The error is the largest |fine − coarse| of any pair up to that time, + the modelled error of the fine run."""
    allowed, order = float(request.atols), np.argsort(np.abs(asked.times), kind="stable")
    accuracy, ratio = first_runs(_FIRST_SHARE * allowed)
    # One operator for the whole time can be cheaper than one for each site for half of it.
    layout = min(
        (_Layout(request, asked, share, accuracy) for share in (0.5, 0.0)), key=lambda own: own.cost(asked.times)
    )
    # The twist is the gauge that multiplies each σ⁻_x by κ^x.
    angles = np.angle(request.hamiltonian.twist) * np.array(
        [sum(map(_hops, pair)) for pair in asked.pairs], dtype=float
    )

    def judge(index: int, fine: Sequence[_Traces], coarse: Sequence[_Traces]) -> Judgement:
        difference = max(float(np.abs(a.values - b.values).max()) for a, b in zip(fine, coarse, strict=True))
        values, modelled = fine[-1]
        errors = difference + modelled + 2 * EPSILON * np.abs(angles * values)
        return Judgement((values * np.exp(1j * angles), errors), math.log(errors.max() / allowed))

    def collect(refinement: Refinement) -> Answer:
        found, back = planning.answer(refinement, len(asked.pairs)), np.argsort(order)
        return replace(found, values=found.values[back], errors=found.errors[back])

    runs = Runs(
        asked.times[order] + 0j, accuracy, ratio, lambda own: _Layout(request, asked, layout.share, own).set_up(), judge
    )
    return planning.plan_whole(runs, layout.cost(runs.times), request.budget, collect)


class _Layout:
    """The operators of one run. places: for each pair, its two operators, each with the site where it starts."""

    def __init__(self, request: EquilibriumRequest, asked: Correlators, share: float, accuracy: float) -> None:
        self.h, self.asked, self.share, self._accuracy = request.hamiltonian, asked, share, accuracy
        self._budget, self._truncation = request.budget, purification.truncation(accuracy)
        self.bond, self.longest = Bond(self.h.delta.real), float(np.abs(asked.times).max())
        self._margins = {
            each: self.bond.light_cone(each * self.longest, math.log(_CUT_SHARE * accuracy / 4)) if each else 0
            for each in (share, 1 - share)
        }
        self.places = [
            (self._placed((exchanged(left), sites), share), self._placed(right, 1 - share))
            for (left, sites), right in asked.pairs
        ]
        self.operators = list(dict.fromkeys(operator for pair in self.places for operator, _ in pair))

    def _placed(self, word: Word, share: float) -> tuple[_EvolvedWord, int]:
        (letters, sites), margin = word, self._margins[share]
        if any(self.asked.gibbs):
            return _EvolvedWord(word, self.h.length, share), 0
        if not letters:
            return _EvolvedWord(word, 1, 0.0), 0
        start, stop = sites[0] - margin, sites[-1] + margin + 1
        if self.h.is_open:
            start, stop = max(start, 0), min(stop, self.h.length)
        return _EvolvedWord((letters, tuple(x - start for x in sites)), stop - start, share), start

    def cost(self, times: np.ndarray) -> Cost:
        """The bonds are large only within a light cone, and for the last rows."""
        cost, delta, count, longest = COSTS.operators, self.bond.delta.real, len(times), float(np.abs(times).max())
        seconds, cooled = purification.cooling_cost(delta, self.h.length, self.asked.gibbs.beta, self._accuracy)
        memory = 0.0
        for (letters, _), length, share in self.operators:
            dimension, active = cooled, 0.0
            if reach := self.bond.speed * share * longest:
                steps = Conjugation(self.bond, length, share).steps(
                    longest / count, self._truncation.step_error / count
                )
                growth = _growth(
                    delta, letters, reach, -math.log10(self._truncation.cutoff(count * steps.sweeps, 0j).size)
                )
                dimension = min(math.exp(min(math.hypot(growth, math.log(cooled)), 200)), 4.0 ** min(length // 2, 200))
                active = min(length, 2 + reach)
                each_sweep = length * sweep_seconds(cooled) + cost.late_share * active * sweep_seconds(dimension)
                seconds += count * steps.sweeps * each_sweep
            memory += cost.entry_bytes * (length * (cooled**2 + 20) + (active + 5) * dimension**2)
        reading = count * sum(left.length + right.length for (left, _), (right, _) in self.places)
        return Cost(seconds + reading * cost.overlap_seconds * (1 + (cooled / 50) ** 3), memory)

    def _root(self) -> Snapshot | None:
        """X with norm 1, unless it is the identity."""
        if not any(gibbs := self.asked.gibbs):
            return None
        memory = Memory(lambda entries: self._budget.allows(0, 32 * entries))
        start = purification.start(self.bond.delta.real, self.h.length, gibbs)
        cooling = Evolution(*start, [-0.5j * gibbs.beta], self._truncation, memory)
        cooling.advance(self._budget)
        return cooling.now._replace(state=replace(cooling.now.state, log_norm=0.0))

    def set_up(self) -> RunSetup[_Traces]:
        root, norm, starts = self._root(), 1 + 0j, Starts()
        if root:
            norm = bilinear_trace(*[dict(enumerate(operators.physical_sites(root.state)))] * 2)
        for word, length, share in self.operators:
            state = root.state if root else replace(operators.diagonal(length), log_norm=0.0)
            starts.append((Conjugation(self.bond, length, share), operators.times_word(word, state)))

        def read(evolutions: list[Evolution]) -> _Traces:
            """The modelled error is √W of the worst bond + that of the rows + the cut of the windows + rounding."""
            now = {operator: evolution.now for operator, evolution in zip(self.operators, evolutions, strict=True)}
            tensors = {operator: operators.physical_sites(own.state) for operator, own in now.items()}
            values = [
                bilinear_trace(*(dict(enumerate(tensors[operator], first)) for operator, first in pair))
                * math.exp(sum(now[operator].state.log_norm for operator, _ in pair))
                for pair in self.places
            ]
            dropped = math.sqrt(max(own.state.discarded[1].max() for own in now.values()))
            of_rows = max(own.step_error + 16 * EPSILON * own.sweeps for own in now.values())
            other = (
                2 * root.step_error + 16 * EPSILON * root.sweeps
                if root
                else _CUT_SHARE * self._accuracy * bool(of_rows)
            )
            rounding = EPSILON * (32 + 4 * max(operator.length for operator in now))
            return _Traces(np.array(values) / norm, dropped + of_rows + other + rounding)

        return RunSetup(starts, self._truncation, read)


def _growth(delta: float, letters: str, reach: float, digits: float) -> float:
    """log χ of an operator whose light cone has this radius. Among free fermions each σᶻ keeps χ = 4."""
    if not delta and set(letters) <= {"Z"}:
        return math.log(4) * len(letters)
    cost = COSTS.operators
    return float(
        cost.time_growth * math.sqrt(digits * reach) * (1 + reach / cost.linear_reach) * min(0.6 + abs(delta), 1)
    )


def _hops(word: Word) -> int:
    return sum(charge_of(letter) * site for letter, site in zip(*word, strict=True))
