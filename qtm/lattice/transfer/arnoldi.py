"""Arnoldi's projection of a product of columns, for its high powers and for its largest eigenvalue."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qtm.lattice.transfer.columns import ColumnArrays, Vector

# The columns in one step, at least. More of them separate the eigenvalues, which saves vectors.
STRIDE = 8
# Of an image against the first one, as a power of two. The squares of the entries stay within the range of doubles.
_LARGEST_SHIFT = 500


class Projection(NamedTuple):
    """On k orthonormal vectors, the product is 2**unit times a k × k matrix.

    remainder: the norm of what the last image has outside of them, in the same unit.
    """

    basis: list[np.ndarray]
    matrix: np.ndarray
    remainder: float
    unit: int


def projections(work: ColumnArrays, step: np.ndarray, downs: int, start: np.ndarray, most: int) -> Iterator[Projection]:
    """For k = 1 … most, from a start of norm 1. step: the letters of the product."""
    basis, hessenberg, unit = [start], np.zeros((most + 1, most), dtype=complex), 0
    for k in range(1, most + 1):
        image = work.apply(step, downs, Vector(basis[-1]))
        unit = image.exponent if k == 1 else unit
        scale = 2.0 ** max(min(image.exponent - unit, _LARGEST_SHIFT), -_LARGEST_SHIFT)
        hessenberg[:k, k - 1] = image.project_out(basis) * scale
        hessenberg[k, k - 1] = remainder = image.normalise() * scale
        yield Projection(basis[:k], hessenberg[:k, :k], remainder, unit)
        basis.append(image.entries)
