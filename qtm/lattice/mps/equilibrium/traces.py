"""Traces over two operators that are matrix product states: of their product, and of the moments of K and M."""

import collections
import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qtm.lattice.mps import sites
from qtm.lattice.mps.block_kernels import OPERATOR, TRANSPOSED, Site
from qtm.lattice.mps.equilibrium import operators
from qtm.lattice.mps.equilibrium.operators import BRAS, KETS
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.overlaps import AT_END, OPERATORS
from qtm.model.equilibrium import Gibbs
from qtm.model.hamiltonian import Hamiltonian
from qtm.numerics.threads import checkpoint

# The channels across a bond: no term yet, one or two terms of K or of M, and half of a first or a second term of K.
_NONE, _K, _KK, _M, _MM = range(5)
_FIRST, _SECOND = range(5, 8), range(8, 11)
# The down spins that each has added so far.
_HELD = np.array([0, 0, 0, 0, 0, -1, 1, 0, -1, 1, 0])
_CHANNELS = {charge: np.flatnonzero(charge == _HELD) for charge in (-1, 0, 1)}
_KETS, _CHARGES = KETS.tolist(), (OPERATOR - 1).tolist()
_SAME_BRA = [np.flatnonzero(spin == BRAS).tolist() for spin in BRAS]


def bilinear_trace(first: Mapping[int, Site], second: Mapping[int, Site]) -> complex:
    """Tr Xᵀ Y over the tensors on these sites. All other sites hold the identity with norm 1."""
    identity, places = operators.diagonal(1).sites()[-1], sorted({*first, *second})
    bra, ket = ([own.get(x, identity) for x in places] for own in (first, second))
    return complex(AT_END.across(bra, ket, TRANSPOSED).data.sum())


def _tensor(coupling: float, interaction: float, bias: float) -> np.ndarray:
    """[from, to, spin out, spin in] of the sums for K, K², M and M², each without its constant.

    The arguments are those in K of the bond that ends on the site, and of the site.
    With the terms k_j in their order along the chain, K² = Σ k_j² + 2 Re Σ_{i<j} k_i k_j. For b = J·(XX + YY) + I·ZZ,
    b² = 2J² + I² − 2JI·(XX + YY) − 2J²·ZZ, which needs no channels of its own. On a site a bond ends, then the field
    acts, and then a bond starts.
    """
    z, up, down = (OPERATORS[letter].matrix.real for letter in "Z+-")
    ending, field, starting = np.zeros((3, len(_HELD), len(_HELD), 2, 2))
    for stage, channel in itertools.product((ending, field, starting), (_NONE, _K, _KK, _M, _MM)):
        stage[channel, channel] = np.eye(2)
    # The two halves of each product on a bond, and its weights in b and in b².
    hop = 2 * coupling, -4 * coupling * interaction
    products = ((up, down, *hop), (down, up, *hop), (z, z, interaction, -2 * coupling**2))
    for first, second, (left, right, weight, squared) in zip(_FIRST, _SECOND, products, strict=True):
        starting[_NONE, first] = starting[_K, second] = left
        ending[first, _K], ending[first, _KK] = weight * right, squared * right
        ending[second, _KK] = 2 * weight * right
    field[_NONE, _K], field[_K, _KK], field[_NONE, _M], field[_M, _MM] = bias * z, 2 * bias * z, z, 2 * z
    return np.asarray(np.einsum("abij,bcjk,cdkl->adil", ending, field, starting, optimize=True))


@functools.lru_cache(8)
def _mixing(coupling: float, interaction: float, bias: float) -> dict[tuple[int, int, int], np.ndarray]:
    tensor = _tensor(coupling, interaction, bias)
    return {
        (charge, out, spin): tensor[:, :, out, spin][np.ix_(_CHANNELS[charge], _CHANNELS[charge + out - spin])].T
        for charge, out, spin in itertools.product(_CHANNELS, range(2), range(2))
        if charge + out - spin in _CHANNELS
    }


def moments(root: OpenState, h: Hamiltonian, gibbs: Gibbs) -> tuple[float, float, float, float, float]:
    """log Tr X†X, and in that weight the mean and variance of K and of M, on an open chain.

    All channels are carried along together. Those that hold the same charge share their products.
    """
    terms, channels = replace(h, twist=1 + 0j).terms(), _CHANNELS
    couplings, interactions = (gibbs.beta * np.roll(own.real, 1) for own in (terms.right / 2, terms.interaction))
    fields = gibbs.beta * terms.field.real + gibbs.bias
    # By the sectors of the bra and of the ket, an array [channel, bra, ket].
    overlap: dict[tuple[int, int], Any] = {(0, 0): (channels[0] == _NONE).astype(complex)[:, None, None]}
    tensors, origin = operators.physical_sites(root), 0
    for own, *weights in zip(tensors, couplings.tolist(), interactions.tolist(), fields.tolist(), strict=True):
        checkpoint()
        mixing = _mixing(*weights)
        site = {
            (origin + i, s): part for i, row in enumerate(sites.blocks(own)) for s, part in enumerate(row) if part.size
        }
        halves: dict[tuple[int, int, int], Any] = collections.defaultdict(float)
        for ((bra, ket), before), state in itertools.product(overlap.items(), range(4)):
            if (ket, state) not in site:
                continue
            half = (before.reshape(-1, before.shape[2]) @ site[ket, state]).reshape(len(before), -1).view(float)
            for image in _SAME_BRA[state]:
                if (key := (bra - ket, _KETS[image], _KETS[state])) in mixing and (bra, image) in site:
                    halves[bra, image, ket + _CHARGES[state]] += mixing[key] @ half
        overlap, origin = collections.defaultdict(float), origin - own.offset - 1
        for (bra, image, ket), half in halves.items():
            block = site[bra, image]
            overlap[bra + _CHARGES[image], ket] += block.conj().T @ half.view(complex).reshape(
                len(half), len(block), -1
            )
    sums = dict(zip(channels[0].tolist(), overlap[0, 0][:, 0, 0].real.tolist(), strict=True))
    mean_k, square_k, mean_m, square_m = (sums[channel] / sums[_NONE] for channel in (_K, _KK, _M, _MM))
    variance_k = square_k - mean_k**2 + math.fsum(2 * couplings**2 + interactions**2 + fields**2)
    log_z = 2 * root.log_norm + np.log(sums[_NONE])
    return log_z, mean_k - math.fsum(interactions), variance_k, mean_m, square_m - mean_m**2 + len(tensors)
