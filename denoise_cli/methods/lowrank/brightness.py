"""Restoring the brightness of a denoised photograph, by moving from the noise's mean to its median.

A camera's noise is symmetric in linear light. The gamma curve skews it, so the mean of the stored values,
which the filter keeps, lies below the noise-free value. The median has no such bias under any increasing
curve.
"""

import numpy as np

from denoise_cli.methods.lowrank.doubling import add_doubled
from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.color import cosine_basis
from denoise_cli.pixels.resample import doubled
from denoise_cli.runtime.pool import parallel_map

# Unless a comment derives them, these constants were set by hand on phone photos, as docs/internals/auto.md
# says.
# `_CELL` is the side of a cell in pixels. `_WINDOW` is the standard deviation, in cells, of the Gaussian
# window over which a median is taken.
_CELL, _WINDOW = 16, 2.0
# These rows of each cell are sampled. They are evenly spread, and cover both kinds of row of a Bayer mosaic.
_ROWS = np.array([1, 6, 9, 14])
_LEAST_CHROMA_SHARE = 0.01  # Camera noise has more than this fraction of its power in chroma.

# The median is smoothed over this many sigmas, which moves it less than 1% of the way to the mean.
_SOFTNESS = 0.1
_SAMPLING_ERROR = 0.02  # This is the sampling error of a window's median minus its mean, in sigmas.
# `python -m training.brightness` fits this factor on the correction. It exceeds 1 because photon noise leaves
# the median a little low too.
GAIN = 1.2


def is_camera_noise(model: NoiseModel) -> bool:
    """Return whether the noise is correlated and coloured, as demosaicking makes it.

    A grey scan that is stored as RGB has no colour noise, and so does not count.
    """
    if not model.is_correlated or not np.array_equal(model.basis, cosine_basis(3)):
        return False
    covariance = model.covariance
    return bool(covariance.sum() / 3 < (1 - _LEAST_CHROMA_SHARE) * np.trace(covariance))


def restore_brightness(result: np.ndarray, noisy: np.ndarray) -> None:
    """Add the distance from the noise's mean up to its median to the contiguous (C, H, W) `result`.

    Photon noise and clipping at black skew linear data the other way. The result is never lowered for that.
    """
    height, width = result.shape[1:]
    rows = (np.arange(0, height, _CELL)[:, None] + _ROWS).ravel() % height

    removed = np.pad(noisy[:, rows] - result[:, rows], ((0, 0), (0, 0), (0, -width % _CELL)), "symmetric")
    gaps = _median_minus_mean(removed.reshape(len(result), -1, len(_ROWS), removed.shape[2]))
    parallel_map(lambda at: add_doubled(result[at], doubled(doubled(doubled(gaps[at])))), range(len(result)))


def _median_minus_mean(removed: np.ndarray) -> np.ndarray:
    """Return the brightness correction per cell, from (C, cells down, rows, W) samples of the residual.

    Two Newton steps lead from the mean to a smoothed median.
    """

    def window_mean(values: np.ndarray) -> np.ndarray:
        by_cell = values.mean(axis=2).reshape(*values.shape[:2], -1, _CELL) @ np.full(
            _CELL, 1 / _CELL, np.float32
        )
        return blurred(by_cell, _WINDOW)

    def by_sample(cells: np.ndarray) -> np.ndarray:
        return cells.repeat(_CELL, axis=2)[:, :, None]

    mean, deviation = window_mean(removed), np.sqrt(window_mean(removed**2)) + np.float32(1e-9)
    median, softness = mean, _SOFTNESS * deviation
    for _ in range(2):
        pulls = np.tanh((removed - by_sample(median)) * by_sample(1 / softness))
        median = median + softness * window_mean(pulls) / np.maximum(1 - window_mean(pulls**2), 0.05)
    gap = np.maximum(median - mean, 0)
    return GAIN * gap * gap**2 / (gap**2 + (_SAMPLING_ERROR * deviation) ** 2)
