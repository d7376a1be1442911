"""Predicting a sample from its neighbours, by a linear rule learnt from similar samples nearby.

For each sample, a weighted least-squares fit over the 12x12 window around it gives a prediction that does
not use the sample itself, and that prediction's variance. Doubtful neighbours count for less.
"""

import numpy as np

from denoise_cli.runtime.jit import inlined, kernel, subroutine
from denoise_cli.runtime.pool import Progress, parallel_map
from denoise_cli.runtime.simd import (
    LANES,
    WIDE,
    Vector,
    aligned_zeros,
    load,
    load_wide,
    maximum,
    never_inline,
    splat,
    sqrt,
    store,
    total,
)

MARGIN = 8
"""The planes need this many samples of padding."""

_SIDE = 16  # a tile is flattened, so that each neighbour of all the examples is one contiguous run
_AREA = _SIDE * _SIDE
_REACH = 7
_CENTRE = _REACH * _SIDE + _REACH
_EXAMPLES = 192
_FIRST = _CENTRE - 5 * _SIDE - 5
_CHUNK = 4096
_ZERO, _ONE = np.float32(0), np.float32(1)

_FALLOFF = 40.0  # the squared distance at which an example's weight has fallen by e
_ALIKE = np.float32(80)  # the mean squared difference, in floors, that halves an example's weight
_LEAST_CONFIDENCE = np.float32(0.03)
_DOUBT_PENALTY = np.float32(0.25)  # a doubted neighbour counts as noisy, by this much of the local variance
_ERROR_PENALTY = np.float32(1)  # and by this much of its estimate's variance
_OVERFIT = np.float32(0.5)


def _closeness() -> np.ndarray:
    rows, columns = np.divmod(np.arange(_FIRST, _FIRST + _EXAMPLES), _SIDE)
    dy, dx = rows - _REACH, columns - _REACH
    inside = (dx >= -5) & (dx <= 6) & ((dy != 0) | (dx != 0))
    return (inside * np.exp(-(dy**2 + dx**2) / _FALLOFF)).astype(np.float32)


def _offsets(squared_radius: int, guides: int) -> np.ndarray:
    """Places in the tile, from the centre: own neighbours, each guide's cross, and last the sample itself."""
    square = [(dy * dy + dx * dx, dy * _SIDE + dx) for dy in range(-2, 3) for dx in range(-2, 3)]
    own = [offset for distance, offset in square if 0 < distance <= squared_radius]
    cross = [offset for distance, offset in square if distance <= 1]
    guided = [guide * _AREA + offset for guide in range(1, guides + 1) for offset in cross]
    return np.array([*own, *guided, 0])


def predict(
    estimate: np.ndarray,
    doubt: np.ndarray,
    error: np.ndarray,
    channels: list[int],
    places: np.ndarray,
    stand_ins: np.ndarray,
    squared_radius: int,
    floor: float,
    progress: Progress,
) -> np.ndarray:
    """The predictions and their variances, as (2, N), at flat `places` of the first of `channels`.

    `estimate`, its variance `error`, and `doubt` (0 to 1) are padded (C, H, W). The other channels guide.
    `stand_ins` replace the samples where these are neighbours of their own examples. Differences below
    `floor` count as noise.
    """
    offsets, closeness = _offsets(squared_radius, len(channels) - 1), _closeness()
    size = len(offsets)
    starts = np.array(channels) * estimate[0].size
    width = estimate.shape[2]
    plane, cell = np.divmod(offsets + _CENTRE, _AREA)
    steps = starts[plane] + (cell // _SIDE - _REACH) * width + cell % _SIDE - _REACH
    outcome = np.empty((2, len(places)), np.float32)

    def work(first: int) -> None:
        part = slice(first, first + _CHUNK)
        _predict(
            (estimate.ravel(), doubt.ravel(), error.ravel(), width, starts, steps),
            places[part],
            stand_ins[part],
            offsets,
            closeness,
            np.float32(floor**2),
            aligned_zeros(2, (len(channels) + 1) * _AREA),
            aligned_zeros(size + 4, _EXAMPLES),
            aligned_zeros(size),
            aligned_zeros(size + 2, size + 3, LANES),
            outcome[0, part],
            outcome[1, part],
        )

    parallel_map(work, range(0, len(places), _CHUNK), progress)
    return outcome


@kernel
def _predict(
    planes: tuple[np.ndarray, np.ndarray, np.ndarray, int, np.ndarray, np.ndarray],
    places: np.ndarray,
    stand_ins: np.ndarray,
    offsets: np.ndarray,
    closeness: np.ndarray,
    noise: np.float32,
    tiles: np.ndarray,
    examples: np.ndarray,
    centres: np.ndarray,
    systems: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
) -> None:
    estimate, doubt, error, width, starts, steps = planes
    tile, doubts, roots = tiles[0], tiles[1], examples[-1]
    size = len(offsets)
    for first in range(0, len(places), LANES):
        lanes = min(LANES, len(places) - first)
        for lane in range(lanes):
            place = places[first + lane]
            for index in range(len(starts)):
                corner = starts[index] + place - _REACH * (width + 1)
                _copy_tile(estimate, corner, width, tile, index * _AREA)
                _copy_tile(doubt, corner, width, doubts, index * _AREA)
            tile[_CENTRE] = stand_ins[first + lane]
            variances[first + lane] = _weigh(tile, doubts, offsets, closeness, noise, roots)
            for index in range(size):
                centres[index] = _centre(tile, _FIRST + offsets[index], roots, examples, index * _EXAMPLES)
            means[first + lane] = centres[size - 1]
            # The examples' covariance, and under it the sample's own neighbours.
            _covariances(examples, size, systems, lane)
            for index in range(size):
                systems[size, index, lane] = tile[_CENTRE + offsets[index]] - centres[index]
            for index in range(size - 1):
                systems[index, index, lane] *= _ONE + _DOUBT_PENALTY * doubts[_CENTRE + offsets[index]]
                systems[index, index, lane] += noise + _ERROR_PENALTY * error[place + steps[index]]
        _factor(systems, size, noise)
        for lane in range(lanes):
            shift = leverage = _ZERO
            for column in range(size - 1):
                shift += systems[size - 1, column, lane] * systems[size, column, lane]
                leverage += systems[size, column, lane] ** 2
            means[first + lane] += shift
            count = variances[first + lane]
            variances[first + lane] = systems[size - 1, size - 1, lane] ** 2 * (
                _ONE + _OVERFIT * (size + leverage) / count
            )


@inlined
def _copy_tile(source: np.ndarray, corner: int, width: int, tile: np.ndarray, at: int) -> None:
    for row in range(_SIDE):
        store(tile, at + row * _SIDE, load_wide(source, corner + row * width))


@subroutine
def _weigh(
    tile: np.ndarray,
    doubts: np.ndarray,
    offsets: np.ndarray,
    closeness: np.ndarray,
    noise: np.float32,
    roots: np.ndarray,
) -> np.float32:
    """Weigh each example by how near, how trusted and how alike it is. Returns their effective number.

    `roots` gets the square roots of weights that sum to 1.
    """
    never_inline()
    sums = squares = splat(0)
    for start in range(0, _EXAMPLES, 4 * LANES):
        d0 = d1 = d2 = d3 = splat(0)
        confidences = _ZERO
        for index in range(len(offsets) - 1):
            offset = offsets[np.uint64(index)]
            own, at = splat(tile[np.uint64(_CENTRE + offset)]), _FIRST + offset + start
            confidence = np.float32(1.2) - doubts[np.uint64(_CENTRE + offset)]
            g0, g1 = load(tile, at) - own, load(tile, at + LANES) - own
            g2, g3 = load(tile, at + 2 * LANES) - own, load(tile, at + 3 * LANES) - own
            d0, d1, d2, d3 = (
                d0 + g0 * g0 * confidence,
                d1 + g1 * g1 * confidence,
                d2 + g2 * g2 * confidence,
                d3 + g3 * g3 * confidence,
            )
            confidences += confidence
        scale, at = _ONE / (confidences * noise * _ALIKE), start
        for distance in (d0, d1, d2, d3):
            likeness = maximum(1 / (1 + distance * scale), 1e-15)
            weight = load(closeness, at) * (_ONE + _LEAST_CONFIDENCE - load(doubts, _FIRST + at)) * likeness
            store(roots, at, weight)
            sums, at = sums + weight, at + LANES
    share_of = _ONE / total(sums)
    for at in range(0, _EXAMPLES, LANES):
        share = load(roots, at) * share_of
        squares += share * share
        store(roots, at, sqrt(share))
    return _ONE / total(squares)


@subroutine
def _centre(tile: np.ndarray, first: int, roots: np.ndarray, examples: np.ndarray, start: int) -> np.float32:
    """Store one neighbour of all the examples, less its mean and weighted. Returns that mean."""
    s0 = s1 = splat(0)
    for at in range(0, _EXAMPLES, 2 * LANES):
        r0, r1 = load(roots, at), load(roots, at + LANES)
        s0, s1 = s0 + r0 * r0 * load(tile, first + at), s1 + r1 * r1 * load(tile, first + at + LANES)
    mean = total(s0 + s1)
    for at in range(0, _EXAMPLES, WIDE):
        store(examples, start + at, load_wide(roots, at) * (load_wide(tile, first + at) - mean))
    return mean


@subroutine
def _covariances(examples: np.ndarray, size: int, systems: np.ndarray, lane: int) -> None:
    """The lower triangle, in blocks of three by three. They overrun `size` into rows that are set later."""
    never_inline()
    for row in range(0, size, 3):
        for column in range(0, row + 1, 3):
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = splat(0)
            apart = (column - row) * _EXAMPLES
            for at in range(row * _EXAMPLES, (row + 1) * _EXAMPLES, LANES):
                a0, a1, a2 = (
                    load(examples, at),
                    load(examples, at + _EXAMPLES),
                    load(examples, at + 2 * _EXAMPLES),
                )
                b = load(examples, at + apart)
                s00, s10, s20 = s00 + a0 * b, s10 + a1 * b, s20 + a2 * b
                b = load(examples, at + apart + _EXAMPLES)
                s01, s11, s21 = s01 + a0 * b, s11 + a1 * b, s21 + a2 * b
                b = load(examples, at + apart + 2 * _EXAMPLES)
                s02, s12, s22 = s02 + a0 * b, s12 + a1 * b, s22 + a2 * b
            _put_three(systems, row, column, lane, (s00, s01, s02))
            _put_three(systems, row + 1, column, lane, (s10, s11, s12))
            _put_three(systems, row + 2, column, lane, (s20, s21, s22))


@inlined
def _put_three(systems: np.ndarray, row: int, column: int, lane: int, sums: tuple[Vector, ...]) -> None:
    for index in range(3):
        systems[np.uint64(row), np.uint64(column + index), np.uint64(lane)] = total(sums[index])


@subroutine
def _factor(systems: np.ndarray, size: int, noise: np.float32) -> None:
    """Cholesky in place, in every lane. The extra row is solved on the way."""
    row_size = systems.shape[1] * LANES
    for column in range(size):
        pivot_row, inverse = column * row_size, splat(0)
        for row in range(column, size + 1):
            at = row * row_size
            rest = load(systems, at + column * LANES)
            for k in range(0, column * LANES, LANES):
                rest -= load(systems, at + k) * load(systems, pivot_row + k)
            if row == column:
                pivot = sqrt(maximum(rest, 0) + np.float32(0.25) * noise)
                inverse = 1 / pivot
                store(systems, at + column * LANES, pivot)
            else:
                store(systems, at + column * LANES, rest * inverse)
