"""An operator X on some sites as a matrix product state, and double rows that act on both of its sides at once.

A site has the four states 2·ket + bra, with 1 for down. A bond's sectors are the values of ket − bra, summed over the
sites to its left. A tensor maps (left sector, state) to the matrix between that sector and the one that it leads to.
"""

from __future__ import annotations

import cmath
import collections
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from qtm.lattice.mps.block_kernels import Matrix
from qtm.lattice.mps.bond import two_site_gate
from qtm.lattice.mps.gate_kernels import LEAST_CUTOFF
from qtm.lattice.mps.qr_kernels import Scratch, factorise, padded, write_basis
from qtm.numerics.simd import aligned_zeros
from qtm.numerics.threads import checkpoint

Tensor: TypeAlias = dict[tuple[int, int], np.ndarray]

# A smaller bond drops the same few states in every sweep, and a variance may see them in full.
_SMALL_BOND = 160
CHARGES = (0, -1, 1, 0)
MATRICES = {"Z": np.diag([1.0, -1.0]), "+": np.array([[0.0, 1], [0, 0]]), "-": np.array([[0.0, 0], [1, 0]])}
# The pairs of states of two sites, by their summed charge. A gate mixes only those of one charge.
_PAIRS = {
    total: [(a, b) for a, b in itertools.product(range(4), repeat=2) if CHARGES[a] + CHARGES[b] == total]
    for total in range(-2, 3)
}


def diagonal_site(bias: float) -> Tensor:
    """exp(−bias·σᶻ/2), with norm 1."""
    up, down = (math.exp(-np.logaddexp(0, 2 * sign * bias) / 2) for sign in (1, -1))
    return {(0, 0): np.full((1, 1), up + 0j), (0, 3): np.full((1, 1), down + 0j)}


def _traced_site() -> Tensor:
    """The auxiliary spins of both rows, whose states the left bond remembers until they are traced out."""
    places = {0: [[1], [0]], 1: [[1]], 2: [[1]], 3: [[0], [1]]}
    return {(-CHARGES[state], state): np.array(column, dtype=complex) for state, column in places.items()}


@dataclass(frozen=True)
class OperatorState:
    """exp(log_norm) times the tensors, from site `first` on. All other sites hold the identity with norm 1.

    All tensors but the first are right isometries, until a word is applied.
    discarded: for each bond, the sum of the shares of the weight that were dropped there.
    """

    tensors: list[Tensor]
    first: int
    log_norm: float
    discarded: np.ndarray

    @staticmethod
    def product(sites: range, bias: float = 0.0) -> OperatorState:
        return OperatorState([diagonal_site(bias)] * len(sites), sites.start, 0.0, np.zeros(len(sites)))

    @property
    def sites(self) -> range:
        return range(self.first, self.first + len(self.tensors))

    def tensor(self, x: int, charge: int = 0) -> Tensor:
        """charge: that of the whole operator, which is the sector of all bonds to the right of it."""
        if x in self.sites:
            return self.tensors[x - self.first]
        return {(0 if x < self.first else charge, state): block for (_, state), block in diagonal_site(0).items()}

    @property
    def bond_dimension(self) -> int:
        return max(sum(_left_bond(tensor).values()) for tensor in self.tensors)

    def times_word(self, letters: str, sites: tuple[int, ...]) -> OperatorState:
        """The word times X."""
        matrices, tensors, added = dict(zip(sites, letters, strict=True)), [], 0
        for x, tensor in zip(self.sites, self.tensors, strict=True):
            matrix = MATRICES[matrices[x]] if x in matrices else np.eye(2)
            tensors.append(
                {
                    (sector + added, 2 * ket + state % 2): matrix[ket, state // 2] * block
                    for (sector, state), block in tensor.items()
                    for ket in range(2)
                    if matrix[ket, state // 2]
                }
            )
            added += {"+": -1, "-": 1}.get(matrices.get(x, ""), 0)
        return replace(self, tensors=tensors)

    def between_rows(self, rows: DoubleRows, cutoff: float, require: Callable[[float], None]) -> OperatorState:
        """require: is told how many complex numbers a step is about to need."""
        discarded, held = self.discarded.copy(), 3 * sum(b.size for tensor in self.tensors for b in tensor.values())
        tensors, log_norm = [_traced_site(), *self.tensors], self.log_norm + len(self.tensors) * rows.log_site_factor
        for gate, losses in ((rows.there, discarded), (rows.back, discarded[::-1])):
            centre, behind = tensors[0], []
            for bond, tensor in enumerate(tensors[1:]):
                checkpoint()
                require(held + 8 * sum(block.size for block in centre.values()))
                left, centre, weight, lost = _applied(gate, centre, tensor, cutoff)
                if not weight:
                    return replace(self, tensors=[{}] * len(self.tensors), log_norm=-math.inf)
                behind.append(left)
                losses[bond] += lost
                log_norm += math.log(weight) / 2
            # The way back is the same sweep on the mirror image.
            tensors = [{(-q - CHARGES[state], state): block.T for (q, state), block in centre.items()}, *behind[::-1]]
        trace = sum(column.T @ tensors[0][key] for key, column in _traced_site().items() if key in tensors[0])
        first = {
            key: rows.factor * trace @ block for key, block in tensors[1].items() if key[0] == 0 and np.ndim(trace)
        }
        return OperatorState([first, *tensors[2:]], self.first, log_norm, discarded)


class DoubleRows:
    """X ↦ t(left)·exp(−bias·M/2)·X·t(right) on an open chain without a twist.

    there, back: the gate of each sweep, by charge. factor: 1/(α(left)·α(right)).
    log_site_factor: what is taken out of the field on each site, so that it cannot overflow.
    """

    def __init__(self, delta: float, left: complex, right: complex, bias: float = 0.0) -> None:
        ket, bra = (two_site_gate(cmath.sqrt(1 + w * w - 2 * delta * w), w, 1) for w in (left, right))
        # On the way there each site comes once as the second of a gate, before any other gate has touched it.
        field = np.tile(np.exp([-bias / 2 - abs(bias) / 2, bias / 2 - abs(bias) / 2]), 2)
        self.there, self.back = _by_charge(ket * field, bra), _by_charge(ket, bra)
        self.factor = math.prod((1 - w * w) / (2 - 2 * delta * w) for w in (left, right))
        self.log_site_factor = abs(bias) / 2


def _by_charge(ket: np.ndarray, bra: np.ndarray) -> dict[int, np.ndarray]:
    gate = np.einsum("acAC,bdBD->abcdABCD", ket.reshape(2, 2, 2, 2), bra.reshape(2, 2, 2, 2)).reshape(16, 16)
    places = {total: [4 * a + b for a, b in pairs] for total, pairs in _PAIRS.items()}
    return {total: gate[np.ix_(own, own)] for total, own in places.items()}


def _left_bond(tensor: Tensor) -> dict[int, int]:
    return {sector: len(block) for (sector, _), block in tensor.items()}


def _layout(bond: dict[int, int], sign: int) -> tuple[dict[int, dict[tuple[int, int], slice]], dict[int, int]]:
    """For each sector of the middle bond: where each (outer sector, state) lies along one side, and its length."""
    places: dict[int, dict[tuple[int, int], slice]] = collections.defaultdict(dict)
    lengths: dict[int, int] = collections.defaultdict(int)
    for (sector, size), state in itertools.product(bond.items(), range(4)):
        middle = sector + sign * CHARGES[state]
        places[middle][sector, state] = slice(lengths[middle], lengths[middle] + size)
        lengths[middle] += size
    return places, lengths


def _zeros(rows: int, columns: int) -> np.ndarray:
    return aligned_zeros(2 * rows * columns).view(complex).reshape(rows, columns)


def _applied(
    gate: dict[int, np.ndarray], first: Tensor, second: Tensor, cutoff: float
) -> tuple[Tensor, Tensor, float, float]:
    """The mirror image of the new first tensor, the new centre, the weight that is taken out, and the share lost.

    Each sector of the new bond loses at most cutoff² of the weight. A small bond loses less, and that counts for more.
    """
    left = _left_bond(first)
    strictness = max(min(_SMALL_BOND / max(sum(left.values()), 1), cutoff / LEAST_CUTOFF), 1.0) ** 2
    right = {sector + CHARGES[state]: block.shape[1] for (sector, state), block in second.items()}
    (columns, widths), (rows, heights) = _layout(left, 1), _layout(right, -1)
    joined = {m: _zeros(heights[m], padded(widths[m])) for m in sorted(widths.keys() & heights.keys())}
    for (q, width), (total, pairs) in itertools.product(left.items(), _PAIRS.items()):
        if q + total not in right:
            continue
        parts = np.zeros((len(pairs), right[q + total], width), dtype=complex)
        for part, (a, b) in zip(parts, pairs, strict=True):
            if (q, a) in first and (q + CHARGES[a], b) in second:
                np.matmul(second[q + CHARGES[a], b].T, first[q, a].T, out=part)
        mixed = (gate[total] @ parts.reshape(len(pairs), -1)).reshape(parts.shape)
        for part, (a, b) in zip(mixed, pairs, strict=True):
            m = q + CHARGES[a]
            joined[m][rows[m][q + total, b], columns[m][q, a]] = part
    weight, lost = sum(float(np.vdot(matrix, matrix).real) for matrix in joined.values()), 0.0
    behind: Tensor = {}
    centre: Tensor = {}
    if not weight > 1e-280:
        return behind, centre, 0.0, 0.0
    for m, matrix in joined.items():
        basis, coordinates, remainder = _spanned(matrix, widths[m], cutoff**2 / strictness * weight)
        lost += strictness * remainder / weight
        if len(basis):
            coordinates = coordinates / math.sqrt(weight)
            behind |= {(-m, state): basis[:, place] for (_, state), place in columns[m].items()}
            centre |= {(m, state): coordinates[:, place] for (_, state), place in rows[m].items()}
    return behind, centre, weight, lost


def _spanned(matrix: np.ndarray, width: int, allowed: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Orthonormal rows, the coordinates among them of each row of the padded matrix, and the weight that is left."""
    height, stride = matrix.shape
    side, view = max(height, stride), Matrix(matrix.ravel(), 0, height, width, stride)
    normal, turned = _zeros(2, padded(side))
    scratch = Scratch(normal, turned, np.arange(side), np.arange(side), np.zeros(side), np.zeros(side))
    coordinates = np.empty((min(height, width), height), dtype=complex)
    rank, remainder = factorise(view, allowed, Matrix(coordinates.ravel(), 0, *coordinates.shape, height), scratch)
    basis = np.empty((rank, width), dtype=complex)
    write_basis(view, _zeros(rank, stride).ravel(), Matrix(basis.ravel(), 0, rank, width, width), scratch)
    return basis, coordinates[:rank], remainder
