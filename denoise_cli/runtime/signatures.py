"""The types that a kernel declares in its annotations, and how their values are passed to machine code.

A parameter is a number, one of the arrays below, or a tuple or a NamedTuple of those. Arrays are
C-contiguous, and the digit in a name is the number of axes. Machine code receives all the values as one flat
list.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np

Floats1 = Annotated[np.ndarray, np.float32, 1]
Floats2 = Annotated[np.ndarray, np.float32, 2]
Floats3 = Annotated[np.ndarray, np.float32, 3]
Floats4 = Annotated[np.ndarray, np.float32, 4]
Floats5 = Annotated[np.ndarray, np.float32, 5]
Floats6 = Annotated[np.ndarray, np.float32, 6]
Doubles1 = Annotated[np.ndarray, np.float64, 1]
Doubles2 = Annotated[np.ndarray, np.float64, 2]
Ints1 = Annotated[np.ndarray, np.int32, 1]
Ints2 = Annotated[np.ndarray, np.int32, 2]
Ints3 = Annotated[np.ndarray, np.int32, 3]
Ints4 = Annotated[np.ndarray, np.int32, 4]
Longs1 = Annotated[np.ndarray, np.int64, 1]
Longs2 = Annotated[np.ndarray, np.int64, 2]
Bytes1 = Annotated[np.ndarray, np.uint8, 1]
Bytes3 = Annotated[np.ndarray, np.uint8, 3]
Flags2 = Annotated[np.ndarray, np.bool_, 2]

# These are the offsets of an array's `data` and `dimensions` in numpy's C struct. Machine code reads them
# directly, because passing them through ctypes costs 20 microseconds a call, a tenth more time for `auto`.
DATA_OFFSET = object.__basicsize__
SHAPE_OFFSET = DATA_OFFSET + 2 * ctypes.sizeof(ctypes.c_void_p)

_NUMBERS = {int: ctypes.c_int64, float: ctypes.c_double, np.float32: ctypes.c_float, bool: ctypes.c_uint8}


class Mismatch(TypeError):
    """An argument is not of the declared type."""


class Array(NamedTuple):
    dtype: np.dtype
    axes: int


class Group(NamedTuple):
    """A tuple parameter. `kind` is `tuple` itself or a NamedTuple class."""

    kind: type
    members: tuple["Parameter", ...]


Parameter = Array | Group | type


class Signature(NamedTuple):
    parameters: tuple[Parameter, ...]
    returns: Parameter | None
    """A number or a tuple of numbers. They are returned as doubles, in an array that is passed last."""

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "Signature":
        hints = get_type_hints(function, include_extras=True)
        returns = hints.pop("return")
        return cls(
            tuple(map(_parameter, hints.values())), None if returns is type(None) else _parameter(returns)
        )

    @property
    def results(self) -> tuple[Any, ...]:
        return (
            self.returns.members if isinstance(self.returns, Group) else (self.returns,) * bool(self.returns)
        )

    def c_types(self) -> list[Any]:
        return [*_c_types(self.parameters), *[ctypes.py_object] * bool(self.returns)]


def flatten(parameters: Sequence[Parameter], values: Sequence[Any], flat: list[Any]) -> None:
    """Append the machine code's arguments to `flat`. Arrays are checked here, because the code does not."""
    for parameter, value in zip(parameters, values, strict=True):
        if type(parameter) is Array:
            is_declared = isinstance(value, np.ndarray) and (value.dtype, value.ndim) == parameter
            if not (is_declared and value.flags.c_contiguous):
                raise Mismatch(
                    f"an argument that is no contiguous {parameter.dtype} of {parameter.axes} axes"
                )
            flat.append(value)
        elif type(parameter) is Group:
            flatten(parameter.members, value, flat)
        else:
            flat.append(bool(value) if parameter is bool else value)


@cache
def check_array_layout() -> None:
    """Raise unless this Python and this numpy keep an array's fields where machine code looks for them."""
    probe = np.empty((3, 5))
    data, shape = (ctypes.c_void_p.from_address(id(probe) + at).value for at in (DATA_OFFSET, SHAPE_OFFSET))
    if data != probe.ctypes.data or not shape or tuple((ctypes.c_ssize_t * 2).from_address(shape)) != (3, 5):
        raise TypeError("numpy's arrays are laid out in another way")


def _parameter(hint: Any) -> Parameter:
    if get_origin(hint) is Annotated:
        _, dtype, axes = get_args(hint)
        return Array(np.dtype(dtype), axes)
    if get_origin(hint) is tuple:
        return Group(tuple, tuple(map(_parameter, get_args(hint))))
    if hint in _NUMBERS:
        return hint
    if hasattr(hint, "_fields"):
        return Group(hint, tuple(map(_parameter, get_type_hints(hint, include_extras=True).values())))
    raise TypeError(f"a kernel cannot take {hint}: declare it with the types of runtime.signatures")


def _c_types(parameters: Sequence[Parameter]) -> Iterator[Any]:
    for parameter in parameters:
        if isinstance(parameter, Array):
            yield ctypes.py_object
        elif isinstance(parameter, Group):
            yield from _c_types(parameter.members)
        else:
            yield _NUMBERS[parameter]
