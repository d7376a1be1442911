"""Linear algebra on LANES small matrices at once, one in each vector lane.

On matrices this small, BLAS spends most of its time on packing and call overhead. Here every instruction
works on a full vector, in a Cholesky factorisation as much as in a product. A matrix is (rows, columns,
LANES) and is addressed by a row stride and a column stride, so a transpose costs nothing. Sizes are rounded
up to a multiple of BLOCK, and the padding is zero.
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

BLOCK = 4  # This many rows are processed together, because their sums fit the registers.
# These are the flags of `multiply` and `gram`. With literal True and False, Numba would compile each function
# twice.
TRIANGULAR = SUBTRACT = cast(bool, np.True_)
DENSE = REPLACE = cast(bool, np.False_)
Walk = tuple[int, int, int]
"""A matrix within an array: the offset of its first entry, its row stride and its column stride."""


def matrices(rows: int, columns: int) -> np.ndarray:
    """Return LANES zero matrices, padded so that kernels may overrun by two rows and by LANES columns.

    The pitch is odd, which spreads the rows over the cache's sets.
    """
    return aligned_zeros(padded(rows, BLOCK) + 2, padded(columns, BLOCK) + LANES + 1, LANES)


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
def _dots_4x2(a: np.ndarray, a_walk: Walk, b: np.ndarray, b_walk: Walk, count: int) -> tuple[Vector, ...]:
    """Return the dot products of four rows of `a` with two of `b`. Eight sums fit any CPU's registers."""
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
def _dots_4x3(a: np.ndarray, a_walk: Walk, b: np.ndarray, b_walk: Walk, count: int) -> tuple[Vector, ...]:
    """Like `_dots_4x2`, with three rows of `b`. Eight sums leave the multipliers of some CPUs idle."""
    s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = s30 = s31 = s32 = splat(0)
    i, a_row, a_column = a_walk
    j, b_row, b_column = b_walk
    for _ in range(count):
        b0, b1, b2 = load(b, j), load(b, j + b_row), load(b, j + 2 * b_row)
        each = load(a, i)
        s00, s01, s02 = s00 + each * b0, s01 + each * b1, s02 + each * b2
        each = load(a, i + a_row)
        s10, s11, s12 = s10 + each * b0, s11 + each * b1, s12 + each * b2
        each = load(a, i + 2 * a_row)
        s20, s21, s22 = s20 + each * b0, s21 + each * b1, s22 + each * b2
        each = load(a, i + 3 * a_row)
        s30, s31, s32 = s30 + each * b0, s31 + each * b1, s32 + each * b2
        i += a_column
        j += b_column
    return s00, s01, s02, s10, s11, s12, s20, s21, s22, s30, s31, s32


@inlined
def _submatrix(walk: Walk, row: int, column: int) -> Walk:
    return _entry(walk, row, column), walk[1], walk[2]


@inlined
def _put_block(out: np.ndarray, row: int, column: int, sums: tuple[Vector, ...]) -> None:
    at = _entry(plain(out), row, column)
    for index in range(BLOCK):
        store(out, at, sums[2 * index])
        store(out, at + LANES, sums[2 * index + 1])
        at += out.shape[1] * LANES


@inlined
def _put_three(out: np.ndarray, at: int, sums: tuple[Vector, ...], subtracts: bool) -> None:
    first, second, third = sums
    if subtracts:
        first = load(out, at) - first
        second = load(out, at + LANES) - second
        third = load(out, at + 2 * LANES) - third
    store(out, at, first)
    store(out, at + LANES, second)
    store(out, at + 2 * LANES, third)


@subroutine
def multiply(
    a: np.ndarray,
    b: np.ndarray,
    b_walk: Walk,
    out: np.ndarray,
    sizes: Walk,
    triangular: bool,
    subtracts: bool,
) -> None:
    """Compute `out = a b^T`, or `out -= a b^T` if `subtracts` is set.

    `sizes` holds the number of rows of `a`, of rows of `b`, and of columns of both. `triangular` says that
    `b` is zero above its diagonal.
    """
    never_inline()
    for row in range(0, sizes[0], BLOCK):
        for column in range(0, sizes[1], 3):
            count = min(column + 3, sizes[2]) if triangular else sizes[2]
            sums = _dots_4x3(a, _submatrix(plain(a), row, 0), b, _submatrix(b_walk, column, 0), count)
            at, row_size = _entry(plain(out), row, column), out.shape[1] * LANES
            _put_three(out, at, sums[0:3], subtracts)
            _put_three(out, at + row_size, sums[3:6], subtracts)
            _put_three(out, at + 2 * row_size, sums[6:9], subtracts)
            _put_three(out, at + 3 * row_size, sums[9:12], subtracts)


@subroutine
def gram(
    a: np.ndarray, walk: Walk, out: np.ndarray, size: int, count: int, gain: float, triangular: bool
) -> None:
    """Compute `out = gain a a^T`, where `a` has `size` rows and `count` columns.

    `triangular` says that `a` is zero below its diagonal.
    """
    never_inline()
    row_size, factor = plain(out)[1], splat(gain)
    for row in range(0, size, BLOCK):
        first = row if triangular else 0
        for column in range(0, row + BLOCK, 2):
            s = _dots_4x2(a, _submatrix(walk, row, first), a, _submatrix(walk, column, first), count - first)
            upper = s[0] * factor, s[1] * factor, s[2] * factor, s[3] * factor
            sums = (*upper, s[4] * factor, s[5] * factor, s[6] * factor, s[7] * factor)
            _put_block(out, row, column, sums)
            mirrored = _entry(plain(out), column, row)
            for index in range(BLOCK):
                store(out, mirrored + index * LANES, sums[2 * index])
                store(out, mirrored + row_size + index * LANES, sums[2 * index + 1])


@inlined
def _eliminate(
    given: np.ndarray,
    solved: np.ndarray,
    walk: Walk,
    factor: np.ndarray,
    factor_walk: Walk,
    known: int,
    pivots: tuple[Vector, ...],
) -> None:
    """Solve `x L^T = given` for the next two columns of four rows, given the first `known` columns of `x`.

    The walks start at the relevant rows of `x` and of `L`. `pivots` holds the reciprocal of the first
    diagonal entry of `L`, the entry below it, and the reciprocal of the second diagonal entry.
    """
    sums = _dots_4x2(solved, walk, factor, factor_walk, known)
    _finish_pair(given, solved, _submatrix(walk, 0, known), sums[0:2], pivots)
    _finish_pair(given, solved, _submatrix(walk, 1, known), sums[2:4], pivots)
    _finish_pair(given, solved, _submatrix(walk, 2, known), sums[4:6], pivots)
    _finish_pair(given, solved, _submatrix(walk, 3, known), sums[6:8], pivots)


@inlined
def _finish_pair(
    given: np.ndarray, solved: np.ndarray, walk: Walk, sums: tuple[Vector, ...], pivots: tuple[Vector, ...]
) -> None:
    at, _, step = walk
    first = (load(given, at) - sums[0]) * pivots[0]
    store(solved, at, first)
    store(solved, at + step, (load(given, at + step) - sums[1] - first * pivots[1]) * pivots[2])


@inlined
def _pivots(factor: np.ndarray, column: int) -> tuple[Vector, ...]:
    at, below = _entry(plain(factor), column, column), _entry(plain(factor), column + 1, column)
    return load(factor, at), load(factor, below), load(factor, below + LANES)


@subroutine
def _factorise(matrix: np.ndarray, size: int, least: float) -> None:
    """Compute the Cholesky factor `L` in place, for a matrix whose eigenvalues are at least `least` > 0.

    The diagonal entries are stored as their reciprocals.
    """
    never_inline()
    walk = plain(matrix)
    for column in range(0, size, 2):
        corner, pair = column - column % BLOCK, _submatrix(walk, column, 0)
        sums = _dots_4x2(matrix, _submatrix(walk, corner, 0), matrix, pair, column)
        d00, d10, d11 = (sums[0], sums[2], sums[3]) if corner == column else (sums[4], sums[6], sums[7])
        a00, a10, a11 = _pivots(matrix, column)
        first = 1 / sqrt(maximum(a00 - d00, least))
        between = (a10 - d10) * first
        second = 1 / sqrt(maximum(a11 - d11 - between * between, least))
        for row in range(corner if corner == column else corner + BLOCK, size, BLOCK):
            _eliminate(
                matrix, matrix, _submatrix(walk, row, 0), matrix, pair, column, (first, between, second)
            )
        store(matrix, _entry(walk, column, column), first)
        store(matrix, _entry(walk, column + 1, column), between)
        store(matrix, _entry(walk, column + 1, column + 1), second)


@subroutine
def invert(matrix: np.ndarray, size: int, least: float, gain: float, scratch: np.ndarray) -> None:
    """Replace a symmetric matrix by `gain` times its inverse. Its eigenvalues are at least `least` > 0."""
    never_inline()
    walk = plain(matrix)
    size = -(-size // BLOCK) * BLOCK
    _factorise(matrix, size, least)
    # `scratch` starts as the identity, and elimination turns it into `L^-T`.
    for row in range(size):
        for column in range(row - row % BLOCK, size):
            store(scratch, _entry(walk, row, column), splat(row == column))
    for column in range(0, size, 2):
        for row in range(0, column + 1, BLOCK):
            rows, pair = _submatrix(walk, row, row), _submatrix(walk, column, row)
            _eliminate(scratch, scratch, rows, matrix, pair, column - row, _pivots(matrix, column))
    gram(scratch, walk, matrix, size, size, gain, TRIANGULAR)


@subroutine
def solve(matrix: np.ndarray, size: int, least: float, rows: np.ndarray, count: int, out: np.ndarray) -> None:
    """Compute `out = rows matrix^-1` for `count` rows. The matrix is as for `invert`, and is overwritten."""
    never_inline()
    _factorise(matrix, size, least)
    size += size % 2
    walk, square = plain(rows), plain(matrix)
    backwards = _entry(walk, 0, size - 1), walk[1], -walk[2]
    turned = _entry(square, size - 1, size - 1), -square[2], -square[1]
    for row in range(0, count, BLOCK):
        for column in range(0, size, 2):
            pair = _submatrix(square, column, 0)
            _eliminate(rows, out, _submatrix(walk, row, 0), matrix, pair, column, _pivots(matrix, column))
        # Back substitution repeats this from the last column, with `L` in place of `L^T`.
        for known in range(0, size, 2):
            first, between, second = _pivots(matrix, size - 2 - known)
            pair = _submatrix(turned, known, 0)
            _eliminate(out, out, _submatrix(backwards, row, 0), matrix, pair, known, (second, between, first))


@subroutine
def add(out: np.ndarray, other: np.ndarray, rows: int, columns: int, gain: float) -> None:
    """Compute `out += gain other`, for arrays of the same shape."""
    never_inline()
    row_size, factor = out.shape[1] * LANES, splat(gain)
    for row in range(rows):
        for at in range(row * row_size, row * row_size + columns * LANES, LANES):
            store(out, at, load(out, at) + load(other, at) * factor)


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
