"""The blend's per-pixel kernels, which blur, prepare the network's inputs and add the weighted bands.

Planes are contiguous float32 with even sides, and edges are padded by repeating them.
"""

import numpy as np

from denoise_cli.methods.lowrank.blend.architecture import (
    GAINS,
    HIGHEST_BAND,
    HIGHEST_INPUT,
    MOST_RESHAPING,
    RESULT_GAIN,
    SPACINGS,
    UNTOUCHED_BAND,
)
from denoise_cli.methods.lowrank.doubling import double_row
from denoise_cli.noise.model import LEVEL_CELL
from denoise_cli.runtime.jit import inlined, kernel
from denoise_cli.runtime.signatures import Floats1, Floats2, Floats3
from denoise_cli.runtime.simd import LANES, WIDE, load, sqrt, store, transposed

_BANDS, _MARGIN = len(SPACINGS), max(SPACINGS)
_LEAST_SIGMA = 1e-20  # This floor keeps the reciprocal of sigma finite.


def inverses_of(sigmas: np.ndarray) -> np.ndarray:
    """Return the reciprocals of the sigmas, with 0 where there is no noise."""
    return (sigmas > 0) / np.maximum(sigmas, np.float32(_LEAST_SIGMA))


def widened_with_inverses(sigmas: np.ndarray) -> np.ndarray:
    """Return the sigmas and their reciprocals as (2, rows, W), repeated for each column of a `LEVEL_CELL`."""
    out = np.empty((2, len(sigmas), LEVEL_CELL * sigmas.shape[1]), np.float32)
    _widen(sigmas.ravel(), *out.reshape(2, -1))
    return out


@kernel
def _widen(cells: Floats1, sigmas: Floats1, inverses: Floats1) -> None:
    for at in range(len(cells)):
        inverse = np.float32(cells[at] > 0) / max(cells[at], np.float32(_LEAST_SIGMA))
        for x in range(LEVEL_CELL):
            sigmas[np.uint64(LEVEL_CELL * at + x)], inverses[np.uint64(LEVEL_CELL * at + x)] = (
                cells[at],
                inverse,
            )


def blurs_of(plane: np.ndarray, count: int) -> np.ndarray:
    """Return (count, H, W) successively wider blurs of the plane, each made from the one before."""
    out, line = (
        np.empty((count, *plane.shape), np.float32),
        np.empty(plane.shape[1] + 2 * _MARGIN, np.float32),
    )
    for spacing, source, target in zip(SPACINGS, (plane, *out), out, strict=False):
        _blur(source, spacing, line, target)
    return out


@kernel
def _blur(plane: Floats2, spacing: int, line: Floats1, out: Floats2) -> None:
    (height, width), two, sixteenth = plane.shape, np.float32(2), np.float32(1 / 16)
    left, middle, right = line[:], line[spacing:], line[2 * spacing :]
    for row in range(height):
        above, own, below = plane[max(row - spacing, 0)], plane[row], plane[min(row + spacing, height - 1)]
        for x in range(width):
            middle[x] = (above[x] + two * own[x] + below[x]) * sixteenth
        for x in range(spacing):
            left[x], middle[width + x] = middle[0], middle[width - 1]
        target = out[row]
        for x in range(width):
            target[x] = left[x] + two * middle[x] + right[x]


@kernel
def over_sigma(noisy: Floats2, result: Floats2, inverses: Floats2, out: Floats2) -> None:
    """Write what the engine removed, divided by sigma, to `out`. `inverses` has one row per row of cells."""
    cell = len(out) // len(inverses)
    for row in range(len(out)):
        before, after, inverse, target = noisy[row], result[row], inverses[row // cell], out[row]
        for x in range(len(target)):
            target[x] = (before[x] - after[x]) * inverse[x]


@inlined
def _compressed(value: np.float32) -> np.float32:
    one = np.float32(1)
    root = np.sqrt(np.sqrt(one + min(abs(value), np.float32(HIGHEST_INPUT))))
    return np.copysign(np.float32(4) * (root - one), value)


@kernel
def fill_inputs(noisy: Floats2, result: Floats2, smooth: Floats2, inverses: Floats2, out: Floats3) -> None:
    """Write one component's (H, W, 2) network inputs to `out`. `smooth` is the result's widest blur."""
    cell, gain = len(out) // len(inverses), np.float32(RESULT_GAIN)
    for row in range(len(out)):
        before, after, blur, inverse, pairs = (
            noisy[row],
            result[row],
            smooth[row],
            inverses[row // cell],
            out[row].flat,
        )
        for x in range(len(inverse)):
            pairs[np.uint64(2 * x)] = _compressed((before[x] - after[x]) * inverse[x])
            pairs[np.uint64(2 * x + 1)] = _compressed(gain * (after[x] - blur[x]) * inverse[x])


def squashed(numbers: np.ndarray) -> np.ndarray:
    """Map the last layer's output into the range -1 to 1, as (luma and chroma, `GAINS`, rows, columns)."""
    out = np.empty((2 * GAINS, *numbers.shape[:2]), np.float32)
    assert numbers.base is not None  # It is a view of an array that has WIDE values in each cell.
    _squash_into_planes(numbers.base, out)
    return out.reshape(2, GAINS, *numbers.shape[:2])


@kernel
def _squash_into_planes(grid: Floats3, out: Floats3) -> None:
    size = out[0].size
    for start in range(0, size, LANES):
        for first in range(0, WIDE, LANES):
            at = start * WIDE + first
            columns = transposed(
                (
                    load(grid, at),
                    load(grid, at + WIDE),
                    load(grid, at + 2 * WIDE),
                    load(grid, at + 3 * WIDE),
                    load(grid, at + 4 * WIDE),
                    load(grid, at + 5 * WIDE),
                    load(grid, at + 6 * WIDE),
                    load(grid, at + 7 * WIDE),
                )
            )
            for index in range(min(LANES, 2 * GAINS - first)):
                values = columns[index]
                store(out, (first + index) * size + start, values / sqrt(values * values + 1))


@inlined
def _limited(band: np.float32, sigma: np.float32) -> np.float32:
    fading = max(np.float32(UNTOUCHED_BAND) * sigma - abs(band), np.float32(0))
    limit = min(np.float32(HIGHEST_BAND) * sigma, fading)
    return min(max(band, -limit), limit)


@kernel
def limit_bands(bands: Floats2, sigmas: Floats1) -> None:
    """Limit (bands, samples) values in place as `add_bands` does, with one sigma a sample, for training."""
    for band in bands:
        for at in range(len(band)):
            band[at] = _limited(band[at], sigmas[at])


@kernel
def add_bands(
    result: Floats2,
    result_blurs: Floats3,
    removed: Floats2,
    removed_blurs: Floats3,
    sigmas: Floats2,
    first_row: int,
    gains: Floats3,
    first_gain_row: int,
    lines: Floats2,
    out: Floats2,
) -> None:
    """Write one component's blended rows to `out`, starting at `first_row` of `result`.

    That row corresponds to `first_gain_row` of the gains once they are enlarged to full size.
    """
    cell, half, sixteenth = len(result) // len(sigmas), np.float32(0.5), np.float32(1 / 16)
    narrow, g, h, zeros, subtracted = lines[0], lines[1], lines[2], lines[3], lines[4]
    for index in range(len(out)):
        row, target = first_row + index, out[index]
        sigma, own = sigmas[row // cell], result[row]
        for x in range(len(target)):
            target[x], subtracted[x] = own[x], 0
        for band in range(_BANDS):
            double_row(gains[band], first_gain_row + index, sixteenth, narrow, g)
            double_row(gains[_BANDS + band], first_gain_row + index, sixteenth, narrow, h)
            fine_e = removed_blurs[band - 1, row] if band else removed[row]
            coarse_e = removed_blurs[band, row] if band < _BANDS - 1 else zeros
            fine_r, coarse_r = result_blurs[band - 1, row] if band else own, result_blurs[band, row]
            for x in range(len(target)):
                subtracted[x] += h[x] * _limited(fine_r[x] - coarse_r[x], sigma[x])
                target[x] += (half + half * g[x]) * (fine_e[x] - coarse_e[x]) * sigma[x]
        for x in range(len(target)):
            most = np.float32(MOST_RESHAPING) * sigma[x]
            target[x] -= min(max(subtracted[x], -most), most)
