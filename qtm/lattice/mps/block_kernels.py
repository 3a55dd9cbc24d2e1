"""How a tensor is stored in blocks of fixed magnetisation, and the product of two blocks by BLAS."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from qtm.numerics.jit import inlined, kernel

UP, DOWN = 0, 1
# A site is the table of the charges of its states. They ascend from 0, and in reverse they are those of flipped spins.
# An operator's states are |↑><↓|, |↑><↑|, |↓><↓| and |↓><↑|, and its charge is the ket's less the bra's, plus 1.
SPIN, OPERATOR = np.array([0, 1]), np.array([0, 1, 1, 2])
PLAIN, TRANSPOSED, ADJOINT = (ord(letter) for letter in "NTC")
# Kernels take this as an argument: it differs between processes, so it must stay out of their cache.
ZGEMM = get_cython_function_address("scipy.linalg.cython_blas", "zgemm")


class Site(NamedTuple):
    """The tensor of one site. The sectors of a bond are numbered by the charge to its left, from any origin.

    left, right: the dimension of each sector of the two bonds. Left sector i and state s lead to right sector
    i + charges[s] + offset. data: for each left sector in turn, a matrix whose columns are those of each state in turn.
    """

    data: np.ndarray
    left: np.ndarray
    right: np.ndarray
    offset: int
    charges: np.ndarray


class Matrix(NamedTuple):
    """A view, row by row: the entry (r, c) is data[start + r·stride + c]."""

    data: np.ndarray
    start: int
    rows: int
    columns: int
    stride: int


@inlined
def dimension(bond: np.ndarray, sector: int) -> int:
    return bond[sector] if 0 <= sector < len(bond) else 0


@inlined
def width(bond: np.ndarray, sector: int, charges: np.ndarray, states: int) -> int:
    """The dimension of a bond joined with the first so many states of a site."""
    total = 0
    for state in range(states):
        total += dimension(bond, sector + charges[state])
    return total


@inlined
def pair_dimension(bond: np.ndarray, sector: int, charges: np.ndarray) -> int:
    return width(bond, sector, charges, len(charges))


@inlined
def columns_of(matrix: Matrix, first: int, count: int) -> Matrix:
    return Matrix(matrix.data, matrix.start + first, matrix.rows, count, matrix.stride)


@inlined
def rows_of(matrix: Matrix, first: int, count: int) -> Matrix:
    return Matrix(matrix.data, matrix.start + first * matrix.stride, count, matrix.columns, matrix.stride)


@kernel
def block_start(site: Site, sector: int) -> int:
    """Past the last sector, this is the size of the tensor."""
    start = 0
    for earlier in range(min(sector, len(site.left))):
        start += site.left[earlier] * pair_dimension(site.right, earlier + site.offset, site.charges)
    return start


@inlined
def block(site: Site, sector: int) -> Matrix:
    """The matrix of a left sector, with all states."""
    columns = pair_dimension(site.right, sector + site.offset, site.charges)
    return Matrix(site.data, block_start(site, sector), dimension(site.left, sector), columns, columns)


@inlined
def state_block(site: Site, sector: int, state: int) -> Matrix:
    first = width(site.right, sector + site.offset, site.charges, state)
    return columns_of(block(site, sector), first, dimension(site.right, sector + site.offset + site.charges[state]))


@intrinsic
def call_by_reference(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a Fortran routine. A Matrix is passed as its first entry.

    An integer is passed in 64 bits, low bytes first. So a BLAS with 32-bit integers reads the same number.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, args[1]), strict=True):
            if isinstance(kind, types.BaseNamedTuple):
                data, start = cgutils.unpack_tuple(builder, value)[:2]
                pointer = builder.gep(context.make_array(kind[0])(context, builder, data).data, [start])
            elif isinstance(kind, types.Integer) and kind.bitwidth == 32:
                pointer = cgutils.alloca_once_value(builder, builder.sext(value, ir.IntType(64)))
            else:
                pointer = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(builder.inttoptr(args[0], routine.as_pointer()), pointers)

    return types.void(types.intp, arguments), emit


@inlined
def multiply(zgemm: int, a: Matrix, form_a: int, b: Matrix, form_b: int, out: Matrix, factor: complex = 1 + 0j) -> None:
    """out += factor·a·b, with each of a and b PLAIN, TRANSPOSED or ADJOINT."""
    inner = a.columns if form_a == PLAIN else a.rows
    if inner and out.rows and out.columns:
        # Fortran reads each matrix as its transpose, so the factors change places.
        shape = (np.uint8(form_b), np.uint8(form_a), out.columns, out.rows, inner)
        call_by_reference(zgemm, (*shape, factor, b, b.stride, a, a.stride, 1 + 0j, out, out.stride))


@inlined
def clear(data: np.ndarray, start: int, count: int) -> None:
    part = data[start : start + count]
    for index in range(count):
        part[index] = 0


@kernel
def copy(source: Matrix, factor: float, target: Matrix) -> None:
    """target = factor·source."""
    for row in range(source.rows):
        old, new = source.data[source.start + row * source.stride :], target.data[target.start + row * target.stride :]
        for column in range(source.columns):
            new[column] = complex(factor * old[column].real, factor * old[column].imag)
