"""Fitting a sine wave whose strength and phase may drift over a plane."""

import numpy as np

from denoise_cli.pixels.blur import blurred, gaussian_taps
from denoise_cli.pixels.resample import cell_means, cell_powers, interpolated

# Where no comment derives them, these were set by hand on the pictures of test_patterns.py.
_LEAST_CELL = 8  # pixels; a cell also holds a whole period
_WINDOWS = 1.0, 2.0, 4.0, 8.0  # in cells; the best of them, or the whole plane, is found by cross-validation
_SEARCH = 0.002  # cycles a pixel on each side of the given frequency


def ripples(planes: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Second differences of the last two axes, over half a period of the axis that the wave runs along.

    They keep the wave's phase, and little of the picture. The margins that have none are 0.
    """
    axis = int(np.abs(frequency).argmax())
    lag = _lag(frequency)
    lines, out = np.moveaxis(planes, axis - 2, 0), np.zeros_like(planes)
    np.moveaxis(out, axis - 2, 0)[lag:-lag] = 2 * lines[lag:-lag] - lines[: -2 * lag] - lines[2 * lag :]
    return out


def _lag(frequency: np.ndarray) -> int:
    return max(1, int(0.3 / np.abs(frequency).max()))


def fitted_sine(plane: np.ndarray, usable: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """The wave of nearly this frequency in an (H, W) plane. Calm places count most, as they show it best."""
    cell = max(_LEAST_CELL, 2 ** int(np.ceil(np.log2(1 / np.abs(frequency).max()))))
    gain = 2 - 2 * np.cos(2 * np.pi * np.abs(frequency).max() * _lag(frequency))
    seen = np.nan_to_num(ripples(np.where(usable, plane, np.float32(np.nan)), frequency) / np.float32(gain))
    inside = seen != 0
    coverage = cell_means(inside.astype(np.float32), cell)
    wave = np.zeros_like(plane)
    # The first round finds the wave, so that the second can tell how calm each place is without it.
    for is_first in (True, False):
        rest = seen - wave * inside
        weights = 1 / (cell_powers(rest, cell) / np.maximum(coverage, 0.01) + np.mean(rest**2) / 10 + 1e-20)
        if is_first:
            frequency = _refined(frequency, _demodulated(seen, frequency, cell) * weights, cell)
        amplitudes = _smoothed(_demodulated(seen, frequency, cell) * weights, coverage * weights)
        wave = (
            interpolated(amplitudes.astype(np.complex64), cell, plane.shape)
            * _carrier(frequency, plane.shape)
        ).real
        # At half a cycle a pixel, a wave is its own mirror image and has been counted twice.
        wave /= 1 + min(abs(np.mean(_carrier(2 * frequency, plane.shape))), 1)
    return wave


def _carrier(frequency: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    down, across = (
        np.exp(2j * np.pi * each * np.arange(side)).astype(np.complex64)
        for each, side in zip(frequency, shape, strict=True)
    )
    return np.outer(down, across)


def _demodulated(plane: np.ndarray, frequency: np.ndarray, cell: int) -> np.ndarray:
    """The wave's complex amplitude in each cell."""
    margins = [(0, -side % cell) for side in plane.shape]
    return 2 * cell_means(np.pad(plane * _carrier(-frequency, plane.shape), margins), cell)


def _refined(frequency: np.ndarray, amplitudes: np.ndarray, cell: int) -> np.ndarray:
    """The frequency nearby at which the cells' amplitudes add up best."""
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
    """Weighted means of the cells, over the window that best predicts a cell from those around it."""
    whole = np.full(sums.shape, sums.sum() / (weights.sum() + 1e-30))
    own = sums / (weights + 1e-30)
    best, least = whole, np.sum(weights * np.abs(own - whole) ** 2)
    for width in _WINDOWS[::-1]:
        centre, prior = gaussian_taps(width).max() ** 2, weights.mean() / 1000 + 1e-30
        near, room = blurred(sums, width) + prior * whole, blurred(weights, width) + prior
        error = np.sum(weights * np.abs(own - (near - centre * sums) / (room - centre * weights)) ** 2)
        if error < least:
            best, least = near / room, error
    return best
