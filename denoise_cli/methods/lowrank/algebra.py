"""Linear algebra on LANES small matrices at once, one in each lane.

BLAS spends most of its time on matrices this small in packing and in calls. Here every instruction is a
full vector, in a Cholesky factorisation as much as in a product. A matrix is (rows, columns, LANES), and is
walked with two steps, so that a transpose is free. Sizes are rounded up to BLOCK, over zeros.
"""

from typing import cast

import numpy as np

from denoise_cli.runtime.jit import inlined, plain_int, subroutine
from denoise_cli.runtime.simd import (
    LANES,
    Vector,
    aligned_zeros,
    load,
    maximum,
    never_inline,
    padded,
    splat,
    sqrt,
    store,
)

BLOCK = 4
YES, NO = cast(bool, np.True_), cast(bool, np.False_)  # no literals, for the reason of `plain_int`
Walk = tuple[int, int, int]
"""A matrix within an array: the address of its first entry, and the steps to the next row and column."""


def matrices(rows: int, columns: int) -> np.ndarray:
    """Zeros, with room to overrun a row by a vector of entries. An odd pitch spreads them over the cache."""
    return aligned_zeros(padded(rows, BLOCK), padded(columns, BLOCK) + LANES + 1, LANES)


@inlined
def plain(matrix: np.ndarray) -> Walk:
    return plain_int(0), matrix.shape[1] * LANES, plain_int(LANES)


@inlined
def flipped(walk: Walk) -> Walk:
    return walk[0], walk[2], walk[1]


@inlined
def _entry(walk: Walk, row: int, column: int) -> int:
    return walk[0] + row * walk[1] + column * walk[2]


@inlined
def _dots(a: np.ndarray, a_walk: Walk, b: np.ndarray, b_walk: Walk, count: int) -> tuple[Vector, ...]:
    """The dot products of four rows of `a` with two rows of `b`; eight sums fit any CPU's registers."""
    s00 = s01 = s10 = s11 = s20 = s21 = s30 = s31 = splat(0)
    i, a_row, a_column = a_walk
    j, b_row, b_column = b_walk
    for _ in range(count):
        b0, b1 = load(b, j), load(b, j + b_row)
        a0, a1, a2, a3 = load(a, i), load(a, i + a_row), load(a, i + 2 * a_row), load(a, i + 3 * a_row)
        s00, s01, s10, s11 = s00 + a0 * b0, s01 + a0 * b1, s10 + a1 * b0, s11 + a1 * b1
        s20, s21, s30, s31 = s20 + a2 * b0, s21 + a2 * b1, s30 + a3 * b0, s31 + a3 * b1
        i += a_column
        j += b_column
    return s00, s01, s10, s11, s20, s21, s30, s31


@inlined
def _from(walk: Walk, row: int, column: int) -> Walk:
    return _entry(walk, row, column), walk[1], walk[2]


@inlined
def _put_block(out: np.ndarray, row: int, column: int, sums: tuple[Vector, ...]) -> None:
    at = _entry(plain(out), row, column)
    for index in range(BLOCK):
        store(out, at, sums[2 * index])
        store(out, at + LANES, sums[2 * index + 1])
        at += out.shape[1] * LANES


@subroutine
def multiply(
    a: np.ndarray, b: np.ndarray, b_walk: Walk, out: np.ndarray, sizes: Walk, triangular: bool
) -> None:
    """`out = a b^T`. `sizes` are the rows of `a`, those of `b`, and the columns of both.

    `triangular` says that `b` is zero above its diagonal.
    """
    never_inline()
    for row in range(0, sizes[0], BLOCK):
        for column in range(0, sizes[1], 2):
            count = min(column + 2, sizes[2]) if triangular else sizes[2]
            sums = _dots(a, _from(plain(a), row, 0), b, _from(b_walk, column, 0), count)
            _put_block(out, row, column, sums)


@subroutine
def gram(
    a: np.ndarray, walk: Walk, out: np.ndarray, size: int, count: int, gain: float, triangular: bool
) -> None:
    """`out = gain a a^T` for `size` rows of `count` columns. `triangular`: `a` is zero below its diagonal."""
    never_inline()
    row_size, factor = plain(out)[1], splat(gain)
    for row in range(0, size, BLOCK):
        first = row if triangular else 0
        for column in range(0, row + BLOCK, 2):
            s = _dots(a, _from(walk, row, first), a, _from(walk, column, first), count - first)
            upper = s[0] * factor, s[1] * factor, s[2] * factor, s[3] * factor
            sums = (*upper, s[4] * factor, s[5] * factor, s[6] * factor, s[7] * factor)
            _put_block(out, row, column, sums)
            mirrored = _entry(plain(out), column, row)
            for index in range(BLOCK):
                store(out, mirrored + index * LANES, sums[2 * index])
                store(out, mirrored + row_size + index * LANES, sums[2 * index + 1])


@subroutine
def _eliminate(
    rows: np.ndarray, row: int, first: int, factor: np.ndarray, column: int, pivots: tuple[Vector, ...]
) -> None:
    """Solve `x L^T = rows` for two columns of four rows, whose entries before `first` are zero."""
    walk = plain(rows)
    sums = _dots(rows, _from(walk, row, first), factor, _from(walk, column, first), column - first)
    for index in range(BLOCK):
        at = _entry(walk, row + index, column)
        solved = (load(rows, at) - sums[2 * index]) * pivots[0]
        store(rows, at, solved)
        store(
            rows, at + LANES, (load(rows, at + LANES) - sums[2 * index + 1] - solved * pivots[1]) * pivots[2]
        )


@subroutine
def invert(matrix: np.ndarray, size: int, least: float, gain: float, scratch: np.ndarray) -> None:
    """Replace a symmetric matrix by `gain` times its inverse. Its eigenvalues are at least `least` > 0.

    The steps of the Cholesky factorisation `L L^T` also turn the identity, in `scratch`, into `L^-T`.
    """
    walk = plain(matrix)
    size = -(-size // BLOCK) * BLOCK
    for row in range(size):
        for column in range(row - row % BLOCK, size):
            store(scratch, _entry(walk, row, column), splat(row == column))
    for column in range(0, size, 2):
        corner = column - column % BLOCK
        sums = _dots(matrix, _from(walk, corner, 0), matrix, _from(walk, column, 0), column)
        d00, d10, d11 = (sums[0], sums[2], sums[3]) if corner == column else (sums[4], sums[6], sums[7])
        at, below = _entry(walk, column, column), _entry(walk, column + 1, column)
        first = 1 / sqrt(maximum(load(matrix, at) - d00, least))
        between = (load(matrix, below) - d10) * first
        second = 1 / sqrt(maximum(load(matrix, below + LANES) - d11 - between * between, least))
        for row in range(corner if corner == column else corner + BLOCK, size, BLOCK):
            _eliminate(matrix, row, plain_int(0), matrix, column, (first, between, second))
        for row in range(0, corner + BLOCK, BLOCK):
            _eliminate(scratch, row, row, matrix, column, (first, between, second))
    gram(scratch, walk, matrix, size, size, gain, YES)


@subroutine
def add(out: np.ndarray, other: np.ndarray, size: int) -> None:
    """`out += other`, for square matrices of one shape."""
    never_inline()
    row_size = out.shape[1] * LANES
    for row in range(size):
        for at in range(row * row_size, row * row_size + size * LANES, LANES):
            store(out, at, load(out, at) + load(other, at))


@inlined
def add_to_diagonal(matrix: np.ndarray, size: int, value: Vector) -> None:
    for row in range(size):
        at = row * (matrix.shape[1] + 1) * LANES
        store(matrix, at, load(matrix, at) + value)


@inlined
def trace(matrix: np.ndarray, size: int) -> Vector:
    sums = splat(0)
    for row in range(size):
        sums += load(matrix, row * (matrix.shape[1] + 1) * LANES)
    return sums
