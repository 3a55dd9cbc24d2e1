"""Correlations from operators that evolve: <A(t) B> = Tr [Aᵀ(−s) X]ᵀ [B(s − t) X] / Tr XᵀX, with X = exp(−K/2).

That holds for any s, since H is real once the twist is gauged away. With s = t/2 no operator goes further than half
of the time. At infinite temperature X is the identity, and an operator needs only the sites of its light cone.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import planning
from qtm.lattice.mps.circuits.cone import Cone
from qtm.lattice.mps.cost import Cost
from qtm.lattice.mps.equilibrium import operators, purification
from qtm.lattice.mps.equilibrium.operators import Conjugation, TwoSidedLayers
from qtm.lattice.mps.equilibrium.purification import sweep_seconds
from qtm.lattice.mps.equilibrium.traces import bilinear_trace
from qtm.lattice.mps.evolution import Evolution, ProductFormula, Snapshot
from qtm.lattice.mps.formulas import bond_of
from qtm.lattice.mps.refinement import Compared, Judgement, Runs, RunSetup, Starts, first_runs
from qtm.lattice.mps.workspace import Memory
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Correlators, EquilibriumRequest, charge
from qtm.model.measurements import Word, WordSum, transposed
from qtm.model.method import Plan
from qtm.numerics.scaled import EPSILON

# Of the allowed error: the first accuracy. Of that: what the ends of a window may cost.
_FIRST_SHARE, _CUT_SHARE = 0.5, 0.04


class _Traces(NamedTuple):
    """One for each pair, and their modelled error."""

    values: np.ndarray
    error: float


class _Evolved(NamedTuple):
    """An operator on a window whose sites count from 0, and the share of the time for which it evolves.

    first: the site of the chain where the window starts, as far as that matters to the gates.
    """

    operator: WordSum
    length: int
    share: float
    first: int


def plan_correlation(request: EquilibriumRequest, asked: Correlators) -> Plan[Answer]:
    """The error is the largest |fine − coarse| of any pair up to that time, + the modelled error of the fine run."""
    h, allowed = request.hamiltonian, float(np.min(request.atols))
    accuracy, ratio = first_runs(_FIRST_SHARE * allowed)
    asked = asked._replace(
        pairs=[(operators.untwisted(a, h.twist), operators.untwisted(b, h.twist)) for a, b in asked.pairs]
    )
    # One operator for the whole time can be cheaper than one for each site for half of it.
    layouts = (_Layout(request, asked, share, accuracy, accuracy) for share in ((0.0,) if h.splitting else (0.5, 0.0)))
    layout = min(layouts, key=lambda own: own.cost())
    farthest = max((abs(x) for pair in asked.pairs for own in pair for (_, sites), _ in own for x in sites), default=0)
    # Gates leave out the mean of the field.
    rates = -2 * h.mean_field.real * np.array([charge(left) for left, _ in asked.pairs])

    def judge(index: int, runs: Compared[_Traces]) -> Judgement:
        (values, modelled), angles = runs.fine, rates * asked.times[index]
        rounding = 2 * EPSILON * (np.abs(angles) + 4 * farthest * abs(np.angle(h.twist)))
        errors = runs.largest + modelled + rounding
        return Judgement((values * np.exp(1j * angles), errors), math.log(errors.max() / allowed))

    def set_up(own: float) -> RunSetup[_Traces]:
        return _Layout(request, asked, layout.share, own, accuracy).set_up()

    runs = Runs(asked.times + 0j, accuracy, ratio, set_up, judge, lambda a, b: abs(a.values - b.values).max())
    return planning.plan_whole(runs, layout.cost(), request.budget, partial(planning.answer, entries=len(asked.pairs)))


class _Layout:
    """The operators of one run. places: for each pair, its two operators, each with the site where it starts.

    At a finite temperature all lie on one open chain. For the infinite chain, the margins of that double from each run
    to the next finer one, so that the runs differ by what its ends do.
    """

    def __init__(
        self, request: EquilibriumRequest, asked: Correlators, share: float, accuracy: float, first: float
    ) -> None:
        h = self.h = replace(request.hamiltonian, twist=1 + 0j)
        self.asked, self.share, self._accuracy = asked, share, accuracy
        self._budget, self._truncation = request.budget, purification.truncation(accuracy)
        self.bond, self.longest = bond_of(h), float(np.abs(asked.times).max())
        self._margins = {
            each: self.bond.light_cone(each * self.longest, math.log(_CUT_SHARE * accuracy / 4)) if each else 0
            for each in (share, 1 - share)
        }
        self._whole = range(h.length) if h.is_open else range(0)
        if not h.is_open and any(asked.gibbs):
            sites = _sites_of(term for pair in asked.pairs for own in pair for term in own)
            length = -math.log10(first) * (0.2 + 0.5 * asked.gibbs.beta * purification.energy_scale(h))
            margin = max(self._margins.values()) + math.ceil(length * 2 ** (1 + math.log10(first / accuracy)))
            self._whole = range(sites.start - margin, sites.stop + margin)
            self.h = replace(h, length=len(self._whole), is_open=True)
        self.places = [
            (self._placed(transposed(left), share), self._placed(right, 1 - share)) for left, right in asked.pairs
        ]
        self.operators = list(dict.fromkeys(operator for pair in self.places for operator, _ in pair))

    def _placed(self, operator: WordSum, share: float) -> tuple[_Evolved, int]:
        sites, margin, h = _sites_of(operator), self._margins[share], self.h
        start, stop = sites.start - margin, sites.stop + margin
        if any(self.asked.gibbs):
            start, stop = self._whole.start, self._whole.stop
        elif h.is_open:
            start, stop = max(start, 0), min(stop, h.length)
        moved = tuple(((letters, tuple(x - start for x in at)), weight) for (letters, at), weight in operator)
        first = start if h.varying is not None else start % 2 if h.splitting else 0
        return _Evolved(moved, stop - start, share, first), start

    def _formula(self, evolved: _Evolved) -> ProductFormula:
        if isinstance(self.bond, Cone):
            return TwoSidedLayers(self.bond, evolved.first + np.arange(evolved.length), evolved.share)
        return Conjugation(self.bond, evolved.length, evolved.share)

    def cost(self) -> Cost:
        """The bonds are large only within a light cone, and for the last rows."""
        cost, delta, count, longest = COSTS.operators, self.bond.delta.real, len(self.asked.times), self.longest
        seconds, cooled = purification.cooling_cost(self.h, self.asked.gibbs.beta, self._accuracy)
        memory = 0.0
        for evolved in self.operators:
            (((letters, _), _), *others), length, share, _ = evolved
            dimension, active = cooled, 0.0
            if reach := self.bond.speed * share * abs(self.bond.entangling_time(longest)):
                steps = self._formula(evolved).steps(longest / count, self._truncation.step_error / count)
                growth = _growth(
                    delta, letters, reach, -math.log10(self._truncation.cutoff(count * steps.sweeps, 0j).size)
                )
                dimension = min(math.exp(min(math.hypot(growth, math.log(cooled)), 200)), 4.0 ** min(length // 2, 200))
                active = min(length, 2 + reach + len(others))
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
        start = purification.start(self.h, gibbs)
        cooling = Evolution(*start, [-0.5j * gibbs.beta], self._truncation, memory)
        cooling.advance(self._budget)
        return cooling.now._replace(state=replace(cooling.now.state, log_norm=0.0))

    def set_up(self) -> RunSetup[_Traces]:
        root, norm, starts = self._root(), 1 + 0j, Starts()
        if root:
            norm = bilinear_trace(*[dict(enumerate(operators.physical_sites(root.state)))] * 2)
        for evolved in self.operators:
            state = root.state if root else replace(operators.diagonal(evolved.length), log_norm=0.0)
            starts.append((self._formula(evolved), operators.times_sum(evolved.operator, state)))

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
            other = _CUT_SHARE * self._accuracy * bool(of_rows) + (
                2 * root.step_error + 16 * EPSILON * root.sweeps if root else 0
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


def _sites_of(terms: Iterable[tuple[Word, complex]]) -> range:
    sites = [x for (_, at), _ in terms for x in at] or [0]
    return range(min(sites), max(sites) + 1)
