"""A Numba type for eight doubles, so that kernels are vectorised by construction.

LLVM maps it to one AVX-512 register, or to several narrower ones. No operation is reordered or fused behind the
caller's back, which double-double arithmetic depends on. The functions here work only inside kernels.
"""

import ctypes
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
Vector: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INT = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="qtm.float64x8")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def aligned_zeros(size: int) -> np.ndarray:
    """Doubles that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(size + LANES)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(spare.data)) % (8 * LANES) // 8
    return spare[start : start + size]


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), _DOUBLES.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, LANES), lanes))


def _call(builder: Any, name: str, args: Any) -> Any:
    signature = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(args))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v8f64"), args)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Eight doubles of a contiguous array, from a flat index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8, typ=_DOUBLES)

    return _vector(array, index), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, index, value), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring a cache line into the second level. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(2), _INT(1)])

    return types.void(array, index), emit


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """The same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double = context.cast(builder, args[0], signature.args[0], types.float64)
        first = builder.insert_element(ir.Constant(_DOUBLES, None), double, _INT(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _vector(number), emit


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded once."""
    return _vector(a, b, c), lambda context, builder, signature, args: _call(builder, "fma", args)


@intrinsic
def absolute(typing: Any, a: Any) -> Any:
    return _vector(a), lambda context, builder, signature, args: _call(builder, "fabs", args)


@intrinsic
def square_root(typing: Any, a: Any) -> Any:
    return _vector(a), lambda context, builder, signature, args: _call(builder, "sqrt", args)


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane: `then` if a < b, else `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return _vector(a, b, then, otherwise), emit


@intrinsic
def swapped_pairs(typing: Any, a: Any) -> Any:
    """Of four complex numbers, with their real and imaginary parts exchanged."""
    lanes = [lane ^ 1 for lane in range(LANES)]
    return _vector(a), lambda context, builder, signature, args: _shuffle(builder, args[0], args[0], lanes)


@intrinsic
def lane_sum(typing: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = args[0]
        for step in (4, 2, 1):
            total = builder.fadd(total, _shuffle(builder, total, total, [lane ^ step for lane in range(LANES)]))
        return builder.extract_element(total, _INT(0))

    return types.float64(a), emit


@intrinsic
def transpose(typing: Any, rows: Any) -> Any:
    """The columns of a tuple of eight vectors."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        tile = cgutils.unpack_tuple(builder, args[0])
        for step in (1, 2, 4):
            upper = [LANES + lane - step if lane & step else lane for lane in range(LANES)]
            lower = [LANES + lane if lane & step else lane + step for lane in range(LANES)]
            tile = [
                _shuffle(builder, tile[row & ~step], tile[row | step], lower if row & step else upper)
                for row in range(LANES)
            ]
        return context.make_tuple(builder, signature.return_type, tile)

    return rows(rows), emit


@intrinsic
def load_rows(typing: Any, array: Any, index: Any, stride: Any) -> Any:
    """A tuple of eight vectors that lie `stride` doubles apart."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = [builder.load(row, align=8, typ=_DOUBLES) for row in _row_addresses(context, builder, signature, args)]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(_vector, LANES)(array, types.intp, types.intp), emit


@intrinsic
def store_rows(typing: Any, array: Any, index: Any, stride: Any, rows: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = _row_addresses(context, builder, signature, args)
        for address, row in zip(addresses, cgutils.unpack_tuple(builder, args[3]), strict=True):
            builder.store(row, address, align=8)

    return types.void(array, types.intp, types.intp, rows), emit


def _row_addresses(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    array, start, stride = args[:3]
    indices = [builder.add(start, builder.mul(stride, stride.type(row))) for row in range(LANES)]
    return [_address(context, builder, signature, (array, index)) for index in indices]


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _vector(a, b), lambda context, builder, signature, args: getattr(builder, instruction)(*args)

    @overload(operation, jit_options={"forceinline": True})
    def for_vectors(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return apply(a, b)

        return implementation if a == _vector and b == _vector else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def negated(typing: Any, a: Any) -> Any:
    return _vector(a), lambda context, builder, signature, args: builder.fneg(args[0])
