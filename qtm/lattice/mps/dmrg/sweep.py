"""Two-site sweeps over one real state with a fixed number of down spins.

Two blocks grow from the two ends, each as an orthonormal basis in the block before and one more site. The state is a
matrix between them, and H is H_left + H_right + the one bond that joins them. Every sweep goes from the left to the
right, and then the two sides change places.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qtm.lattice.mps.block_kernels import PLAIN, TRANSPOSED, Matrix
from qtm.lattice.mps.dmrg import block_matrices, sweep_kernels
from qtm.lattice.mps.dmrg.block_matrices import from_the_left, product, zeros
from qtm.lattice.mps.dmrg.couplings import Couplings
from qtm.lattice.mps.dmrg.sweep_kernels import COLUMNS, DGEMM, MOST_STEPS, ROUTINES, ROWS, Lanczos, Pair, Sectors
from qtm.model.tensors import MatrixProduct
from qtm.numerics.threads import checkpoint

# The one state of no sites, as a basis; and a number as a matrix between such states.
_NO_SITES = Sectors(np.empty(0), 0, np.array([[0, 1, 0, 0]]))
_ZERO, _ONE = (Sectors(np.full(1, value), 0, np.array([[0, 1, 1, 0]])) for value in (0.0, 1.0))


class _Side(NamedTuple):
    """A block. With its next site: H, and the overlaps with the blocks of the lower states."""

    basis: Sectors
    energy: Sectors
    overlaps: list[Sectors]


_converted = WeakKeyDictionary[MatrixProduct, tuple[list[Sectors], list[Sectors]]]()


def _from_both_ends(state: MatrixProduct) -> tuple[list[Sectors], list[Sectors]]:
    """Kept as long as the state is, since many starts have the same lower states."""
    assert state.charges is not None
    if state in _converted:
        return _converted[state]
    sites, magnons = list(zip(state.arrays, state.charges, state.charges[1:], strict=False)), state.charges[-1][0]
    forwards = [block_matrices.of_array(*site) for site in sites]
    backwards = [
        block_matrices.of_array(own.T, magnons - after, magnons - before) for own, before, after in sites[::-1]
    ]
    return _converted.setdefault(state, (forwards, backwards))


def _extended(overlap: Sectors, site: Sectors, energy: Sectors) -> Sectors:
    out = zeros(site, ROWS, energy, COLUMNS)
    sweep_kernels.extend_overlap(DGEMM, site, overlap, out)
    return out


def _times(h: Pair, vector: Sectors) -> Sectors:
    image = vector._replace(data=np.empty_like(vector.data))
    sweep_kernels.apply(DGEMM, h, vector, image)
    return image


class Sweeps:
    """lower: states that this one is kept orthogonal to, by lifting them. spread: of their energies."""

    def __init__(
        self, couplings: Couplings, start: MatrixProduct, lower: Sequence[MatrixProduct] = (), spread: float = 0.0
    ) -> None:
        self._couplings, self._length, self._is_mirrored = couplings, len(start), False
        self._magnons, self._lower = start.magnons or 0, [_from_both_ends(own) for own in lower]
        self._lift, self._stuck = math.sqrt(2 * couplings.scale + spread), 0.0
        self._work = Lanczos(np.zeros(1, dtype=np.int64), np.empty(0), *np.empty((5, max(MOST_STEPS**2, len(lower)))))
        self._left: list[_Side] = []
        self._right: list[_Side] = []
        for _ in range(2):
            self._grow(_NO_SITES, _ZERO, [_ONE] * len(lower))
            self._turn()
        (forwards, backwards), overlap = _from_both_ends(start), _ONE
        for site in forwards[:-1]:
            checkpoint()
            overlap = _extended(overlap, site, self._left[-1].energy)
            self._grow_by(basis := block_matrices.row_space(overlap))
            overlap = product(overlap, PLAIN, basis, TRANSPOSED)
        # It is always [right block, left block and site].
        self._centre = product(from_the_left(overlap, self._magnons), TRANSPOSED, backwards[0], PLAIN)
        self._turn()

    def _grow(self, basis: Sectors, energy: Sectors, overlaps: list[Sectors]) -> None:
        x, with_site = len(self._left), block_matrices.zeros_with_site(basis)
        sweep_kernels.extend_energy(DGEMM, basis, energy, *(own[x] for own in self._couplings), with_site)
        lower = [_extended(own, sites[x], with_site) for own, (sites, _) in zip(overlaps, self._lower, strict=True)]
        self._left.append(_Side(basis, with_site, lower))

    def _grow_by(self, basis: Sectors) -> None:
        _, energy, overlaps = self._left[-1]
        energy, *overlaps = (
            product(own, PLAIN, basis, TRANSPOSED) for own in (product(basis, PLAIN, energy, PLAIN), *overlaps)
        )
        self._grow(basis, energy, overlaps)

    def _turn(self) -> None:
        self._left, self._right = self._right, self._left
        self._couplings, self._is_mirrored = self._couplings.mirrored(), not self._is_mirrored
        self._lower = [(backwards, forwards) for forwards, backwards in self._lower]

    def sweep(self, cutoff: float) -> tuple[float, float]:
        """Lower the energy, and give it with the weight that was dropped."""
        total = 0.0
        for _ in range(self._length - 1):
            h, vector = self._pair()
            if len(self._work.basis) < (MOST_STEPS + 1) * len(vector.data):
                self._work = self._work._replace(basis=np.empty(2 * MOST_STEPS * len(vector.data)))
            allowed = cutoff * self._couplings.scale / 100
            sweep_kernels.lower_energy(ROUTINES, h, lifted := self._lifted(vector), allowed, vector, self._work)
            block_matrices.require_success(self._work.status[0])
            basis, dropped = block_matrices.leading_rows(vector, cutoff)
            self._move(h, vector, basis)
            total += dropped
        # Sweeps cannot leave a start that is exactly a lower state. Then it must not pass for a low one.
        lift = float(np.sum((lifted.data.reshape(-1, len(vector.data)) @ vector.data) ** 2))
        self._stuck = lift if lift > self._lift**2 / 2 else 0.0
        return float(vector.data @ _times(h, vector).data) + self._stuck, total

    def measure(self) -> tuple[float, float]:
        """The energy and ‖(H − E)·state‖², in a sweep that leaves the state as it is.

        With nearest neighbours alone, that is the sum over the bonds of the part outside the left block.
        """
        variance = 0.0
        for x in range(self._length - 1):
            (h, vector), basis = self._pair(), block_matrices.row_space(self._centre)
            residual = _times(h, vector)
            energy = float(vector.data @ residual.data / (vector.data @ vector.data))
            outside = residual.data
            outside -= energy * vector.data
            if x < self._length - 2:
                inside = product(residual, PLAIN, basis, TRANSPOSED)
                outside -= product(inside, PLAIN, basis, PLAIN, zeros(vector, ROWS, vector, COLUMNS)).data
            variance += float(outside @ outside)
            self._move(h, vector, basis)
        return energy + self._stuck, variance

    def _pair(self) -> tuple[Pair, Sectors]:
        """Take one more site from the right block. It gives H, and the state between the blocks with their sites."""
        checkpoint()
        x, taken = len(self._left), from_the_left(self._right.pop().basis, self._magnons)
        left, right = self._left[-1].energy, from_the_left(self._right[-1].energy, self._magnons)
        h = Pair(left, right, self._couplings.hop[x], -2 * self._couplings.interaction[x])
        return h, product(taken, TRANSPOSED, self._centre, PLAIN, zeros(right, ROWS, left, COLUMNS))

    def _lifted(self, like: Sectors) -> Matrix:
        rows = np.zeros((len(self._lower), len(like.data)))
        for row, left, right in zip(rows, self._left[-1].overlaps, self._right[-1].overlaps, strict=True):
            product(from_the_left(right, self._magnons), TRANSPOSED, left, PLAIN, like._replace(data=row))
        return Matrix(self._lift * rows.ravel(), 0, *rows.shape, rows.shape[1])

    def _move(self, h: Pair, vector: Sectors, basis: Sectors) -> None:
        """Let the left block grow to this basis. At the end of the chain, turn round."""
        self._grow_by(basis)
        if len(self._right) > 1:
            self._centre = zeros(
                from_the_left(self._right[-1].basis, self._magnons), ROWS, self._left[-1].energy, COLUMNS
            )
            sweep_kernels.move_site(product(vector, PLAIN, basis, TRANSPOSED), h.right, self._centre)
            return
        basis, vector = from_the_left(basis, self._magnons), from_the_left(vector, self._magnons)
        self._centre = product(basis, PLAIN, vector, TRANSPOSED, zeros(basis, ROWS, self._right[0].energy, COLUMNS))
        self._turn()

    @property
    def bond_dimension(self) -> int:
        return max(int(side.basis.table[:, ROWS].sum()) for side in self._right)

    def state(self) -> MatrixProduct:
        """As left isometries, if the last sweep was from site 0 on; and else as right ones."""
        charges = [block_matrices.charges_of(side.basis) for side in self._right]
        arrays = [block_matrices.as_array(side.basis, own) for side, own in zip(self._right[1:], charges, strict=False)]
        # Each state of the block leaves one spin for the last site.
        weights = np.concatenate([own.ravel() for own in block_matrices.matrices(self._centre)[::-1]])
        arrays.append((np.eye(2)[self._magnons - charges[-1]] * weights[:, None] / np.linalg.norm(weights))[:, :, None])
        charges.append(np.array([self._magnons]))
        if self._is_mirrored:
            return MatrixProduct(tuple(arrays), tuple(charges))
        return MatrixProduct(
            tuple(array.T for array in arrays[::-1]), tuple(self._magnons - own for own in charges[::-1])
        )
