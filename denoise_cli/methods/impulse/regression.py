"""Predicting a sample from its neighbours, by a linear rule learnt from similar samples nearby.

For each sample, a weighted least-squares fit over the 12x12 window around it gives a prediction that does
not use the sample itself, and that prediction's variance. Doubtful neighbours count for less.
"""

import numpy as np

from denoise_cli.runtime.jit import kernel, subroutine
from denoise_cli.runtime.pool import Progress, parallel_map

MARGIN = 8
"""The planes need this many samples of padding."""

_SIDE = 16  # a tile is flattened, so that each neighbour of all the examples is one contiguous run
_AREA = _SIDE * _SIDE
_REACH = 7
_CENTRE = _REACH * _SIDE + _REACH
_EXAMPLES = 192
_FIRST = _CENTRE - 5 * _SIDE - 5
_LANES = 64  # systems that are solved side by side, one in each SIMD lane
_CHUNK = 2048
_ZERO, _ONE = np.float32(0), np.float32(1)

_FALLOFF = 40.0  # the squared distance at which an example's weight has fallen by e
_ALIKE = np.float32(80)  # the mean squared difference, in floors, that halves an example's weight
_LEAST_TRUST = np.float32(0.03)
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
            np.zeros((2, (len(channels) + 1) * _AREA), np.float32),
            np.zeros((size + 4, _EXAMPLES), np.float32),
            np.zeros((size + 2, size + 3, _LANES), np.float32),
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
    systems: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
) -> None:
    estimate, doubt, error, width, starts, steps = planes
    tile, doubts, weights = tiles[0], tiles[1], examples[-1]
    size = len(offsets)
    for first in range(0, len(places), _LANES):
        lanes = min(_LANES, len(places) - first)
        for lane in range(lanes):
            for index in range(len(starts)):
                corner = starts[index] + places[first + lane] - _REACH * (width + 1)
                _copy_tile(estimate[corner:], width, tile[index * _AREA :])
                _copy_tile(doubt[corner:], width, doubts[index * _AREA :])
            tile[_CENTRE] = stand_ins[first + lane]
            count = _weigh(tile, doubts, offsets, closeness, noise, weights)
            means[first + lane] = _set_up(tile, doubts, offsets, weights, noise, examples, systems, lane)
            variances[first + lane] = count
            for index in range(size - 1):
                systems[index, index, lane] += _ERROR_PENALTY * error[places[first + lane] + steps[index]]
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


@subroutine
def _copy_tile(source: np.ndarray, width: int, tile: np.ndarray) -> None:
    for row in range(_SIDE):
        start, target = np.uint64(row * width), np.uint64(row * _SIDE)
        for column in range(_SIDE):
            tile[target + np.uint64(column)] = source[start + np.uint64(column)]


@subroutine
def _weigh(
    tile: np.ndarray,
    doubts: np.ndarray,
    offsets: np.ndarray,
    closeness: np.ndarray,
    noise: np.float32,
    weights: np.ndarray,
) -> np.float32:
    """Weigh each example by how near, how trusted and how alike it is. Returns their effective number."""
    for k in range(_EXAMPLES):
        weights[k] = _ZERO
    total = _ZERO
    for index in range(len(offsets) - 1):
        run, own = tile[_FIRST + offsets[index] :], tile[_CENTRE + offsets[index]]
        trust = np.float32(1.2) - doubts[_CENTRE + offsets[index]]
        total += trust
        for k in range(_EXAMPLES):
            weights[k] += trust * (run[k] - own) * (run[k] - own)
    scale, run = _ONE / (total * noise * _ALIKE), doubts[_FIRST:]
    total = squares = _ZERO
    for k in range(_EXAMPLES):
        likeness = _ONE / (_ONE + weights[k] * scale)
        weights[k] = closeness[k] * (_ONE + _LEAST_TRUST - run[k]) * max(likeness, np.float32(1e-15))
        total += weights[k]
    for k in range(_EXAMPLES):
        share = weights[k] / total
        squares += share * share
        weights[k] = np.sqrt(share)
    return _ONE / squares


@subroutine
def _set_up(
    tile: np.ndarray,
    doubts: np.ndarray,
    offsets: np.ndarray,
    roots: np.ndarray,
    noise: np.float32,
    examples: np.ndarray,
    systems: np.ndarray,
    lane: int,
) -> np.float32:
    """Store the examples' covariance, and under it the sample's own neighbours. Returns their mean."""
    size = len(offsets)
    mean = _ZERO
    for index in range(size):
        run, example = tile[_FIRST + offsets[index] :], examples[index]
        mean = _ZERO
        for k in range(_EXAMPLES):
            mean += roots[k] * roots[k] * run[k]
        for k in range(_EXAMPLES):
            example[k] = roots[k] * (run[k] - mean)
        systems[size, index, lane] = tile[_CENTRE + offsets[index]] - mean
    for row in range(0, size, 2):
        u, v = examples[row], examples[row + 1]
        for column in range(0, row + 2, 2):
            p, q = examples[column], examples[column + 1]
            up = uq = vp = vq = _ZERO
            for k in range(_EXAMPLES):
                up += u[k] * p[k]
                uq += u[k] * q[k]
                vp += v[k] * p[k]
                vq += v[k] * q[k]
            systems[row, column, lane], systems[row, column + 1, lane] = up, uq
            if row + 1 < size:
                systems[row + 1, column, lane], systems[row + 1, column + 1, lane] = vp, vq
    for index in range(size - 1):
        doubt = doubts[_CENTRE + offsets[index]]
        systems[index, index, lane] *= _ONE + _DOUBT_PENALTY * doubt
        systems[index, index, lane] += noise
    return mean


@subroutine
def _factor(systems: np.ndarray, size: int, noise: np.float32) -> None:
    """Cholesky in place, in every lane. The extra row is solved on the way."""
    rest = systems[size + 1, 0]
    for column in range(size):
        pivot = systems[column, column]
        for row in range(column, size + 1):
            entry = systems[row, column]
            for lane in range(_LANES):
                rest[lane] = entry[lane]
            for k in range(column):
                left, right = systems[row, k], systems[column, k]
                for lane in range(_LANES):
                    rest[lane] -= left[lane] * right[lane]
            if row == column:
                for lane in range(_LANES):
                    entry[lane] = np.sqrt(max(rest[lane], _ZERO) + np.float32(0.25) * noise)
            else:
                for lane in range(_LANES):
                    entry[lane] = rest[lane] / pivot[lane]
