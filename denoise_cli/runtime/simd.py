"""A vector of eight float32 for kernels, with the arithmetic operators.

LLVM's own vectoriser cannot keep a block of sums in registers or transpose, and gives up without a word.
These are portable LLVM vectors: one register with AVX, two with SSE or NEON. Addresses count elements
from the start of a contiguous array of any shape, and are checked only under NUMBA_BOUNDSCHECK=1.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
Vector = Any

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FAST = ("fast",)


def padded(count: int, multiple: int = LANES) -> int:
    """`count` rounded up to a multiple."""
    return -(-count // multiple) * multiple


def aligned_zeros(*shape: int) -> np.ndarray:
    """A float32 array that starts on a cache line, so that no aligned vector straddles two."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 16, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + size].reshape(shape)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(f"float32x{LANES}")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, LANES), order))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _vector:
        return value
    single = builder.insert_element(_VECTOR(None), context.cast(builder, value, kind, types.float32), _INT(0))
    return _shuffle(builder, single, single, [0] * LANES)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [_as_vector(context, builder, *pair) for pair in zip(values, signature.args, strict=True)]


def _define_operator(operators: tuple[Any, ...], instruction: str) -> None:
    def result_type(left: Any, right: Any) -> Any:
        return _vector if _vector in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_operands(context, builder, signature, values), flags=_FAST)

    for function in operators:
        type_callable(function)(lambda _context: result_type)
        for pair in ((_vector, _vector), (_vector, types.Number), (types.Number, _vector)):
            lower_builtin(function, *pair)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")


def _lanewise(build: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator from `build(builder, *vectors)`; numbers among the arguments fill every lane."""
    return lambda context, builder, *call: build(builder, *_operands(context, builder, *call))


def _call(builder: Any, name: str, result: Any, *values: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values, **flags)


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    address = context.cast(builder, values[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for end in (address, builder.add(address, address.type(LANES - 1))):
            outside = builder.icmp_unsigned(">=", end, array.nitems)
            with cgutils.if_unlikely(builder, outside):
                context.call_conv.return_user_exc(builder, IndexError, ("vector is out of bounds",))
    return builder.bitcast(builder.gep(array.data, [address], inbounds=True), _VECTOR.as_pointer())


def _holds_vectors(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(_typing: Any, array: Any, address: Any) -> Any:
    """The vector at `address`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=4)

    return (_vector(array, address), generate) if _holds_vectors(array) else None


@intrinsic
def store(_typing: Any, array: Any, address: Any, value: Any) -> Any:
    """Write a vector at `address`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature, values), align=4)

    return (types.void(array, address, _vector), generate) if _holds_vectors(array) else None


@intrinsic
def splat(_typing: Any, number: Any) -> Any:
    """`number` in every lane."""
    return _vector(number), _lanewise(lambda _builder, value: value)


@intrinsic
def sqrt(_typing: Any, value: Any) -> Any:
    return _vector(value), _lanewise(lambda builder, x: _call(builder, "llvm.sqrt.v8f32", _VECTOR, x))


def _choose(comparison: str) -> Callable[..., Any]:
    return _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b))


@intrinsic
def maximum(_typing: Any, first: Any, second: Any) -> Any:
    return _vector(first, second), _choose(">")


@intrinsic
def minimum(_typing: Any, first: Any, second: Any) -> Any:
    return _vector(first, second), _choose("<")


@intrinsic
def total(_typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def build(builder: Any, vector: Any) -> Any:
        single = ir.FloatType()
        return _call(builder, "llvm.vector.reduce.fadd.v8f32", single, single(0), vector, fastmath=_FAST)

    return types.float32(value), _lanewise(build)


@intrinsic
def lanes_below(_typing: Any, value: Any, limit: Any) -> Any:
    """An integer whose bit `i` is set if lane `i` is below `limit`."""

    def build(builder: Any, vector: Any, bound: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", vector, bound), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(value, limit), _lanewise(build)


@intrinsic
def lowest_bit(_typing: Any, bits: Any) -> Any:
    """The position of the lowest set bit."""
    return types.int64(types.int64), lambda _c, builder, _s, values: builder.cttz(values[0], cgutils.true_bit)


@intrinsic
def transposed(_typing: Any, rows: Any) -> Any:
    """A tuple of eight vectors, with its rows and columns exchanged."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, values[0])
        # Three rounds of the shuffles that x86 does in one instruction each.
        for distance, order, step in (
            (1, [0, 8, 1, 9, 4, 12, 5, 13], 2),
            (2, [0, 1, 8, 9, 4, 5, 12, 13], 2),
            (4, [0, 1, 2, 3, 8, 9, 10, 11], 4),
        ):
            for low in (index for index in range(LANES) if not index & distance):
                pair = vectors[low], vectors[low + distance]
                vectors[low] = _shuffle(builder, *pair, order)
                vectors[low + distance] = _shuffle(builder, *pair, [lane + step for lane in order])
        return context.make_tuple(builder, rows, [vectors[index] for index in (0, 2, 1, 3, 4, 6, 5, 7)])

    return rows(rows), generate
