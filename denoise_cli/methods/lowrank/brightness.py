"""Keeping a denoised photograph's brightness, which is its median.

A camera's noise is symmetric in linear light. The gamma curve skews it, so the mean of the stored values,
which the filter keeps, lies below the value without noise. Their median survives any rising curve.
"""

import numpy as np

from denoise_cli.methods.lowrank.doubling import add_doubled
from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.color import cosine_basis
from denoise_cli.pixels.resample import doubled
from denoise_cli.runtime.pool import parallel_map

# Where no comment derives them, these were set by hand on phone photos, as docs/auto.md says.
_CELL, _WINDOW = 16, 2.0  # pixels, and the deviation in cells of the window that a median is taken over
_ROWS = np.array([1, 6, 9, 14])  # of a cell: evenly spread, and on both kinds of row of a Bayer mosaic
_LEAST_COLOUR = 0.01  # of the noise's power

_SOFTNESS = 0.1  # of the median, in deviations. That moves it under 1% of the way to the mean.
_CHANCE = 0.02  # in deviations: the sampling error of the gap over a window
GAIN = 1.2  # from `python -m training.brightness`. Photon noise leaves the median a little low too.


def is_camera_noise(model: NoiseModel) -> bool:
    """Demosaicking correlates it and gives it colour. A grey scan that is stored as RGB has no colour."""
    if not model.is_correlated or not np.array_equal(model.basis, cosine_basis(3)):
        return False
    covariance = model.covariance
    return bool(covariance.sum() / 3 < (1 - _LEAST_COLOUR) * np.trace(covariance))


def restore_brightness(result: np.ndarray, noisy: np.ndarray) -> None:
    """Raise contiguous, denoised (C, H, W) planes by as much as the noise's median lies above its mean.

    Photon noise and clipping at black skew linear data the other way, and nothing is lowered for that.
    """
    height, width = result.shape[1:]
    rows = (np.arange(0, height, _CELL)[:, None] + _ROWS).ravel() % height

    removed = np.pad(noisy[:, rows] - result[:, rows], ((0, 0), (0, 0), (0, -width % _CELL)), "symmetric")
    gaps = _median_over_mean(removed.reshape(len(result), -1, len(_ROWS), removed.shape[2]))
    parallel_map(lambda at: add_doubled(result[at], doubled(doubled(doubled(gaps[at])))), range(len(result)))


def _median_over_mean(removed: np.ndarray) -> np.ndarray:
    """By cell, from (C, cells down, rows, W) samples. Two Newton steps go from the mean to a soft median."""

    def around(values: np.ndarray) -> np.ndarray:
        by_cell = values.mean(axis=2).reshape(*values.shape[:2], -1, _CELL) @ np.full(
            _CELL, 1 / _CELL, np.float32
        )
        return blurred(by_cell, _WINDOW)

    def by_sample(cells: np.ndarray) -> np.ndarray:
        return cells.repeat(_CELL, axis=2)[:, :, None]

    mean, deviation = around(removed), np.sqrt(around(removed**2)) + np.float32(1e-9)
    median, softness = mean, _SOFTNESS * deviation
    for _ in range(2):
        pulls = np.tanh((removed - by_sample(median)) * by_sample(1 / softness))
        median = median + softness * around(pulls) / np.maximum(1 - around(pulls**2), 0.05)
    gap = np.maximum(median - mean, 0)
    return GAIN * gap * gap**2 / (gap**2 + (_CHANCE * deviation) ** 2)
