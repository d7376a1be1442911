"""The gather and aggregate stages, which move patches between a tile's planes and the patch matrices.

A patch matrix holds LANES groups at once and has the shape (patches, values, LANES): a row for each patch, a
column for each of its values (ordered by channel, row and column), and a vector lane for each group. Unused
rows and columns stay zero.
"""

import numpy as np

from denoise_cli.runtime.jit import inlined, kernel
from denoise_cli.runtime.signatures import Floats1, Floats2, Floats3, Ints2
from denoise_cli.runtime.simd import LANES, Vector, load, splat, store, transposed


@inlined
def _positions(groups: np.ndarray, member: int) -> tuple[int, ...]:
    at = np.uint64(member)
    return (
        *(groups[0, at], groups[1, at], groups[2, at], groups[3, at]),
        *(groups[4, at], groups[5, at], groups[6, at], groups[7, at]),
    )


@kernel
def gather(planes: Floats3, groups: Ints2, patch: int, matrix: Floats3) -> None:
    """Copy patches from the (channels, rows, pitch) `planes` into `matrix`.

    `groups` holds their positions, with the shape (LANES, patches).
    """
    channels, rows, pitch = planes.shape
    for member in range(groups.shape[1]):
        p = _positions(groups, member)
        for channel in range(channels):
            for x in range(0, patch, LANES):
                count = patch - x
                for y in range(patch):
                    at = (channel * rows + y) * pitch + x
                    first = load(planes, at + p[0]), load(planes, at + p[1]), load(planes, at + p[2])
                    second = load(planes, at + p[3]), load(planes, at + p[4]), load(planes, at + p[5])
                    values = transposed((*first, *second, load(planes, at + p[6]), load(planes, at + p[7])))
                    to = (member * matrix.shape[1] + (channel * patch + y) * patch + x) * LANES
                    for column in range(LANES):
                        if column < count:
                            store(matrix, to + column * LANES, values[column])


@kernel
def centre(matrix: Floats3, members: int, scale: Floats1, mean: Floats2) -> None:
    """Subtract each group's mean patch, store it in `mean`, and multiply the rest by the lane's `scale`.

    `mean` is (values, LANES), with the number of values rounded up to an even number.
    """
    row_size = matrix.shape[1] * LANES
    factor = load(scale, 0)
    for at in range(0, len(mean) * LANES, 2 * LANES):
        first = second = splat(0)
        for to in range(at, members * row_size, row_size):
            first, second = first + load(matrix, to), second + load(matrix, to + LANES)
        first, second = first * (1 / members), second * (1 / members)
        store(mean, at, first)
        store(mean, at + LANES, second)
        for to in range(at, members * row_size, row_size):
            store(matrix, to, (load(matrix, to) - first) * factor)
            store(matrix, to + LANES, (load(matrix, to + LANES) - second) * factor)


@inlined
def _restored(
    matrix: np.ndarray, source: int, gain: Vector, mean: np.ndarray, at: int, column: int
) -> Vector:
    return load(matrix, source + column * LANES) * gain + load(mean, at + column * LANES)


@kernel
def aggregate(
    matrix: Floats3,
    scale: Floats1,
    mean: Floats2,
    groups: Ints2,
    window: Floats2,
    sums: Floats3,
) -> None:
    """Undo `centre`, and add the patches to the planes `sums`, weighted by the (patch, pitch) `window`.

    Whole vectors are added. Past the patch's edge they hold the next row's values, which do no harm because
    the window is zero there.
    """
    channels, rows, pitch = sums.shape
    patch = len(window)
    gain = 1 / load(scale, 0)
    for member in range(groups.shape[1]):
        p = _positions(groups, member)
        for channel in range(channels):
            for x in range(0, patch, LANES):
                for y in range(patch):
                    at = ((channel * patch + y) * patch + x) * LANES
                    row = matrix, member * matrix.shape[1] * LANES + at, gain, mean, at
                    first = _restored(*row, 0), _restored(*row, 1), _restored(*row, 2), _restored(*row, 3)
                    second = _restored(*row, 4), _restored(*row, 5), _restored(*row, 6), _restored(*row, 7)
                    values = transposed(first + second)
                    weight, to = load(window, y * window.shape[1] + x), (channel * rows + y) * pitch + x
                    for lane in range(LANES):
                        store(sums, to + p[lane], load(sums, to + p[lane]) + values[lane] * weight)


@kernel
def count_corners(groups: Ints2, corners: Floats1) -> None:
    """Add 1 to the flattened plane `corners` at the top left pixel of each patch."""
    for group in range(len(groups)):
        for member in range(groups.shape[1]):
            corners[np.uint64(groups[group, member])] += 1


@kernel
def normalise(sums: Floats3, corners: Floats1, taper: Floats1, rows: tuple[int, int], line: Floats1) -> None:
    """Divide a range of `rows` of the sums by the total window weight that each pixel received.

    The window is the outer product of `taper` with itself. `line` is scratch space and must start as zeros.
    """
    channels, height, pitch = sums.shape
    margin = len(line) - pitch
    for row in range(*rows):
        for x in range(0, pitch, LANES):
            weight = splat(0)
            for shift in range(min(len(taper), row + 1)):
                weight += load(corners, (row - shift) * pitch + x) * taper[shift]
            store(line, margin + x, weight)
        for x in range(0, pitch, LANES):
            weight = splat(1e-20)  # The padding columns have no weight, and must not divide by zero.
            for shift in range(len(taper)):
                weight += load(line, margin + x - shift) * taper[shift]
            for at in range(row * pitch + x, channels * height * pitch, height * pitch):
                store(sums, at, load(sums, at) / weight)
