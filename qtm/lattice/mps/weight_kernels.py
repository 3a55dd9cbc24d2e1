"""The weight of a bond: an upper triangular R for each sector, such that R†R is the density matrix on that bond."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numba.extending import get_cython_function_address

from qtm.lattice.mps.block_kernels import PLAIN, Matrix, Site, block, call_by_reference, state_block
from qtm.numerics.jit import inlined, kernel

_RIGHT, _LOWER = ord("R"), ord("L")

# Of the diagonal, so that rounding leaves a density matrix positive.
_LIFT = 1 + 1e-14


class Routines(NamedTuple):
    multiply: int
    solve: int
    square: int
    cholesky: int


_blas, _lapack = (partial(get_cython_function_address, f"scipy.linalg.cython_{name}") for name in ("blas", "lapack"))
ROUTINES = Routines(_blas("ztrmm"), _blas("ztrsm"), _blas("zherk"), _lapack("zpotrf"))


@inlined
def _of_sector(weight: np.ndarray, bond: np.ndarray, sector: int) -> Matrix:
    start = 0
    for size in bond[:sector]:
        start += size * size
    return Matrix(weight, start, bond[sector], bond[sector], bond[sector])


@kernel
def apply_weight(routine: int, weight: np.ndarray, site: Site) -> None:
    """In place, from the left: R by the routine `multiply`, or its inverse by `solve`."""
    for sector in range(len(site.left)):
        x, r = block(site, sector), _of_sector(weight, site.left, sector)
        if x.rows and x.columns:
            # Fortran reads each matrix as its transpose.
            form = (np.uint8(_RIGHT), np.uint8(_LOWER), np.uint8(PLAIN), np.uint8(PLAIN))
            call_by_reference(routine, (*form, x.columns, x.rows, 1 + 0j, r, r.stride, x, x.stride))


@kernel
def right_weight(routines: Routines, centre: Site, weight: np.ndarray) -> bool:
    """That of the bond right of a centre. `weight` starts at zero. False if the density matrix is singular."""
    for sector in range(len(centre.left)):
        for state in range(len(centre.charges)):
            x = state_block(centre, sector, state)
            if x.rows and x.columns:
                r = _of_sector(weight, centre.right, sector + centre.offset + centre.charges[state])
                form = (np.uint8(_LOWER), np.uint8(PLAIN), x.columns, x.rows)
                call_by_reference(routines.square, (*form, 1.0, x, x.stride, 1.0, r, r.stride))
    for sector in range(len(centre.right)):
        r = _of_sector(weight, centre.right, sector)
        for k in range(r.rows):
            weight[r.start + k * (r.stride + 1)] *= _LIFT
        if r.rows:
            call_by_reference(routines.cholesky, (np.uint8(_LOWER), r.rows, r, r.stride, 0))
        for k in range(r.rows):
            # LAPACK leaves the pivot at which it stopped.
            if not weight[r.start + k * (r.stride + 1)].real > 0:
                return False
    return True
