"""Generates the LLVM instructions for `simd`'s vectors, `rounds`' counters and a kernel's arrays."""

import operator
from collections.abc import Callable
from functools import wraps
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from denoise_cli.runtime import rounds, simd
from denoise_cli.runtime.signatures import DATA_OFFSET, SHAPE_OFFSET
from denoise_cli.runtime.simd import LANES, WIDE

_INT = ir.IntType(32)
_FLOAT = ir.FloatType()
_FAST = ("fast",)


def _implements(declared: Callable[..., Any]) -> Callable[[Callable[..., Any]], None]:
    """Return a decorator that registers the compiled implementation of the stub `declared`.

    As with Numba's `intrinsic`, the decorated function takes the argument types, and returns a signature and
    a code generator.
    """

    def register(define: Callable[..., Any]) -> None:
        @wraps(define)
        def typer(*kinds: Any) -> Any:
            return (defined := define(*kinds)) and defined[0]

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            result = define(*signature.args)[1](context, builder, signature, values)
            return context.get_dummy_value() if signature.return_type == types.void else result

        type_callable(declared)(lambda _context: typer)
        lower_builtin(declared, types.VarArg(types.Any))(generate)

    return register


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
    """Return a code generator that broadcasts scalar arguments and calls `build(builder, *vectors)`."""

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


def _is_contiguous_float32(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _typed_load(array: Any, address: Any, lanes: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # LLVM would unroll vector loops until their addresses no longer fit in registers, which halves the
        # speed. This empty assembly statement prevents the unrolling.
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind"))
        return builder.load(_pointer(context, builder, signature, values, lanes), align=4)

    return (_VectorType(lanes)(array, address), generate) if _is_contiguous_float32(array) else None


@_implements(simd.load)
def _load(array: Any, address: Any) -> Any:
    return _typed_load(array, address, LANES)


@_implements(simd.load_wide)
def _load_wide(array: Any, address: Any) -> Any:
    return _typed_load(array, address, WIDE)


@_implements(simd.load_like)
def _load_like(array: Any, address: Any, like: Any) -> Any:
    typed = _typed_load(array, address, like.lanes)
    return typed and (like(array, address, like), typed[1])


@_implements(simd.store)
def _store(array: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature, values, value.lanes), align=4)

    return (types.void(array, address, value), generate) if _is_contiguous_float32(array) else None


@_implements(simd.never_inline)
def _never_inline() -> Any:
    return types.void(), lambda _c, builder, _s, _v: builder.function.attributes.add("noinline")


@_implements(simd.splat)
def _splat(number: Any) -> Any:
    return _VectorType(LANES)(number), _lanewise(lambda _builder, value: value)


@_implements(simd.splat_wide)
def _splat_wide(number: Any) -> Any:
    return _VectorType(WIDE)(number), _lanewise(lambda _builder, value: value)


@_implements(simd.splat_twice_wide)
def _splat_twice_wide(number: Any) -> Any:
    return _VectorType(2 * WIDE)(number), _lanewise(lambda _builder, value: value)


@_implements(simd.sqrt)
def _sqrt(value: Any) -> Any:
    return value(value), _lanewise(lambda builder, x: _call(builder, "llvm.sqrt", x.type, x))


def _choose(comparison: str) -> Callable[..., Any]:
    return _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b))


@_implements(simd.maximum)
def _maximum(first: Any, second: Any) -> Any:
    return first(first, second), _choose(">")


@_implements(simd.minimum)
def _minimum(first: Any, second: Any) -> Any:
    return first(first, second), _choose("<")


@_implements(simd.if_below)
def _if_below(value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    choose = _lanewise(lambda builder, a, b, *rest: builder.select(builder.fcmp_ordered("<", a, b), *rest))
    return _vector_among(value, limit)(value, limit, then, otherwise), choose


@_implements(simd.total)
def _total(value: Any) -> Any:
    add_up = _lanewise(lambda builder, x: _call(builder, "llvm.vector.reduce.fadd", _FLOAT, _FLOAT(0), x))
    return types.float32(value), add_up


@_implements(simd.lanes_below)
def _lanes_below(value: Any, limit: Any) -> Any:
    def build(builder: Any, vector: Any, bound: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", vector, bound), ir.IntType(value.lanes))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(value, limit), _lanewise(build)


@_implements(simd.lowest_bit)
def _lowest_bit(bits: Any) -> Any:
    return types.int64(types.int64), lambda _c, builder, _s, values: builder.cttz(values[0], cgutils.true_bit)


@_implements(simd.bit_count)
def _bit_count(bits: Any) -> Any:
    return types.int64(types.int64), lambda _c, builder, _s, values: builder.ctpop(values[0])


def _sliding(offset: Callable[[int], int]) -> Callable[..., Any]:
    def build(builder: Any, first: Any, second: Any) -> Any:
        start = offset(first.type.count)
        return _shuffle(builder, first, second, list(range(start, start + first.type.count)))

    return _lanewise(build)


@_implements(simd.one_ahead)
def _one_ahead(value: Any, following: Any) -> Any:
    return value(value, following), _sliding(lambda _lanes: 1)


@_implements(simd.one_behind)
def _one_behind(preceding: Any, value: Any) -> Any:
    return value(preceding, value), _sliding(lambda lanes: lanes - 1)


@_implements(simd.transposed)
def _transposed(rows: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, values[0])
        # The transpose takes three rounds of shuffles, each of which is a single instruction on x86.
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


def _counter(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


@_implements(rounds.read)
def _read(counters: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, signature, values), "acquire", 8)

    return types.int64(counters, types.int64), generate


@_implements(rounds.replace)
def _replace(counters: Any, index: Any, old: Any, new: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        outcome = builder.cmpxchg(_counter(context, builder, signature, values), *values[2:], "seq_cst")
        return builder.extract_value(outcome, 1)

    return types.boolean(counters, types.int64, types.int64, types.int64), generate


@intrinsic(prefer_literal=True)
def as_array(_typing: Any, numpy_object: Any, axes: Any, dtype: Any) -> Any:
    """Return a C-contiguous view of the numpy array at a pointer, without taking a reference to it."""
    kind = types.Array(dtype.instance_type, axes.literal_value, "C")

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        def field(offset: int, pointer_type: Any) -> Any:
            return builder.load(cgutils.pointer_add(builder, values[0], offset, pointer_type.as_pointer()))

        array, strides = context.make_array(kind)(context, builder), list[Any]()
        array.data = field(DATA_OFFSET, array.data.type)
        array.shape = builder.load(field(SHAPE_OFFSET, array.shape.type.as_pointer()))
        array.itemsize = step = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        count = cgutils.intp_t(1)
        for length in reversed(cgutils.unpack_tuple(builder, array.shape)):
            strides.insert(0, builder.mul(step, count))
            count = builder.mul(count, length)
        array.nitems, array.strides = count, cgutils.pack_array(builder, strides)
        return array._getvalue()

    return kind(numpy_object, axes, dtype), generate
