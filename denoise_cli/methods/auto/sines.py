"""Fits a sine wave whose amplitude and phase may drift over a plane."""

import numpy as np

from denoise_cli.pixels.blur import blurred, gaussian_taps
from denoise_cli.pixels.resample import cell_means, cell_powers, interpolated

# Unless a comment derives them, these constants were set by hand on the pictures of test_patterns.py.

# A cell has at least this many pixels a side, and is also large enough to hold a whole period.
_LEAST_CELL = 8
# Cross-validation chooses between smoothing windows with these sigmas, in cells, and the whole plane.
_WINDOWS = 1.0, 2.0, 4.0, 8.0
# The frequency is refined within this many cycles per pixel on each side of the given one.
_SEARCH = 0.002


def ripples(planes: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Return second differences along whichever of the last two axes the wave varies faster on.

    They span about half a period, so they keep the wave's phase and little of the picture. The margins, where
    they cannot be computed, are 0.
    """
    axis = int(np.abs(frequency).argmax())
    lag = _lag(frequency)
    lines, out = np.moveaxis(planes, axis - 2, 0), np.zeros_like(planes)
    np.moveaxis(out, axis - 2, 0)[lag:-lag] = 2 * lines[lag:-lag] - lines[: -2 * lag] - lines[2 * lag :]
    return out


def _lag(frequency: np.ndarray) -> int:
    return max(1, int(0.3 / np.abs(frequency).max()))


def fitted_sine(plane: np.ndarray, usable: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Return the wave near this frequency in an (H, W) plane.

    Flat regions have the most weight, because they show the wave best.
    """
    cell = max(_LEAST_CELL, 2 ** int(np.ceil(np.log2(1 / np.abs(frequency).max()))))
    gain = 2 - 2 * np.cos(2 * np.pi * np.abs(frequency).max() * _lag(frequency))
    seen = np.nan_to_num(ripples(np.where(usable, plane, np.float32(np.nan)), frequency) / np.float32(gain))
    inside = seen != 0
    coverage = cell_means(inside.astype(np.float32), cell)
    wave = np.zeros_like(plane)
    # The first pass finds the wave, so that the second can weight each cell by its residual without it.
    for is_first in (True, False):
        residual = seen - wave * inside
        weights = 1 / (
            cell_powers(residual, cell) / np.maximum(coverage, 0.01) + np.mean(residual**2) / 10 + 1e-20
        )
        if is_first:
            frequency = _refined(frequency, _demodulated(seen, frequency, cell) * weights, cell)
        amplitudes = _smoothed(_demodulated(seen, frequency, cell) * weights, coverage * weights)
        wave = (
            interpolated(amplitudes.astype(np.complex64), cell, plane.shape)
            * _carrier(frequency, plane.shape)
        ).real
        # At the Nyquist frequency a wave coincides with its own alias, and has been counted twice.
        wave /= 1 + min(abs(np.mean(_carrier(2 * frequency, plane.shape))), 1)
    return wave


def _carrier(frequency: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    down, across = (
        np.exp(2j * np.pi * each * np.arange(side)).astype(np.complex64)
        for each, side in zip(frequency, shape, strict=True)
    )
    return np.outer(down, across)


def _demodulated(plane: np.ndarray, frequency: np.ndarray, cell: int) -> np.ndarray:
    """Return the wave's complex amplitude in each cell."""
    margins = [(0, -side % cell) for side in plane.shape]
    return 2 * cell_means(np.pad(plane * _carrier(-frequency, plane.shape), margins), cell)


def _refined(frequency: np.ndarray, amplitudes: np.ndarray, cell: int) -> np.ndarray:
    """Return the nearby frequency at which the cells' complex amplitudes add up most coherently."""
    shift = np.zeros(2)
    for reach in (_SEARCH, _SEARCH / 16):
        trials = shift[:, None] + np.linspace(-reach, reach, 33)
        down, across = (
            np.exp(-2j * np.pi * cell * np.outer(each, np.arange(side)))
            for each, side in zip(trials, amplitudes.shape, strict=True)
        )
        sums = np.abs(down @ amplitudes @ across.T)
        shift = trials[(0, 1), np.unravel_index(sums.argmax(), sums.shape)]
    return frequency + shift


def _smoothed(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return weighted local means of the cells, over the window with the least leave-one-out error."""
    whole = np.full(sums.shape, sums.sum() / (weights.sum() + 1e-30))
    own = sums / (weights + 1e-30)
    best, least = whole, np.sum(weights * np.abs(own - whole) ** 2)
    for width in _WINDOWS[::-1]:
        centre, prior = gaussian_taps(width).max() ** 2, weights.mean() / 1000 + 1e-30
        near, total_weight = blurred(sums, width) + prior * whole, blurred(weights, width) + prior
        error = np.sum(
            weights * np.abs(own - (near - centre * sums) / (total_weight - centre * weights)) ** 2
        )
        if error < least:
            best, least = near / total_weight, error
    return best
