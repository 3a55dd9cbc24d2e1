"""An amplitude on an open chain, as the overlap of two states at half the time."""

import math
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import errors, windows
from qtm.lattice.mps.block_kernels import TRANSPOSED
from qtm.lattice.mps.circuits.terms import GateTerms, at
from qtm.lattice.mps.errors import AmplitudeReading
from qtm.lattice.mps.evolution import Evolution
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.overlap_kernels import longest_row
from qtm.lattice.mps.overlaps import AT_END, Overlap
from qtm.model.problem import Problem
from qtm.numerics.scaled import Scaled
from qtm.numerics.sums import exact_sum


class KeptSites(NamedTuple):
    """The sites that are kept of a chain of this length. movers: the magnons or the holes, whichever are fewer."""

    length: int
    sites: np.ndarray
    movers: int
    is_return: bool


def twist_factor(twist: complex, initial: np.ndarray, final: np.ndarray) -> Scaled:
    """On an open chain the twist is a gauge: G(κ) = κ^(Σa − Σb) G(1)."""
    return Scaled.exp(float(np.sum(initial - final, dtype=float)) * np.log(complex(twist)))


def busy_sites(initial: np.ndarray, final: np.ndarray) -> np.ndarray:
    """Those at a wall of either state, and those where the two differ."""
    differing = np.setxor1d(initial, final, assume_unique=True)
    # On millions of sites, np.unique takes many times as long as this.
    sites = np.sort(np.concatenate((windows.walls(initial), windows.walls(final), differing)), kind="stable")
    return np.asarray(sites[np.diff(sites, prepend=sites[:1] - 1) != 0])


def frozen_energies(problem: Problem, terms: GateTerms, initial: np.ndarray, sites: np.ndarray) -> list[complex]:
    """What the gates on these sites leave out: of the field, and of the ↓↓ on bonds that are cut or dropped.

    Both are the same in every state that counts, so they are taken from the initial one.
    """
    kept, field = np.intersect1d(initial, sites, assume_unique=True), 0j
    if problem.varying is not None:
        whole = problem.varying.field
        field = exact_sum(np.concatenate((whole, -2 * whole[initial], -at(terms.down, kept))))
    closing = [] if problem.is_open else initial[:1] + problem.length
    pairs = np.count_nonzero(np.diff(np.append(initial, closing).astype(np.int64)) == 1)
    return [field, terms.pair * (pairs - np.count_nonzero(np.diff(kept) == 1))]


def reading(evolutions: list[Evolution], window: KeptSites, factor: Scaled, accuracy: float) -> AmplitudeReading:
    """The overlap of the first state with the last, times this factor.

    The error e is the `extensive_error` of both states, + the share of the accuracy for each end of a cut. To first
    order G is off by e times the `log_sensitivity`, and at worst by e times the two norms.
    """
    length, sites, movers, is_return = window
    movers = min(movers, len(sites))
    cuts = 2 * (1 + np.count_nonzero(np.diff(sites) > 1)) if len(sites) < length else 0
    ket, bra = evolutions[0], evolutions[-1]
    phase, log_right = _log_overlaps(bra.now.state, ket.now.state)
    mirrors = [each.now.state.mirrored(each.cutoff, each.memory) for each in evolutions]
    log_left = _log_overlaps(mirrors[-1], mirrors[0])[1][::-1]
    log_norms = bra.now.state.log_norm + ket.now.state.log_norm
    value = Scaled(0j) if phase == 0 else Scaled.exp(log_norms + log_right[0]) * Scaled(phase) * factor
    error = sum(errors.extensive_error(each.now, movers) + cuts * windows.CUT_SHARE * accuracy for each in (bra, ket))
    log_scale = log_norms + float(factor.log_size)
    reach = 0 if is_return else ket.rows.bond.light_cone(abs(ket.now.time), math.log(accuracy))
    log_unit = log_scale + log_sensitivity(log_left, log_right, reach)
    return AmplitudeReading(value, log_unit, log_unit + math.log(error), log_scale + math.log(error))


def log_sensitivity(log_left: np.ndarray, log_right: np.ndarray, reach: int) -> float:
    """A change of norm 1 within `reach` of a bond changes G by at most the overlaps to the left and right of that.

    A return amplitude rests on the bulk of the state, which the bases of a bond hold. Between different states it may
    rest on rare spins that they have lost, so nothing is assumed within the light cone.
    """
    width = min(2 * reach, len(log_left) - 1)
    return float(np.max(log_left[: len(log_left) - width] + log_right[width:]))


def _log_overlaps(bra: OpenState, ket: OpenState) -> tuple[complex, np.ndarray]:
    """The phase of the whole overlap, and for each bond the log of the size of the overlap to its right."""
    overlap, log_sizes = AT_END, np.append(np.full(len(ket), -math.inf), 0.0)
    for x in reversed(range(len(ket))):
        bra_site, ket_site = bra.site(x), ket.site(x)
        data, shift = overlap.carried_left(bra_site, ket_site, TRANSPOSED)
        size = longest_row(data, bra_site.left, ket_site.left, shift)
        if not size > 0:
            return 0j, log_sizes
        overlap, log_sizes[x] = Overlap(data / size, shift), log_sizes[x + 1] + math.log(size)
    return complex(overlap.data[0]), log_sizes
