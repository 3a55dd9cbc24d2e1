"""The amplitude of a repeated cell on a long ring, and its limit for each cell on the infinite chain."""

import functools
import math
import operator
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import errors, windings
from qtm.lattice.mps.block_kernels import Site
from qtm.lattice.mps.errors import AmplitudeReading
from qtm.lattice.mps.evolution import Evolution, Snapshot, Truncation
from qtm.lattice.mps.formulas import Formulas
from qtm.lattice.mps.gauged_cell import GaugedCell
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.refinement import RunSetup, Starts
from qtm.lattice.mps.weighted_state import WeightedState
from qtm.lattice.mps.windings import Contribution
from qtm.numerics.scaled import EPSILON, Scaled

# The part of a run's accuracy that goes to the eigenvalues of a ring, and of the tolerance to those of a rate.
_SOLVER_SHARE, _LIMIT_SOLVER_SHARE = 0.1, 0.04
# A winding above this share of the leader may be the true one, so its sensitivity counts too.
_RIVAL = 0.97
# Small Schmidt values cannot make another winding lead, if they are true ones and the overlap of a cell is not tiny.
_SHORT_CELL, _LARGEST_HEAD = 8, 1e-3


def cell_starts(formulas: Formulas, cells: list[list[Site]], is_weighted: bool = False) -> Starts:
    """cells: of the ket, and of the conjugated bra if that differs."""
    starts: Starts = []
    for own, sites in ((formulas, cells[0]), (formulas.transposed(), cells[-1])):
        state = WeightedState.of(sites)
        starts.append((own.on_cell(is_weighted), state if is_weighted else state.for_sweeps()))
        if formulas.is_symmetric and len(cells) == 1:
            break
    return starts


def _cells(evolutions: list[Evolution]) -> tuple[GaugedCell, GaugedCell]:
    """The bra and the ket, as one object if they are the same."""
    cells = [GaugedCell.of(evolution.now.state) for evolution in evolutions]
    return cells[-1], cells[0]


def log_amplification(log_gains: np.ndarray, window: int) -> float:
    """The most that the overlap loses over `window` sites of the repeated cell, or over fewer.

    A change of the state spreads over the light cone, and need not lose there what the state itself does.
    """
    if not np.isfinite(log_gains).all():
        return 0.0
    laps, rest = divmod(window, len(log_gains))
    losses = np.append(0, np.cumsum(-np.tile(log_gains, 2)))
    in_rest = max(float(np.max(losses[k : k + len(log_gains)] - losses[: len(log_gains)])) for k in range(rest + 1))
    return max(-laps * float(log_gains.sum()), 0.0) + in_rest


def _log_sensitivities(terms: list[Contribution], window: int) -> np.ndarray:
    """What a change of norm 1 on one bond does to each term."""
    return np.array([term.log_size + term.log_condition + log_amplification(term.log_gains, window) for term in terms])


def _cell_error(bra: Snapshot, ket: Snapshot) -> float:
    return sum(errors.extensive_error(each, len(each.state) / 2) for each in (bra, ket))


def _return_window(half: complex) -> int:
    """The sites round a bond, and those that a magnon covers from the middle of an evolution to its end."""
    return 3 + math.ceil(2 * abs(half))


def set_up(formulas: Formulas, cell: int, initial: np.ndarray, final: np.ndarray, accuracy: float) -> RunSetup:
    """initial, final: the down sites of one cell.

    Let e be the `extensive_error` of both states, times the cells. To first order G is off by e·Σ sensitivities over
    the windings, + the two outermost windings. At worst it is off by e times the growth of the norms.
    """
    length, bond, is_return = formulas.h.length, formulas.bond, np.array_equal(initial, final)
    cells, downs = length // cell, [initial] if is_return else [initial, final]
    starts = cell_starts(formulas, [OpenState.product(np.isin(np.arange(cell), down)).sites() for down in downs])

    def read(evolutions: list[Evolution]) -> AmplitudeReading:
        ket, bra = evolutions[0].now, evolutions[-1].now
        relative = min(_SOLVER_SHARE * accuracy * length, 1e-3)
        terms = windings.ring_traces(*_cells(evolutions), cells, relative, evolutions[0].memory)
        log_norms = cells * (bra.state.log_norm + ket.state.log_norm)
        log_error = math.log(cells * _cell_error(bra, ket))
        absolute = log_error + 2 * length * bond.growth(ket.time)
        if not terms:
            return AmplitudeReading(Scaled(0j), -math.inf, math.inf, absolute)
        # Between different states the overlap may rest on rare spins, anywhere in the light cone.
        window = _return_window(ket.time) if is_return else 2 * bond.light_cone(abs(ket.time), math.log(accuracy))
        sensitivity = float(np.logaddexp.reduce(_log_sensitivities(terms, min(window, length))))
        # The outermost windings stand for those that truncation has removed altogether.
        first_order = np.logaddexp.reduce([log_error + sensitivity, terms[0].log_size, terms[-1].log_size])
        value = functools.reduce(operator.add, (term.value for term in terms)) * Scaled.exp(log_norms)
        unit = log_norms + (max(term.log_size for term in terms) if is_return else sensitivity)
        return AmplitudeReading(value, unit, log_norms + float(first_order), absolute)

    return RunSetup(starts, Truncation.within(accuracy), read)


class Leader(NamedTuple):
    """size: |λ|, that of the return amplitude for each cell. condition: it is large where two eigenvalues merge."""

    size: Scaled
    log_sensitivity: float
    condition: float


def largest_eigenvalue(atol: float, accuracy: float, evolutions: list[Evolution]) -> Leader:
    """atol: that of the rate."""
    ket, bra = evolutions[0].now, evolutions[-1].now
    relative = max(_LIMIT_SOLVER_SHARE * min(atol, 1e-3) * len(ket.state) / 2, 100 * EPSILON)
    can_be_sketched = evolutions[0].rows.bond.is_unitary(ket.time) and len(ket.state) <= _SHORT_CELL
    head = min(math.sqrt(accuracy), _LARGEST_HEAD) if can_be_sketched else 0.0
    terms = windings.largest_eigenvalues(*_cells(evolutions), relative, head, evolutions[0].memory)
    if not terms:
        return Leader(Scaled(0j), math.inf, math.inf)
    log_norms, leader = bra.state.log_norm + ket.state.log_norm, max(terms, key=lambda term: term.log_size)
    rivals = [term for term in terms if term.log_size >= leader.log_size + math.log(_RIVAL)]
    sensitivity = float(_log_sensitivities(rivals, _return_window(ket.time)).max())
    if leader is terms[0] or leader is terms[-1]:
        # A winding that truncation has removed might lead, and of that only the norms are known.
        sensitivity = max(sensitivity, 0.0)
    # Another winding's eigenvalue counts as far as its error reaches past the leader.
    highest = max(float(np.logaddexp(term.log_size, term.value.log_of_error)) for term in terms)
    size = Scaled(1 + 0j, math.expm1(min(highest - leader.log_size, 300))) * Scaled.exp(leader.log_size + log_norms)
    return Leader(size, log_norms + sensitivity, math.exp(max(term.log_condition for term in rivals)))


def read_limit(atol: float, accuracy: float, evolutions: list[Evolution]) -> AmplitudeReading:
    """The same with its modelled error."""
    size, log_sensitivity, _ = largest_eigenvalue(atol, accuracy, evolutions)
    log_error = math.log(_cell_error(evolutions[-1].now, evolutions[0].now))
    return AmplitudeReading(size, float(size.log_size), log_error + log_sensitivity, math.inf)
