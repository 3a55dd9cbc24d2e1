"""A state or an operator as a product of plain arrays, in which it passes between the user and the methods."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qtm.model.errors import LimitError
from qtm.model.limits import binomial
from qtm.model.superposition import Component
from qtm.numerics.scaled import EPSILON

_MOST_ENTRIES, MOST_SITES = 7e7, 10**6

_DOWNS = np.arange(2)


@dataclass(frozen=True, eq=False)
class MatrixProduct:
    """arrays: for each site, [left bond, state, right bond], with up first.

    charges: for each state of each bond, the down spins to its left; or None if their number is not fixed.
    error: the 2-norm of the error, if it was computed.
    """

    arrays: tuple[np.ndarray, ...]
    charges: tuple[np.ndarray, ...] | None
    error: float = 0.0

    def __len__(self) -> int:
        return len(self.arrays)

    @property
    def magnons(self) -> int | None:
        return None if self.charges is None else int(self.charges[-1][0])

    @property
    def bond_dimension(self) -> int:
        return max(array.shape[0] for array in self.arrays)

    @staticmethod
    def of_vector(vector: np.ndarray) -> MatrixProduct:
        """With 2, 4, 8, … entries in the order of numpy.kron. All arrays but the last are left isometries."""
        has_charges = len(np.unique(np.bitwise_count(np.flatnonzero(vector)))) == 1
        arrays, charges, rest = [], [np.zeros(1, dtype=np.int64)], vector[None] + 0j
        while rest.shape[1] > 1:
            rest, rows = rest.reshape(2 * len(rest), -1), np.add.outer(charges[-1], has_charges * _DOWNS).ravel()
            basis, own = isometry(rest, rows, EPSILON * float(np.linalg.norm(vector)))
            arrays.append(basis.reshape(-1, 2, len(own)))
            charges.append(own)
            rest = basis.conj().T @ rest
        arrays[-1] = arrays[-1] @ rest
        return MatrixProduct(tuple(arrays), tuple(charges) if has_charges else None)

    @staticmethod
    def of_basis_state(is_down: np.ndarray) -> MatrixProduct:
        spins, before = np.eye(2).reshape(2, 1, 2, 1), np.append(0, np.cumsum(is_down))
        return MatrixProduct(tuple(spins[int(down)] for down in is_down), tuple(before[:, None]))

    @staticmethod
    def joined(parts: Sequence[MatrixProduct]) -> MatrixProduct:
        """One after another."""
        arrays, charges = tuple(array for part in parts for array in part.arrays), [np.zeros(1, dtype=np.int64)]
        for part in parts:
            if part.charges is None:
                return MatrixProduct(arrays, None)
            charges += [charges[-1] + own for own in part.charges[1:]]
        return MatrixProduct(arrays, tuple(charges), sum(part.error for part in parts))

    @staticmethod
    def added(parts: Sequence[MatrixProduct], factors: Sequence[complex]) -> MatrixProduct:
        """Their bonds lie side by side."""
        arrays = []
        for own in zip(*(part.arrays for part in parts), strict=True):
            lefts, rights = (np.cumsum([0, *(array.shape[axis] for array in own)]) for axis in (0, 2))
            arrays.append(np.zeros((lefts[-1], 2, rights[-1]), dtype=np.result_type(*own[:2], *factors)))
            for k, array in enumerate(own):
                arrays[-1][lefts[k] : lefts[k + 1], :, rights[k] : rights[k + 1]] = array
        arrays[0] = np.tensordot(factors, arrays[0], 1)[None]
        arrays[-1] = arrays[-1].sum(axis=2, keepdims=True)
        if len({part.magnons for part in parts}) > 1 or parts[0].charges is None:
            return MatrixProduct(tuple(arrays), None)
        charges = [np.concatenate(own) for own in zip(*(part.charges or () for part in parts), strict=True)]
        return MatrixProduct(tuple(arrays), (charges[0][:1], *charges[1:-1], charges[-1][:1]))

    def conjugated(self) -> MatrixProduct:
        return replace(self, arrays=tuple(array.conj() for array in self.arrays))

    def flipped(self) -> MatrixProduct:
        charges = self.charges and tuple(x - own for x, own in enumerate(self.charges))
        return replace(self, arrays=tuple(array[:, ::-1] for array in self.arrays), charges=charges)

    def with_phases(self, angles: np.ndarray) -> MatrixProduct:
        """Times exp(i·angle) for a down spin on each site."""
        phases = np.exp(1j * np.outer(angles, _DOWNS))[:, :, None]
        return replace(self, arrays=tuple(array * own for array, own in zip(self.arrays, phases, strict=True)))

    def spins(self) -> np.ndarray:
        """<σᶻ> of each site, if the arrays are left isometries."""
        density, spins = np.ones((1, 1)), []
        for array in self.arrays[::-1]:
            up, down = (array[:, state] @ density @ array[:, state].conj().T for state in _DOWNS)
            density = up + down
            spins.append(np.trace(up - down).real)
        return np.array(spins[::-1])

    def components(self) -> list[Component]:
        """As a vector in each sector."""
        length, magnons = len(self), self.magnons
        if (
            2.0 ** min(length, 300) if magnons is None else binomial(length, magnons) * self.bond_dimension**0.25
        ) > _MOST_ENTRIES:
            raise LimitError(
                f"as a vector, this state of {length} sites would have more than {_MOST_ENTRIES:.0e} entries"
            )
        # By the down spins to the right, a column for each of their placements.
        tails = {0: np.ones((1, 1), dtype=complex)}
        for x, array in reversed(list(enumerate(self.arrays))):
            counts = (
                range(length - x + 1) if magnons is None else range(max(magnons - x, 0), min(magnons, length - x) + 1)
            )
            tails = {
                k: np.hstack([array[:, s] @ tails[k - s] for s in _DOWNS.tolist() if k - s in tails]) for k in counts
            }
        error = self.error + 2 * EPSILON * math.sqrt(length * self.bond_dimension)
        # Sectors of so little weight are within that error.
        sizes = {k: np.abs(tail).max() for k, tail in tails.items()}
        kept = [k for k, size in sizes.items() if size > 1e-100 * max(sizes.values())]
        # The rounding of like sites adds up in step, and is relative to each sector's own norm.
        share, relative = error / math.sqrt(len(kept)), 8 * EPSILON * length
        return [Component(k, tails[k][0], None, share + relative * float(np.linalg.norm(tails[k]))) for k in kept]


def isometry(matrix: np.ndarray, charges: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns that span those of the matrix down to this singular value, and the charge of each.

    charges: of the rows. Each is taken apart, so that equal singular values cannot mix them.
    """
    columns, labels = [], []
    for charge in np.unique(charges).tolist():
        vectors, values, _ = np.linalg.svd(matrix[charges == charge], full_matrices=False)
        columns.append(np.zeros((len(matrix), np.count_nonzero(values > least)), dtype=matrix.dtype))
        columns[-1][charges == charge] = vectors[:, values > least]
        labels += [charge] * columns[-1].shape[1]
    return np.hstack(columns), np.array(labels, dtype=np.int64)
