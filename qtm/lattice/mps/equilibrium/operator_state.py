"""An operator X on some sites as a matrix product state, and double rows that act on both of its sides at once.

A site has the four states 2·ket + bra, with 1 for down. A bond's sectors are the values of ket − bra, summed over the
sites to its left. A tensor maps (left sector, state) to the matrix between that sector and the one that it leads to.
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from qtm.lattice.mps.bond import two_site_gate
from qtm.lattice.mps.equilibrium import operator_kernels
from qtm.lattice.mps.equilibrium.operator_kernels import CHARGES, PAIRS, Packed
from qtm.lattice.mps.gate_kernels import LEAST_CUTOFF
from qtm.lattice.mps.workspace import Room
from qtm.numerics.threads import checkpoint

Tensor: TypeAlias = dict[tuple[int, int], np.ndarray]

# A smaller bond drops the same few states in every sweep, and a variance may see them in full.
_SMALL_BOND = 160
MATRICES = {"Z": np.diag([1.0, -1.0]), "+": np.array([[0.0, 1], [0, 0]]), "-": np.array([[0.0, 0], [1, 0]])}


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
        log_norm = self.log_norm + len(self.tensors) * rows.log_site_factor

        def allows(entries: float) -> bool:
            require(held + 2 * entries)
            return True

        # A site, and each of the two sweeps, leads at most one sector further out. The outermost stay empty.
        reach, room = max((abs(sector) for tensor in self.tensors for sector, _ in tensor), default=0) + 5, Room(allows)
        turning, ahead = _traced_site(), [_packed(tensor, reach) for tensor in reversed(self.tensors)]
        for gate, losses in ((rows.there, discarded), (rows.back, discarded[::-1])):
            centre, behind = _packed(turning, reach), []
            for bond in range(len(ahead)):
                checkpoint()
                left, centre, weight, lost = _applied(gate, centre, ahead.pop(), cutoff, room)
                if not weight:
                    return replace(self, tensors=[{}] * len(self.tensors), log_norm=-math.inf)
                behind.append(left)
                losses[bond] += lost
                log_norm += math.log(weight) / 2
            # The way back is the same sweep on the mirror image.
            turning = {(-q - CHARGES[state], state): block.T for (q, state), block in _unpacked(centre).items()}
            ahead = behind
        tensors = [turning, *map(_unpacked, reversed(ahead))]
        trace = sum(column.T @ tensors[0][key] for key, column in _traced_site().items() if key in tensors[0])
        first = {
            key: rows.factor * trace @ block for key, block in tensors[1].items() if key[0] == 0 and np.ndim(trace)
        }
        return OperatorState([first, *tensors[2:]], self.first, log_norm, discarded)


class DoubleRows:
    """X ↦ t(left)·exp(−bias·M/2)·X·t(right) on an open chain without a twist.

    there, back: the gate of each sweep. factor: 1/(α(left)·α(right)).
    log_site_factor: what is taken out of the field on each site, so that it cannot overflow.
    """

    def __init__(self, delta: float, left: complex, right: complex, bias: float = 0.0) -> None:
        ket, bra = (two_site_gate(cmath.sqrt(1 + w * w - 2 * delta * w), w, 1) for w in (left, right))
        # On the way there each site comes once as the second of a gate, before any other gate has touched it.
        field = np.tile(np.exp([-bias / 2 - abs(bias) / 2, bias / 2 - abs(bias) / 2]), 2)
        self.there, self.back = _on_pairs(ket * field, bra), _on_pairs(ket, bra)
        self.factor = math.prod((1 - w * w) / (2 - 2 * delta * w) for w in (left, right))
        self.log_site_factor = abs(bias) / 2


def _on_pairs(ket: np.ndarray, bra: np.ndarray) -> np.ndarray:
    gate = np.einsum("acAC,bdBD->abcdABCD", ket.reshape(2, 2, 2, 2), bra.reshape(2, 2, 2, 2)).reshape(16, 16)
    return np.asarray(gate[np.ix_(PAIRS, PAIRS)].ravel())


def _left_bond(tensor: Tensor) -> dict[int, int]:
    return {sector: len(block) for (sector, _), block in tensor.items()}


def _packed(tensor: Tensor, reach: int) -> Packed:
    """With the sectors from −reach to reach."""
    left, right = [0] * (2 * reach + 1), [0] * (2 * reach + 1)
    for (sector, state), block in tensor.items():
        left[reach + sector], right[reach + sector + CHARGES[state]] = block.shape
    size = sum(rows * right[i + charge] for i, rows in enumerate(left) if rows for charge in CHARGES)
    packed = Packed(np.zeros(size, dtype=complex), np.array(left), np.array(right))
    for key, view in _unpacked(packed).items():
        if key in tensor:
            view[:] = tensor[key]
    return packed


def _unpacked(packed: Packed) -> Tensor:
    """Views of its blocks."""
    tensor, start, right = {}, 0, packed.right.tolist()
    for i, rows in enumerate(packed.left.tolist()):
        if rows:
            edges = [0, *itertools.accumulate(right[i + charge] for charge in CHARGES)]
            matrix = packed.data[start : start + rows * edges[-1]].reshape(rows, edges[-1])
            start += matrix.size
            for state in range(4):
                if edges[state] < edges[state + 1]:
                    tensor[i - len(right) // 2, state] = matrix[:, edges[state] : edges[state + 1]]
    return tensor


def _applied(
    gate: np.ndarray, first: Packed, second: Packed, cutoff: float, room: Room
) -> tuple[Packed, Packed, float, float]:
    """The mirror image of the new first tensor, the new centre, the weight that is taken out, and the share lost.

    Each sector of the new bond loses at most cutoff² of the weight. A small bond loses less, and that counts for more.
    """
    left, right = first.left, second.right
    strictness = max(min(_SMALL_BOND / max(sum(left.tolist()), 1), cutoff / LEAST_CUTOFF), 1.0) ** 2
    size = operator_kernels.joined_size(left, right, len(left))
    room.fit_pair(size)
    room.fit_bonds(len(left), 2 * max(left.tolist() + right.tolist()))
    weight = operator_kernels.join(first, second, gate, room.work)
    if not weight > 1e-280:
        return first, second, 0.0, 0.0
    bases, ranks = np.empty(size, dtype=complex), np.empty_like(left)
    end, start, lost = operator_kernels.split(left, right, cutoff**2 / strictness * weight, bases, ranks, room.work)
    behind = Packed(bases[start:].copy(), ranks[::-1].copy(), left[::-1].copy())
    centre = Packed(room.work.factor[:end] * (1 / math.sqrt(weight)), ranks, right)
    return behind, centre, weight, strictness * lost / weight
