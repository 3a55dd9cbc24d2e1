"""Two-site sweeps over one real state with a fixed number of down spins.

Two blocks grow from the two ends, each with its own arrays [block before, site, block after]. The state is a matrix
between them, and H is H_left + H_right + the one bond that joins them. Every sweep goes from the left to the right, and
then the two sides change places.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtm.model.tensors import MatrixProduct, isometry
from qtm.numerics.threads import checkpoint

_DOWNS, _SPINS = np.arange(2), np.array([1.0, -1.0])

# Below this cutoff a Gram matrix has too few digits.
_LEAST_FOR_GRAM = 2e-7

_MOST_STEPS, _RESIDUAL_SHARE = 12, 0.05


class Couplings(NamedTuple):
    """H = Σ hop·(σ⁺σ⁻ + σ⁻σ⁺) + interaction·(σᶻσᶻ − 1) + field·σᶻ. Entry x is the bond left of site x, or that site."""

    hop: np.ndarray
    interaction: np.ndarray
    field: np.ndarray

    def mirrored(self) -> "Couplings":
        return Couplings(self.hop[::-1], self.interaction[::-1], self.field[::-1])

    @property
    def scale(self) -> float:
        """The most that turning one spin can cost."""
        return float(2 * np.abs(self.hop).max() + 4 * np.abs(self.interaction).max() + 2 * np.abs(self.field).max())


class Block(NamedTuple):
    """Between the states of two blocks: their overlap, H, and σ⁺, σ⁻ and σᶻ of the last site."""

    overlap: np.ndarray
    energy: np.ndarray
    raising: np.ndarray
    lowering: np.ndarray
    spin: np.ndarray

    def with_site(self, couplings: Couplings, x: int) -> np.ndarray:
        """H of the block and the next site x."""
        (hop, interaction, field), (rows, columns) = (own[x] for own in couplings), self.overlap.shape
        energy, shared = np.empty((rows, 2, columns, 2)), self.energy - interaction * self.overlap
        signed = interaction * self.spin + field * self.overlap
        energy[:, 0, :, 0], energy[:, 1, :, 1] = shared + signed, shared - signed
        energy[:, 1, :, 0], energy[:, 0, :, 1] = hop * self.raising, hop * self.lowering
        return energy.reshape(2 * rows, 2 * columns)


_EMPTY = Block(np.ones((1, 1)), *[np.zeros((1, 1))] * 4)


def matrix_elements(couplings: Couplings, bra: MatrixProduct, ket: MatrixProduct) -> tuple[float, float]:
    """<bra|ket> and <bra|H|ket>."""
    block = _EMPTY
    for x, (a, b) in enumerate(zip(bra.arrays, ket.arrays, strict=True)):
        checkpoint()
        energy = a.reshape(-1, a.shape[2]).T @ block.with_site(couplings, x) @ b.reshape(-1, b.shape[2])
        (up, raising), (lowering, down) = (
            [half @ b[:, t] for t in _DOWNS] for half in a.transpose(1, 2, 0) @ block.overlap
        )
        block = Block(up + down, energy, raising, lowering, up - down)
    return block.overlap.item(), block.energy.item()


class _Side(NamedTuple):
    """A block with its last array, and the down spins of its states. lower: its overlaps with those of other states."""

    array: np.ndarray
    charges: np.ndarray
    block: Block
    lower: list[np.ndarray]


class _Pair:
    """Two blocks, each with its next site. A vector holds only the entries that have the right number of down spins."""

    def __init__(self, couplings: Couplings, x: int, left: _Side, right: _Side, magnons: int) -> None:
        row_charges, column_charges = (np.add.outer(side.charges, _DOWNS).ravel() for side in (left, right))
        of_left = left.block.with_site(couplings, x)
        of_right = right.block.with_site(couplings.mirrored(), len(couplings.field) - 2 - x)
        self.shape, self.sectors, places, start = (len(row_charges), len(column_charges)), [], [], 0
        for charge in range(row_charges.min(), row_charges.max() + 1):
            (rows,), (columns,) = (row_charges == charge).nonzero(), (column_charges == magnons - charge).nonzero()
            if size := len(rows) * len(columns):
                energies = of_left.take(rows, 0).take(rows, 1), of_right.take(columns, 0).take(columns, 1)
                self.sectors.append((charge, rows, slice(start, start + size), *energies))
                places.append((rows[:, None] * len(column_charges) + columns).ravel())
                start += size
        self.places = np.concatenate(places)
        turn = (self.places & 1) - (self.places // len(column_charges) & 1)
        numbers = np.empty(math.prod(self.shape), dtype=np.int32)
        numbers[self.places] = np.arange(start)
        self._partners = numbers[self.places + turn * (len(column_charges) - 1)]
        self._is_opposite, self._hop, self._wall = (
            np.abs(turn) * 1.0,
            couplings.hop[x + 1],
            -2 * couplings.interaction[x + 1],
        )

    def times(self, vector: np.ndarray) -> np.ndarray:
        image = self._is_opposite * (self._hop * vector.take(self._partners) + self._wall * vector)
        for _, rows, own, of_left, of_right in self.sectors:
            part, out = vector[own].reshape(len(rows), -1), image[own].reshape(len(rows), -1)
            out += of_left @ part
            out += part @ of_right
        return np.asarray(image)

    def lowest(self, vector: np.ndarray, lifted: np.ndarray, allowed: float) -> np.ndarray:
        """By a few steps of Lanczos's recurrence for H + Σ |lifted><lifted|."""
        basis, matrix = np.empty((_MOST_STEPS + 1, len(vector))), np.zeros((_MOST_STEPS + 1,) * 2)
        basis[0], residual = vector / np.linalg.norm(vector), math.inf
        for k in range(_MOST_STEPS):
            image = self.times(basis[k]) + (lifted @ basis[k] @ lifted if len(lifted) else 0)
            matrix[k, : k + 1] = basis[: k + 1] @ image
            image -= matrix[k, : k + 1] @ basis[: k + 1]
            image -= basis[: k + 1] @ image @ basis[: k + 1]
            coupling, weights = math.sqrt(image @ image), np.linalg.eigh(matrix[: k + 1, : k + 1])[1][:, 0]
            residual = residual if k else coupling
            if (
                coupling * abs(weights[-1]) <= max(_RESIDUAL_SHARE * residual, allowed)
                and k
                or coupling < 1e-13 * abs(matrix[0, 0]) + 1e-200
            ):
                break
            basis[k + 1] = image / coupling
        return np.asarray(weights @ basis[: k + 1])

    def kept(self, vector: np.ndarray, cutoff: float) -> tuple[list[np.ndarray], float]:
        """For each sector, the left Schmidt vectors that leave out a weight of cutoff² in all; and that weight."""
        found = []
        for _, rows, own, *_ in self.sectors:
            part = vector[own].reshape(len(rows), -1)
            if cutoff > _LEAST_FOR_GRAM:
                found.append(tuple(np.linalg.eigh(part @ part.T)))
            else:
                vectors, values, _ = np.linalg.svd(part, full_matrices=False)
                found.append((values**2, vectors))
        weights = np.sort(np.abs(np.concatenate([own for own, _ in found])))
        count = int(np.searchsorted(np.cumsum(weights), cutoff**2))
        return [vectors[:, own >= weights[count] / 1.001] for own, vectors in found], float(weights[:count].sum())


class Sweeps:
    """lower: states that this one is kept orthogonal to, by lifting them."""

    def __init__(self, couplings: Couplings, start: MatrixProduct, lower: Sequence[MatrixProduct] = ()) -> None:
        self._couplings, self._length, self._is_mirrored = couplings, len(start), False
        self._magnons, self._lower = start.magnons or 0, [list(own.arrays) for own in lower]
        end = _Side(np.empty(0), np.zeros(1, dtype=np.int64), _EMPTY, [np.ones((1, 1))] * len(lower))
        self._left, self._right, self._lift, rest = [end], [end], math.sqrt(2 * couplings.scale), np.ones((1, 1))
        for x, array in enumerate(start.arrays[:-1]):
            matrix = np.tensordot(rest, array, 1).reshape(2 * len(rest), -1)
            basis, charges = isometry(
                matrix, np.add.outer(self._left[-1].charges, _DOWNS).ravel(), 1e-14 * np.linalg.norm(matrix)
            )
            rest = basis.T @ matrix
            self._grow(basis, charges, basis.T @ self._left[-1].block.with_site(couplings, x) @ basis)
        self._centre = np.tensordot(rest, start.arrays[-1], 1).reshape(len(rest), 2)
        self._turn()

    def _grow(self, basis: np.ndarray, charges: np.ndarray, energy: np.ndarray) -> None:
        x, array = len(self._left) - 1, basis.reshape(-1, 2, len(charges))
        up, down = np.ascontiguousarray(array.transpose(1, 0, 2))
        raising, identity = up.T @ down, np.eye(len(charges))
        lower = [
            basis.T @ _extended(own, arrays[x]) for own, arrays in zip(self._left[-1].lower, self._lower, strict=True)
        ]
        self._left.append(
            _Side(array, charges, Block(identity, energy, raising, raising.T, 2 * up.T @ up - identity), lower)
        )

    def _turn(self) -> None:
        """The centre is always [block on the left and site, block on the right]."""
        self._left, self._right, self._centre = self._right, self._left, self._centre.T / np.linalg.norm(self._centre)
        self._couplings, self._is_mirrored = self._couplings.mirrored(), not self._is_mirrored
        self._lower = [[array.T for array in arrays[::-1]] for arrays in self._lower]

    def sweep(self, cutoff: float | None) -> tuple[float, float]:
        """Lower the energy, and give it with the weight that was dropped.

        Without a cutoff, leave the state as it is, and give its energy and ‖(H − E)·state‖². For a chain of nearest
        neighbours that is the sum over the bonds of the part of H·state that lies outside the left block.
        """
        total, energy = 0.0, 0.0
        for x in range(self._length - 1):
            checkpoint()
            last = self._right.pop()
            pair = _Pair(self._couplings, x, self._left[-1], self._right[-1], self._magnons)
            vector = (self._centre @ last.array.reshape(-1, len(last.charges)).T).take(pair.places)
            if cutoff is None:
                image = pair.times(vector)
                energy, bases = float(vector @ image), self._same_bases(pair, self._magnons - last.charges)
                image -= energy * vector
                for (_, rows, own, *_), basis in zip(pair.sectors, bases, strict=True):
                    part = image[own].reshape(len(rows), -1)
                    total += float(np.sum((part if x == self._length - 2 else part - basis @ (basis.T @ part)) ** 2))
            else:
                vector = pair.lowest(vector, self._lifted(x, pair), cutoff * self._couplings.scale / 100)
                bases, dropped = pair.kept(vector, cutoff)
                total += dropped
                energy = float(vector @ pair.times(vector)) if x == self._length - 2 else energy
            self._move(pair, vector, bases)
        self._turn()
        return energy, total

    def _same_bases(self, pair: _Pair, charges: np.ndarray) -> list[np.ndarray]:
        return [np.linalg.qr(self._centre[rows][:, charges == charge])[0] for charge, rows, *_ in pair.sectors]

    def _lifted(self, x: int, pair: _Pair) -> np.ndarray:
        sides = zip(self._left[-1].lower, self._right[-1].lower, self._lower, strict=True)
        pairs = (_extended(left, arrays[x]) @ _extended(right, arrays[x + 1].T).T for left, right, arrays in sides)
        return self._lift * np.array([own.take(pair.places) for own in pairs])

    def _move(self, pair: _Pair, vector: np.ndarray, bases: list[np.ndarray]) -> None:
        size, start = sum(own.shape[1] for own in bases), 0
        basis, energy, charges = np.zeros((pair.shape[0], size)), np.zeros((size, size)), np.empty(size, dtype=np.int64)
        for (charge, rows, _, of_left, _), own in zip(pair.sectors, bases, strict=True):
            new = slice(start, start := start + own.shape[1])
            basis[rows, new], energy[new, new], charges[new] = own, own.T @ of_left @ own, charge
        whole = np.zeros(pair.shape)
        whole.put(pair.places, vector)
        centre = (basis.T @ whole).reshape(size, -1, 2).transpose(0, 2, 1).reshape(2 * size, -1)
        self._centre = centre.reshape(size, 2) if len(self._right) == 1 else centre
        self._grow(basis, charges, energy)

    @property
    def bond_dimension(self) -> int:
        return max(len(side.charges) for side in self._right)

    def state(self) -> MatrixProduct:
        """As left isometries, if the last sweep was from site 0 on; and else as right ones."""
        arrays = [*(side.array for side in self._right[1:]), self._centre.T[:, :, None]]
        charges = [*(side.charges for side in self._right), np.array([self._magnons])]
        if self._is_mirrored:
            return MatrixProduct(tuple(arrays), tuple(charges))
        return MatrixProduct(
            tuple(array.T for array in arrays[::-1]), tuple(self._magnons - own for own in charges[::-1])
        )


def _extended(overlap: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Of a block and its next site with the next block of another state."""
    return np.asarray((overlap @ array.reshape(len(array), -1)).reshape(2 * len(overlap), -1))
