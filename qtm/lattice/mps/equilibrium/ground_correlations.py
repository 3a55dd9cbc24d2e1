"""Correlations in a ground state: <A(t) B> = exp(iE₀t) <A† 0| exp(−iHt) |B 0>, with a measured error."""

import itertools
import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import comparison, conversion, cost, planning, sites
from qtm.lattice.mps.block_kernels import ADJOINT
from qtm.lattice.mps.comparison import Losses
from qtm.lattice.mps.equilibrium.operators import times_sum
from qtm.lattice.mps.evolution import SPIN_DIMENSION, Evolution, Truncation, with_extra_times
from qtm.lattice.mps.formulas import Formulas
from qtm.lattice.mps.gate_kernels import LEAST_CUTOFF, Cutoff
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.overlaps import AT_END, OPERATORS
from qtm.lattice.mps.refinement import FINEST, Compared, Judgement, Refinement, Runs, RunSetup, Starts
from qtm.lattice.mps.rows import AUXILIARY_SITES
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, EquilibriumRequest, GroundCorrelators, charge
from qtm.model.measurements import WordSum, adjoint
from qtm.model.method import Plan
from qtm.numerics.scaled import EPSILON

# Of the tolerance at a time, for the cutoff then; and of √W, for the error. An operator has a bond on each side.
_CUTOFF_SHARE, _DROPPED_SHARE, _SENSITIVITY = 0.05, 0.15, 2.0


class _Reading(NamedTuple):
    values: np.ndarray
    losses: Losses
    rounding: float


def plan_ground_correlation(request: EquilibriumRequest, asked: GroundCorrelators) -> Plan[Answer]:
    h, rights = request.hamiltonian, list(dict.fromkeys(right for _, right in asked.pairs))
    tensors = [state.as_tensors() for state in asked.states]
    rows = Formulas.of(h, asked.times + 0j).on_open(range(h.length))
    times = with_extra_times(asked.times[np.argsort(np.abs(asked.times), kind="stable")] + 0j, 0j)
    wanted, inherited = np.array([np.flatnonzero(times == t)[0] for t in asked.times]), asked.inherited_errors
    atols = np.clip(np.maximum(request.atols[:, 0] - inherited, request.atols[:, 0] / 2), FINEST, comparison.LOOSEST)
    allowed_at = partial(np.interp, xp=asked.times, fp=atols)
    grounds: list[OpenState] = []
    starts: Starts = []

    def read(evolutions: list[Evolution]) -> _Reading:
        values, now = np.zeros(len(asked.pairs), dtype=complex), evolutions[0].now
        for (k, right), evolution in zip(itertools.product(range(len(grounds)), rights), evolutions, strict=True):
            indices = [index for index, pair in enumerate(asked.pairs) if pair[1] == right]
            # Gates leave out the mean of the field.
            field = h.mean_field * (h.length - 2 * ((tensors[k].magnons or 0) + charge(right)))
            elements = _elements(grounds[k], [asked.pairs[index][0] for index in indices], evolution.now.state)
            values[indices] += elements * np.exp(1j * (asked.energies[k] - field) * now.time) / len(grounds)
        rounding = EPSILON * (4 * h.length * (1 + now.sweeps) + abs(now.time) * max(map(abs, asked.energies)))
        return _Reading(values, max(Losses.of(own.now) for own in evolutions), rounding + h.length * now.rounding)

    def truncation(accuracy: float) -> Truncation:
        def cutoff(sweeps: int, t: complex) -> Cutoff:
            size = max(accuracy * float(allowed_at(t.real) / atols.min()), LEAST_CUTOFF)
            return Cutoff(size, SPIN_DIMENSION / 2, 1.0, size)

        return Truncation(float(atols.min()), cutoff)

    def set_up(accuracy: float) -> RunSetup[_Reading]:
        if not starts:
            grounds.extend(map(conversion.with_auxiliary_sites, tensors))
            starts.extend((rows, times_sum(right, ground)) for ground in grounds for right in rights)
        return RunSetup(starts, truncation(accuracy), read)

    def judge(index: int, runs: Compared[_Reading]) -> Judgement:
        now, coarse, largest = runs.fine, runs.coarse.losses, runs.largest.item()
        error = comparison.error(largest, runs.times, now.losses, coarse, _SENSITIVITY, _DROPPED_SHARE) + now.rounding
        excess = math.log(error / allowed_at(times[index].real))
        blames_steps = coarse.dropped < largest < now.losses.of_steps
        return Judgement((now.values, np.full(len(now.values), error)), excess, blames_steps)

    def collect(refinement: Refinement) -> Answer:
        found = planning.answer(refinement, len(asked.pairs))
        return replace(found, errors=found.errors + inherited[:, None])

    first = _CUTOFF_SHARE * float(atols.min())
    runs = Runs(
        times, first, comparison.RATIO, set_up, judge, lambda a, b: abs(a.values - b.values).max(), wanted, resumes=True
    )
    # An operator disturbs a ground state about as a lone wall does a polarised one.
    dimension = max(own.bond_dimension for own in tensors)
    shape = cost.Shape(
        rows, h.length, np.arange(0, h.length, 12), states=len(rights) * len(tensors), dimension=dimension // 2 + 3
    )
    estimate = partial(cost.estimate, shape, truncation(runs.accuracy), shape.states * COSTS.mps.overlap_sweeps)
    return planning.plan(runs, estimate, request.budget, collect)


def _elements(bra: OpenState, operators: list[WordSum], ket: OpenState) -> np.ndarray:
    """<bra|operator|ket> for each."""
    if ket.log_norm == -math.inf:
        return np.zeros(len(operators))
    bras, kets = bra.sites(), ket.sites()
    mirrored_bras, mirrored_kets = ([sites.mirrored(site) for site in own[::-1]] for own in (bras, kets))
    left = list(AT_END.leftwards(mirrored_bras, mirrored_kets, ADJOINT))
    right = list(AT_END.leftwards(bras, kets, ADJOINT))[::-1]

    def element(letters: str, places: tuple[int, ...]) -> complex:
        placed = {AUXILIARY_SITES + x: OPERATORS[letter] for letter, x in zip(letters, places, strict=True)}
        first, stop = min(placed, default=0), max(placed, default=-1) + 1
        own = [sites.applied(placed[x], bras[x]) if x in placed else bras[x] for x in range(first, stop)]
        overlap = right[stop].across(own, kets[first:stop], ADJOINT)
        return complex(left[first].data @ overlap.data)

    sums = [sum(weight.conjugate() * element(*word) for word, weight in adjoint(own)) for own in operators]
    return np.array(sums) * math.exp(bra.log_norm + ket.log_norm)
