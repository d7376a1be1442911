"""The guard after the filter: what was removed, and cannot be noise of the model, goes back.

A star or a full stop has no look-alikes to form a group with, so the filter takes it for noise. But it then
stands out of what was removed, as noise never would. So does an area that lost far more power than its
noise has.
"""

import numpy as np

from denoise_cli.noise.model import LEVEL_CELL, NoiseModel
from denoise_cli.pixels.blur import blurred, gaussian_taps
from denoise_cli.pixels.resample import cell_means, doubled, enlarged
from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.simd import LANES, load, padded, splat, store

_WIDTHS = 0.7, 1.4  # of the spots looked for, in pixels
_DOUBT, _CERTAINTY = 3.7, 5.0  # in deviations: where putting back starts, and where it is complete
_TAIL_SHARE, _GAUSSIAN_TAIL = 0.003, 2.97  # that share of Gaussian noise lies beyond so many deviations
_LONGEST_TAIL = 1.6
_FEATHER = 0.6
_MOST_POWER, _AREA = 1.35, 1.0  # of what was removed over the noise's, and the width of its blur, in cells


def guarded(change: np.ndarray, model: NoiseModel, levels: np.ndarray) -> np.ndarray:
    """Shrink, in place, the filter's (C, H, W) change of the model's components. `levels` is by cell."""

    def guard(component: int) -> None:
        removed, cells = change[component], np.maximum(levels[component], np.float32(1e-3))
        evened = removed / (enlarged(cells, LEVEL_CELL, removed.shape) if np.ptp(cells) else cells[0, 0])
        removed *= 1 - _spots(evened, model, component)
        power = cell_means(evened * evened, 2 * LEVEL_CELL) / np.float32(
            model.filtered_sigmas(np.ones(1))[component] ** 2
        )
        kept = _MOST_POWER / np.maximum(blurred(power, _AREA), _MOST_POWER)
        if kept.min() < 1:
            removed *= enlarged(doubled(kept), LEVEL_CELL, removed.shape)

    parallel_map(guard, range(len(change)))
    return change


def _spots(removed: np.ndarray, model: NoiseModel, component: int) -> np.ndarray:
    """How surely each pixel is part of a spot, from 0 to 1."""
    heights = np.zeros_like(removed)
    for width in _WIDTHS:
        taps = gaussian_taps(width)
        blur, usual = np.abs(_filtered(removed, taps)), model.filtered_sigmas(taps)[component]
        # Real noise has longer tails than Gaussian noise, and what was removed shows how long.
        step = 3 + max(removed.shape) // 256
        tail = np.quantile(blur[::step, ::step], 1 - _TAIL_SHARE) / _GAUSSIAN_TAIL
        blur *= np.float32(1 / np.clip(tail, usual, _LONGEST_TAIL * usual))
        np.maximum(heights, blur, out=heights)
    heights -= np.float32(_DOUBT)
    taps = gaussian_taps(_FEATHER)
    feather = taps / (taps.max() * np.float32(_CERTAINTY - _DOUBT) ** 0.5)
    return np.minimum(_filtered(np.maximum(heights, 0, out=heights), feather), 1)


def _filtered(plane: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Along the rows and the columns, with zeros beyond the edges."""
    height, width = plane.shape
    out = np.empty((height, padded(width)), np.float32)
    _filter(np.ascontiguousarray(plane), taps, np.zeros(padded(width) + len(taps), np.float32), out)
    return out[:, :width]


@kernel
def _filter(plane: np.ndarray, taps: np.ndarray, line: np.ndarray, out: np.ndarray) -> None:
    height, width = plane.shape
    reach, whole = len(taps) // 2, width - width % LANES
    for row in range(height):
        first, stop = max(row - reach, 0), min(row + reach + 1, height)
        for x in range(0, whole, LANES):
            sums = splat(0)
            for y in range(first, stop):
                sums += load(plane, y * width + x) * taps[np.uint64(y - row + reach)]
            store(line, reach + x, sums)
        for x in range(whole, width):
            line[reach + x] = 0
            for y in range(first, stop):
                line[reach + x] += plane[y, x] * taps[y - row + reach]
        for x in range(0, width, LANES):
            sums = splat(0)
            for shift in range(len(taps)):
                sums += load(line, x + shift) * taps[shift]
            store(out, row * out.shape[1] + x, sums)
