"""The guard after the filter: what was removed, and cannot be noise of the model, goes back.

A star or a full stop has no look-alikes to form a group with, so the filter takes it for noise. But it then
stands out of what was removed, as noise never would.
"""

import numpy as np

from denoise_cli.noise.model import LEVEL_CELL, NoiseModel
from denoise_cli.pixels.blur import gaussian_taps
from denoise_cli.pixels.resample import enlarged
from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.simd import LANES, load, padded, splat, store

_WIDTHS = 0.7, 1.4  # of the spots looked for, in pixels
_DOUBT, _CERTAINTY = 3.7, 5.0  # in deviations: where putting back starts, and where it is complete
_TAIL_SHARE, _GAUSSIAN_TAIL = 0.003, 2.97  # that share of Gaussian noise lies beyond so many deviations
_LONGEST_TAIL = 1.6
_FEATHER = 0.6


def guarded(change: np.ndarray, model: NoiseModel, levels: np.ndarray) -> np.ndarray:
    """Shrink, in place, the filter's (C, H, W) change of the model's components. `levels` is by cell."""

    def guard(component: int) -> None:
        removed, cells = change[component], np.maximum(levels[component], np.float32(1e-3))
        evened = (
            removed
            if np.ptp(cells) == 0 == cells[0, 0] - 1
            else removed / enlarged(cells, LEVEL_CELL, removed.shape)
        )
        returned = np.zeros_like(removed)
        for width in _WIDTHS:
            taps = gaussian_taps(width)
            spots = np.abs(_filtered(evened, taps))
            usual = model.filtered_sigmas(taps)[component]
            tail = np.quantile(spots[::3, ::3], 1 - _TAIL_SHARE) / _GAUSSIAN_TAIL
            spots *= np.float32(1 / np.clip(tail, usual, _LONGEST_TAIL * usual))
            np.maximum(returned, spots, out=returned)
        returned -= np.float32(_DOUBT)
        returned *= np.float32(1 / (_CERTAINTY - _DOUBT))
        returned.clip(0, 1, out=returned)
        taps = gaussian_taps(_FEATHER)
        removed *= 1 - np.minimum(_filtered(returned, taps / taps.max()), 1)

    parallel_map(guard, range(len(change)))
    return change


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
