"""Vectors of float32 for kernels, with the arithmetic operators. A number as an operand fills every lane.

LLVM's own vectoriser cannot keep a block of sums in registers or transpose, and gives up without a word.
These are portable LLVM vectors of LANES values, or of WIDE for streaming loops. Addresses count elements
from the start of a contiguous array of any shape, and are checked only under NUMBA_BOUNDSCHECK=1.
"""

import math
import operator
import platform
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8  # one register with AVX, two with SSE or NEON
WIDE = 16  # one with AVX-512
HAS_WIDE_REGISTERS = platform.machine() == "x86_64" and bool(binding.get_host_cpu_features().get("avx512f"))
Vector = Any

_INT = ir.IntType(32)
_FLOAT = ir.FloatType()
_FAST = ("fast",)


def padded(count: int, multiple: int = LANES) -> int:
    """`count` rounded up to a multiple."""
    return -(-count // multiple) * multiple


def aligned_arrays(
    *shapes: tuple[int, ...], allocate: Callable[..., np.ndarray] = np.empty
) -> list[np.ndarray]:
    """Float32 arrays that start on cache lines, so that no aligned vector straddles two.

    They share one allocation, which malloc keeps for the next call where it would give several back.
    """
    sizes = [math.prod(shape) for shape in shapes]
    memory = allocate(sum(sizes) + WIDE * len(sizes), np.float32)
    start, arrays = -memory.ctypes.data % 64 // 4, []
    for shape, size in zip(shapes, sizes, strict=True):
        arrays.append(memory[start : start + size].reshape(shape))
        start += padded(size, WIDE)
    return arrays


def aligned_zeros(*shape: int) -> np.ndarray:
    return aligned_arrays(shape, allocate=np.zeros)[0]


class _VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"float32x{lanes}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(_FLOAT, kind.lanes))


def _vector_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _VectorType)), None)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _lanewise(build: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator from `build(builder, *vectors)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _vector_among(*signature.args, signature.return_type).lanes
        vectors = []
        for value, kind in zip(values, signature.args, strict=True):
            if not isinstance(kind, _VectorType):
                number = context.cast(builder, value, kind, types.float32)
                single = builder.insert_element(ir.VectorType(_FLOAT, lanes)(None), number, _INT(0))
                value = _shuffle(builder, single, single, [0] * lanes)
            vectors.append(value)
        return build(builder, *vectors)

    return generate


def _define_operator(functions: tuple[Any, ...], instruction: str) -> None:
    lower = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FAST))
    for function in functions:
        type_callable(function)(lambda _context: lambda left, right: _vector_among(left, right))
        for pair in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
            lower_builtin(function, *pair)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{values[-1].type.count}f32")
    return builder.call(function, values, fastmath=_FAST)


def _pointer(context: Any, builder: Any, signature: Any, values: Any, lanes: int) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    address = context.cast(builder, values[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for end in (address, builder.add(address, address.type(lanes - 1))):
            with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", end, array.nitems)):
                context.call_conv.return_user_exc(builder, IndexError, ("vector is out of bounds",))
    start = builder.gep(array.data, [address], inbounds=True)
    return builder.bitcast(start, ir.VectorType(_FLOAT, lanes).as_pointer())


def _holds_vectors(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _typed_load(array: Any, address: Any, lanes: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # LLVM unrolls vector loops until their addresses spill, at half the speed. This no-op forbids it.
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind"))
        return builder.load(_pointer(context, builder, signature, values, lanes), align=4)

    return (_VectorType(lanes)(array, address), generate) if _holds_vectors(array) else None


@intrinsic
def load(_typing: Any, array: Any, address: Any) -> Any:
    """The LANES values at `address`."""
    return _typed_load(array, address, LANES)


@intrinsic
def load_wide(_typing: Any, array: Any, address: Any) -> Any:
    """The WIDE values at `address`."""
    return _typed_load(array, address, WIDE)


@intrinsic
def load_like(_typing: Any, array: Any, address: Any, like: Any) -> Any:
    """As many values at `address` as the vector `like` has lanes."""
    typed = _typed_load(array, address, like.lanes)
    return typed and (like(array, address, like), typed[1])


@intrinsic
def store(_typing: Any, array: Any, address: Any, value: Any) -> Any:
    """Write a vector of any width at `address`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature, values, value.lanes), align=4)

    return (types.void(array, address, value), generate) if _holds_vectors(array) else None


@intrinsic
def never_inline(_typing: Any) -> Any:
    """Keep the calling subroutine a function, so that its loop has all the registers to itself."""
    return types.void(), lambda _c, builder, _s, _v: builder.function.attributes.add("noinline")


@intrinsic
def splat(_typing: Any, number: Any) -> Any:
    """`number` in each of LANES lanes."""
    return _VectorType(LANES)(number), _lanewise(lambda _builder, value: value)


@intrinsic
def splat_wide(_typing: Any, number: Any) -> Any:
    """`number` in each of WIDE lanes."""
    return _VectorType(WIDE)(number), _lanewise(lambda _builder, value: value)


@intrinsic
def splat_twice_wide(_typing: Any, number: Any) -> Any:
    """`number` in each of twice WIDE lanes."""
    return _VectorType(2 * WIDE)(number), _lanewise(lambda _builder, value: value)


@intrinsic
def sqrt(_typing: Any, value: Any) -> Any:
    return value(value), _lanewise(lambda builder, x: _call(builder, "llvm.sqrt", x.type, x))


def _choose(comparison: str) -> Callable[..., Any]:
    return _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b))


@intrinsic
def maximum(_typing: Any, first: Any, second: Any) -> Any:
    return first(first, second), _choose(">")


@intrinsic
def minimum(_typing: Any, first: Any, second: Any) -> Any:
    return first(first, second), _choose("<")


@intrinsic
def if_below(_typing: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then if value < limit else otherwise`."""
    choose = _lanewise(lambda builder, a, b, *rest: builder.select(builder.fcmp_ordered("<", a, b), *rest))
    return _vector_among(value, limit)(value, limit, then, otherwise), choose


@intrinsic
def total(_typing: Any, value: Any) -> Any:
    """The sum of the lanes."""
    add_up = _lanewise(lambda builder, x: _call(builder, "llvm.vector.reduce.fadd", _FLOAT, _FLOAT(0), x))
    return types.float32(value), add_up


@intrinsic
def lanes_below(_typing: Any, value: Any, limit: Any) -> Any:
    """An integer whose bit `i` is set if lane `i` is below `limit`."""

    def build(builder: Any, vector: Any, bound: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", vector, bound), ir.IntType(value.lanes))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(value, limit), _lanewise(build)


@intrinsic
def lowest_bit(_typing: Any, bits: Any) -> Any:
    """The position of the lowest set bit."""
    return types.int64(types.int64), lambda _c, builder, _s, values: builder.cttz(values[0], cgutils.true_bit)


@intrinsic
def bit_count(_typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda _c, builder, _s, values: builder.ctpop(values[0])


def _sliding(offset: Callable[[int], int]) -> Callable[..., Any]:
    def build(builder: Any, first: Any, second: Any) -> Any:
        start = offset(first.type.count)
        return _shuffle(builder, first, second, list(range(start, start + first.type.count)))

    return _lanewise(build)


@intrinsic
def one_ahead(_typing: Any, value: Any, following: Any) -> Any:
    """What a load one element after `value` would give. Such a load straddles two cache lines."""
    return value(value, following), _sliding(lambda _lanes: 1)


@intrinsic
def one_behind(_typing: Any, preceding: Any, value: Any) -> Any:
    """What a load one element before `value` would give."""
    return value(preceding, value), _sliding(lambda lanes: lanes - 1)


@intrinsic
def transposed(_typing: Any, rows: Any) -> Any:
    """A tuple of LANES vectors of LANES values, with its rows and columns exchanged."""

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
