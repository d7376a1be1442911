"""Vectors of float32 for kernels. They support arithmetic operators, and a scalar operand fills every lane.

LLVM's own vectoriser cannot keep a block of sums in registers or transpose one, and it fails silently. These
are portable LLVM vectors of LANES values, or of WIDE values for streaming loops. An address counts elements
from the start of a contiguous array of any shape, and is checked only under NUMBA_BOUNDSCHECK=1.

The functions that have no body here work only in compiled code; `intrinsics` generates their instructions.
"""

# mypy: disable-error-code=empty-body

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from denoise_cli.runtime.machine import processor

LANES = 8  # This many values fill one register with AVX, and two with SSE or NEON.
WIDE = 16  # This many values fill one register with AVX-512.
HAS_WIDE_REGISTERS = "+avx512f" in processor().features.split(",")
Vector = Any


def padded(count: int, multiple: int = LANES) -> int:
    """Return `count` rounded up to a multiple of `multiple`."""
    return -(-count // multiple) * multiple


def aligned_arrays(
    *shapes: tuple[int, ...], allocate: Callable[..., np.ndarray] = np.empty
) -> list[np.ndarray]:
    """Return float32 arrays that start on cache lines, so that no aligned vector straddles two lines.

    They share one allocation, because malloc keeps a single block for the next call but would return several
    separate ones to the system.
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
    """Load LANES values from `address`."""


def load_wide(array: np.ndarray, address: int) -> Vector:
    """Load WIDE values from `address`."""


def load_like(array: np.ndarray, address: int, like: Vector) -> Vector:
    """Load as many values from `address` as the vector `like` has lanes."""


def store(array: np.ndarray, address: int, value: Vector) -> None:
    """Write a vector of any width at `address`."""


def never_inline() -> None:
    """Stop the calling subroutine from being inlined, so that its loop can use all the registers."""


def splat(number: Any) -> Vector:
    """Return a vector of LANES copies of `number`."""


def splat_wide(number: Any) -> Vector:
    """Return a vector of WIDE copies of `number`."""


def splat_twice_wide(number: Any) -> Vector:
    """Return a vector of 2 * WIDE copies of `number`."""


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
    """Return `value` shifted by one lane, ending with the first lane of `following`.

    This replaces a load from one element later, which would straddle two cache lines.
    """


def one_behind(preceding: Vector, value: Vector) -> Vector:
    """Return `value` shifted by one lane, starting with the last lane of `preceding`."""


def transposed(rows: tuple[Vector, ...]) -> Any:
    """Return the transpose of a tuple of LANES vectors of LANES values each."""
