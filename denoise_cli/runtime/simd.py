"""Vectors of float32 for kernels, with the arithmetic operators. A number as an operand fills every lane.

LLVM's own vectoriser cannot keep a block of sums in registers or transpose, and gives up without a word.
These are portable LLVM vectors of LANES values, or of WIDE for streaming loops. Addresses count elements
from the start of a contiguous array of any shape, and are checked only under NUMBA_BOUNDSCHECK=1.

The functions that have no body here work only in compiled code; `intrinsics` generates their instructions.
"""

# mypy: disable-error-code=empty-body

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from denoise_cli.runtime.machine import processor

LANES = 8  # one register with AVX, two with SSE or NEON
WIDE = 16  # one with AVX-512
HAS_WIDE_REGISTERS = "+avx512f" in processor().features.split(",")
Vector = Any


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


def load(array: np.ndarray, address: int) -> Vector:
    """The LANES values at `address`."""


def load_wide(array: np.ndarray, address: int) -> Vector:
    """The WIDE values at `address`."""


def load_like(array: np.ndarray, address: int, like: Vector) -> Vector:
    """As many values at `address` as the vector `like` has lanes."""


def store(array: np.ndarray, address: int, value: Vector) -> None:
    """Write a vector of any width at `address`."""


def never_inline() -> None:
    """Keep the calling subroutine a function, so that its loop has all the registers to itself."""


def splat(number: Any) -> Vector:
    """`number` in each of LANES lanes."""


def splat_wide(number: Any) -> Vector:
    """`number` in each of WIDE lanes."""


def splat_twice_wide(number: Any) -> Vector:
    """`number` in each of twice WIDE lanes."""


def sqrt(value: Vector) -> Vector:
    """The square root of each lane."""


def maximum(first: Vector, second: Vector) -> Vector:
    """The larger value in each lane."""


def minimum(first: Vector, second: Vector) -> Vector:
    """The smaller value in each lane."""


def if_below(value: Vector, limit: Vector, then: Vector, otherwise: Vector) -> Vector:
    """Lane by lane, `then if value < limit else otherwise`."""


def total(value: Vector) -> Any:
    """The sum of the lanes."""


def lanes_below(value: Vector, limit: Vector) -> int:
    """An integer whose bit `i` is set if lane `i` is below `limit`."""


def lowest_bit(bits: int) -> int:
    """The position of the lowest set bit."""


def bit_count(bits: int) -> int:
    """The number of set bits."""


def one_ahead(value: Vector, following: Vector) -> Vector:
    """What a load one element after `value` would give. Such a load straddles two cache lines."""


def one_behind(preceding: Vector, value: Vector) -> Vector:
    """What a load one element before `value` would give."""


def transposed(rows: tuple[Vector, ...]) -> Any:
    """A tuple of LANES vectors of LANES values, with its rows and columns exchanged."""
