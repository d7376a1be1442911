"""Prediction of a sample from its neighbours, by a linear model fitted to similar samples nearby.

The 12x12 samples around each sample are its training examples. A weighted least-squares fit to them gives a
prediction that does not use the sample itself, and the variance of that prediction. Neighbours that are
likely to be impulses count for less. LANES samples are fitted at once: a tile has the shape (positions,
LANES), and each lane holds the surroundings of one sample.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from denoise_cli.runtime.jit import inlined, kernel, subroutine
from denoise_cli.runtime.pool import Progress, parallel_map
from denoise_cli.runtime.signatures import Floats1, Floats2, Floats3, Longs1
from denoise_cli.runtime.simd import (
    LANES,
    Vector,
    aligned_zeros,
    load,
    maximum,
    never_inline,
    splat,
    sqrt,
    store,
    transposed,
)

MARGIN = 8
"""The planes need this many samples of padding."""

_SIDE = 2 * LANES
_AREA = _SIDE * _SIDE
_REACH = 7
_CENTRE = (_REACH * _SIDE + _REACH) * LANES
_CHUNK = 4096

# At this squared distance, an example's weight has fallen by a factor of e.
_FALLOFF = 40.0
# This mean squared difference between patches, in units of the squared noise floor, halves the weight.
_ALIKE = 80.0
_LEAST_CONFIDENCE = 0.03
# A suspect neighbour is treated as noisy: this fraction of the local variance, times its doubt, is added.
_DOUBT_PENALTY = 0.25
# The variance of that neighbour's current estimate is added too, times this factor.
_ERROR_PENALTY = 1.0
# This factor scales the increase in the predicted variance that allows for overfitting.
_OVERFIT = 0.5


class _Stencil(NamedTuple):
    """The positions of the examples and of the regression variables within a tile."""

    examples: Longs1  # Their number must be a multiple of four.
    closeness: Floats1  # The spatial weight of each example.
    # These are offsets from an example: its neighbours in its own channel, a cross of five samples in each
    # guide channel, and finally the example itself.
    variables: Longs1


class _Workspace(NamedTuple):
    tile: Floats2
    doubts: Floats2
    weights: Floats2
    means: Floats2
    system: Floats3


@cache
def _stencil(squared_radius: int, guides: int) -> _Stencil:
    window = [(dy, dx) for dy in range(-5, 7) for dx in range(-5, 7)]
    dy, dx = np.transpose(window)
    closeness = np.exp(-(dy**2 + dx**2) / _FALLOFF) * ((dy != 0) | (dx != 0))
    square = [(dy * dy + dx * dx, dy * _SIDE + dx) for dy in range(-2, 3) for dx in range(-2, 3)]
    own = [offset for distance, offset in square if 0 < distance <= squared_radius]
    cross = [offset for distance, offset in square if distance <= 1]
    guided = [guide * _AREA + offset for guide in range(1, guides + 1) for offset in cross]
    return _Stencil(
        _CENTRE + (dy * _SIDE + dx) * LANES,
        closeness.astype(np.float32),
        np.array([*own, *guided, 0]) * LANES,
    )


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
    """Return the predictions and their variances, as (2, N), at flat `places` of the first of `channels`.

    The remaining `channels` are guides, which supply more predictors. `estimate`, its variance `error`, and
    the impulse probability `doubt` are padded (C, H, W) arrays. A sample is also a neighbour of some of its
    own examples, and there its value in `stand_ins` is used instead. Differences below `floor` count as
    noise.
    """
    stencil, width = _stencil(squared_radius, len(channels) - 1), estimate.shape[2]
    size, starts = len(stencil.variables), np.array(channels) * estimate[0].size
    plane, cell = np.divmod((stencil.variables + _CENTRE) // LANES, _AREA)
    steps = starts[plane] + (cell // _SIDE - _REACH) * width + cell % _SIDE - _REACH
    planes = estimate.ravel(), doubt.ravel(), error.ravel(), width, starts, steps
    count = len(places)
    places, stand_ins = (np.pad(each, (0, -count % LANES), "edge") for each in (places, stand_ins))
    outcome = np.empty((2, len(places)), np.float32)

    def work(first: int) -> None:
        part = slice(first, first + _CHUNK)
        space = _Workspace(
            aligned_zeros(len(channels) * _AREA, LANES),
            aligned_zeros(len(channels) * _AREA, LANES),
            aligned_zeros(len(stencil.examples), LANES),
            aligned_zeros(size + 2, LANES),
            aligned_zeros(size + 2, size + 2, LANES),
        )
        noise = np.float32(floor**2)
        _predict(planes, places[part], stand_ins[part], stencil, noise, space, *outcome[:, part])

    parallel_map(work, range(0, len(places), _CHUNK), progress)
    return outcome[:, :count]


@kernel
def _predict(
    planes: tuple[Floats1, Floats1, Floats1, int, Longs1, Longs1],
    places: Longs1,
    stand_ins: Floats1,
    stencil: _Stencil,
    noise: np.float32,
    space: _Workspace,
    predictions: Floats1,
    variances: Floats1,
) -> None:
    estimate, doubt, error, width, starts, steps = planes
    tile, doubts, weights, means, system = space
    size, row_size = len(stencil.variables), system.shape[1] * LANES
    for first in range(0, len(places), LANES):
        lanes, stand_in = places[first : first + LANES], load(stand_ins, first)
        for index in range(len(starts)):
            corner, at = starts[index] - _REACH * (width + 1), index * _AREA * LANES
            _gather(estimate, lanes, corner, width, tile, at)
            _gather(doubt, lanes, corner, width, doubts, at)
        store(tile, _CENTRE, stand_in)
        count = _weight_examples(tile, doubts, stencil, noise, weights)
        level = _subtract_means(tile, stencil, weights)
        _covariances(tile, stencil, weights, means, system)
        # Put the sample's own neighbours in an extra row below the covariance matrix, and regularise its
        # diagonal.
        for index in range(size):
            own, at = _CENTRE + stencil.variables[index], size * row_size + index * LANES
            store(system, at, load(tile, own) - load(means, index * LANES))
            if index < size - 1:
                at = index * (row_size + LANES)
                store(system, at, load(system, at) * (1 + _DOUBT_PENALTY * load(doubts, own)) + noise)
                for lane in range(LANES):
                    system[index, index, lane] += _ERROR_PENALTY * error[lanes[lane] + steps[index]]
        _cholesky(system, size, noise)
        shift = leverage = splat(0)
        for at in range(size * row_size, size * row_size + (size - 1) * LANES, LANES):
            shift += load(system, at - row_size) * load(system, at)
            leverage += load(system, at) * load(system, at)
        deviation = load(system, (size - 1) * (row_size + LANES))
        store(predictions, first, level + load(means, (size - 1) * LANES) + shift)
        store(variances, first, deviation * deviation * (1 + _OVERFIT * (size + leverage) / count))


@subroutine
def _gather(
    source: np.ndarray, lanes: np.ndarray, corner: int, width: int, tile: np.ndarray, to: int
) -> None:
    p0, p1, p2, p3, p4, p5, p6, p7 = lanes
    for row in range(_SIDE):
        for at in range(corner + row * width, corner + row * width + _SIDE, LANES):
            first = load(source, at + p0), load(source, at + p1), load(source, at + p2), load(source, at + p3)
            last = load(source, at + p4), load(source, at + p5), load(source, at + p6), load(source, at + p7)
            for values in transposed(first + last):
                store(tile, to, values)
                to += LANES


@subroutine
def _weight_examples(
    tile: np.ndarray, doubts: np.ndarray, stencil: _Stencil, noise: np.float32, weights: np.ndarray
) -> Vector:
    """Weight each example by its distance, its probability of being clean and the similarity of its patch.

    The weights sum to 1. Returns the effective number of examples.
    """
    never_inline()
    neighbours, sums, confidences = stencil.variables[:-1], splat(0), splat(0)
    for offset in neighbours:
        confidences += 1.2 - load(doubts, _CENTRE + offset)
    halving = confidences * (noise * _ALIKE)
    for first in range(0, len(weights), 4):
        e0, e1, e2, e3 = stencil.examples[first : first + 4]
        d0 = d1 = d2 = d3 = halving
        for offset in neighbours:
            own, confidence = load(tile, _CENTRE + offset), 1.2 - load(doubts, _CENTRE + offset)
            g0, g1 = load(tile, e0 + offset) - own, load(tile, e1 + offset) - own
            g2, g3 = load(tile, e2 + offset) - own, load(tile, e3 + offset) - own
            d0, d1 = d0 + g0 * g0 * confidence, d1 + g1 * g1 * confidence
            d2, d3 = d2 + g2 * g2 * confidence, d3 + g3 * g3 * confidence
        for index, distance in enumerate((d0, d1, d2, d3), first):
            reliability = 1 + _LEAST_CONFIDENCE - load(doubts, stencil.examples[index])
            weight = maximum(halving / distance, 1e-15) * reliability * stencil.closeness[index]
            store(weights, index * LANES, weight)
            sums += weight
    squares, normaliser = splat(0), 1 / sums
    for at in range(0, weights.size, LANES):
        share = load(weights, at) * normaliser
        squares += share * share
        store(weights, at, share)
    return 1 / squares


@subroutine
def _subtract_means(tile: np.ndarray, stencil: _Stencil, weights: np.ndarray) -> Vector:
    """Subtract the examples' weighted mean from each channel, and return the first channel's mean.

    Without this, computing covariances from raw moments would lose precision.
    """
    mean = splat(0)
    for start in range(tile.size - _AREA * LANES, -1, -_AREA * LANES):
        even = odd = splat(0)
        for index in range(0, len(weights), 2):
            even += load(weights, index * LANES) * load(tile, start + stencil.examples[index])
            odd += load(weights, (index + 1) * LANES) * load(tile, start + stencil.examples[index + 1])
        mean = even + odd
        for at in range(start, start + _AREA * LANES, LANES):
            store(tile, at, load(tile, at) - mean)
    return mean


@subroutine
def _covariances(
    tile: np.ndarray, stencil: _Stencil, weights: np.ndarray, means: np.ndarray, system: np.ndarray
) -> None:
    """Write the lower triangle of the examples' weighted covariance matrix to `system`, in 3x3 blocks.

    The last blocks can overrun the matrix, into rows that are unused or are overwritten later.
    """
    never_inline()
    variables, last = stencil.variables, len(stencil.variables) - 1
    for row in range(0, last + 1, 3):
        r0, r1, r2 = variables[row], variables[min(row + 1, last)], variables[min(row + 2, last)]
        s00 = s10 = s11 = s20 = s21 = s22 = m0 = m1 = m2 = splat(0)
        to = 0
        for at in stencil.examples:
            weight, b0, b1, b2 = (
                load(weights, to),
                load(tile, at + r0),
                load(tile, at + r1),
                load(tile, at + r2),
            )
            a0, a1, a2 = b0 * weight, b1 * weight, b2 * weight
            m0, m1, m2, to = m0 + a0, m1 + a1, m2 + a2, to + LANES
            s00, s10, s11 = s00 + a0 * b0, s10 + a1 * b0, s11 + a1 * b1
            s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
        store(means, row * LANES, m0)
        store(means, (row + 1) * LANES, m1)
        store(means, (row + 2) * LANES, m2)
        _put_block(system, means, row, row, ((s00, s10, s20), (s10, s11, s21), (s20, s21, s22)))
        for column in range(0, row, 3):
            c0, c1, c2 = variables[column], variables[column + 1], variables[column + 2]
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = splat(0)
            to = 0
            for at in stencil.examples:
                weight, to = load(weights, to), to + LANES
                a0, a1, a2 = (
                    load(tile, at + r0) * weight,
                    load(tile, at + r1) * weight,
                    load(tile, at + r2) * weight,
                )
                b = load(tile, at + c0)
                s00, s10, s20 = s00 + a0 * b, s10 + a1 * b, s20 + a2 * b
                b = load(tile, at + c1)
                s01, s11, s21 = s01 + a0 * b, s11 + a1 * b, s21 + a2 * b
                b = load(tile, at + c2)
                s02, s12, s22 = s02 + a0 * b, s12 + a1 * b, s22 + a2 * b
            _put_block(system, means, row, column, ((s00, s01, s02), (s10, s11, s12), (s20, s21, s22)))


@inlined
def _put_block(
    system: np.ndarray, means: np.ndarray, row: int, column: int, moments: tuple[tuple[Vector, ...], ...]
) -> None:
    for down in range(3):
        mean, at = load(means, (row + down) * LANES), ((row + down) * system.shape[1] + column) * LANES
        for across in range(3):
            product = mean * load(means, (column + across) * LANES)
            store(system, at + across * LANES, moments[down][across] - product)


@subroutine
def _cholesky(system: np.ndarray, size: int, noise: np.float32) -> None:
    """Compute each lane's Cholesky factor in place, and apply forward substitution to the extra row."""
    row_size = system.shape[1] * LANES
    for column in range(size):
        pivot_row, inverse = column * row_size, splat(0)
        for row in range(column, size + 1):
            at = row * row_size
            rest = load(system, at + column * LANES)
            for k in range(0, column * LANES, LANES):
                rest -= load(system, at + k) * load(system, pivot_row + k)
            if row == column:
                pivot = sqrt(maximum(rest, 0) + np.float32(0.25) * noise)
                inverse = 1 / pivot
                store(system, at + column * LANES, pivot)
            else:
                store(system, at + column * LANES, rest * inverse)
