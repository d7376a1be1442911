"""The noise spectrum: a power for each ring of frequencies, and a measured anisotropy within each ring.

Tables are (C, SIDE, SIDE), in the order of an FFT.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from denoise_cli.noise.estimation.network.architecture import COARSEST, RING_EDGES, RING_SHARES, RINGS
from denoise_cli.runtime.pool import parallel_map

SIDE = COARSEST

_RADIUS = np.hypot(*np.meshgrid(*2 * [np.fft.fftfreq(SIDE)]))
_RING = np.digitize(_RADIUS, RING_EDGES[1:-1])
_RING_MEANS = np.stack([(ring == _RING) / np.sum(ring == _RING) for ring in range(RINGS)])
_CENTRES = np.tensordot(_RING_MEANS, _RADIUS)
_TAPER = np.outer(*2 * [np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE) ** 2]).astype(np.float32)
_RAMP = np.linspace(-1, 1, SIDE, dtype=np.float32)
_PLANES = np.stack(np.broadcast_arrays(np.float32(1), _RAMP, _RAMP[:, None]))  # a constant and two ramps
_PLANES /= np.linalg.norm(_PLANES, axis=(1, 2), keepdims=True)
# Powers get a floor of this fraction of the variance, as in the network's training.
_LEAST_POWER = 1e-3

# docs/internals/auto.md states the remaining limits.
# Noise counts as white if its low-frequency power is at most this many times its high-frequency power.
_WHITE_SLOPE = 1.6
# Chroma may have this steeper slope, or any slope if it has less than the second share of luma's power.
_WHITE_CHROMA_SLOPE, _FAINT_CHROMA = 3.0, 0.05
# Anisotropy is ignored unless the RMS of the logarithms of its factors exceeds this.
_LEAST_DIRECTION = 0.25


class Measured(NamedTuple):
    """The power spectrum of some windows of a picture, and the sampling variance of its logarithm."""

    table: np.ndarray
    scatter: float

    @property
    def rings(self) -> np.ndarray:
        return _by_ring(self.table)


def periodograms(windows: np.ndarray) -> np.ndarray:
    """Return the periodograms of (..., SIDE, SIDE) windows, detrended. White noise gives its variance."""
    return _full_spectrum(_half_powers(windows))


def median_periodogram(windows: np.ndarray) -> np.ndarray:
    """Return each channel's median periodogram over the N windows of a (C, N, SIDE, SIDE) array."""

    def median(own: np.ndarray) -> np.ndarray:
        ordered = np.sort(np.moveaxis(_half_powers(own), 0, 2).copy())  # far quicker than `np.median`
        return (ordered[..., (len(own) - 1) // 2] + ordered[..., len(own) // 2]) / 2

    return _full_spectrum(np.stack(parallel_map(median, windows)))


def _half_powers(windows: np.ndarray) -> np.ndarray:
    waves = np.fft.rfft2(detrend(windows) * _TAPER)
    return waves.real**2 + waves.imag**2


def _full_spectrum(half: np.ndarray) -> np.ndarray:
    mirrored = np.roll(half[..., ::-1, -2:0:-1], 1, axis=-2)
    return np.concatenate([half, mirrored], axis=-1) / _white_response()


def scatter_of_mean(count: float) -> float:
    """Return the variance of the logarithm of the mean of `count` periodograms (the trigamma series)."""
    return 1 / count + 1 / (2 * count**2) + 1 / (6 * count**3)


def low_power(rings: np.ndarray) -> np.ndarray:
    """Return the mean of (C, RINGS) powers from 0.04 to 0.2 cycles per pixel."""
    return np.average(rings[:, 1:4], axis=1, weights=RING_SHARES[1:4])


def is_white(rings: np.ndarray, is_colour: bool) -> bool:
    """Return whether the ring powers are those of white noise.

    Chroma is tested separately, since JPEG leaves the luma of white noise white but turns its chroma into
    blotches.
    """
    low, high = rings[:, 2:5].mean(axis=1), rings[:, 6:].mean(axis=1)
    if not is_colour:
        return bool(np.all(low <= _WHITE_SLOPE * high))
    blotches = low[1:].sum() > max(_WHITE_CHROMA_SLOPE * high[1:].sum(), _FAINT_CHROMA * high[0])
    return bool(low.sum() < _WHITE_SLOPE * high.sum() and not blotches)


def isotropic_spectrum(rings: np.ndarray) -> np.ndarray:
    """Interpolate (C, RINGS) powers to an isotropic table."""
    logarithms = np.log(rings)
    at_zero = logarithms[:, :1] + np.maximum(logarithms[:, :1] - logarithms[:, 1:2], 0) / 2
    return np.exp([np.interp(_RADIUS, [0, *_CENTRES], each) for each in np.hstack([at_zero, logarithms])])


def direction(rings: np.ndarray, measured: Measured) -> np.ndarray | None:
    """Return anisotropy factors that keep each ring's power, or None if all are near 1.

    The picture is anisotropic too. So a ring follows the measurement only to the extent that the noise
    explains its power and that its frequencies differ by more than chance.
    """
    expected = isotropic_spectrum(rings)
    floor = _LEAST_POWER * expected.mean(axis=(1, 2), keepdims=True)
    gaps = np.log((measured.table + floor) / (expected + floor))
    gaps -= _by_ring(gaps)[:, _RING]
    explained = np.minimum(rings / (measured.rings + floor[:, 0]), 1) ** 2
    beyond_chance = np.maximum(1 - measured.scatter / (_by_ring(gaps**2) + 1e-30), 0)
    gaps *= (explained * beyond_chance)[:, _RING]
    matters = np.average(gaps**2, axis=(1, 2), weights=expected) > _LEAST_DIRECTION**2
    if not matters.any():
        return None
    factors = np.exp(gaps * matters[:, None, None])
    return factors * (_by_ring(expected) / _by_ring(expected * factors))[:, _RING]


def folded(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert a table to the `spectra` and the `slants` of a `NoiseModel`."""
    steps = np.arange(SIDE // 2)
    falling, rising = (table[:, sign * steps, : SIDE // 2] for sign in (1, -1))
    return (falling + rising) / 2, (falling - rising) / (falling + rising)


def _by_ring(table: np.ndarray) -> np.ndarray:
    return np.tensordot(table, _RING_MEANS, ((1, 2), (1, 2)))


def detrend(windows: np.ndarray) -> np.ndarray:
    """Subtract the best-fitting plane from each window."""
    flat, planes = windows.reshape(-1, SIDE * SIDE), _PLANES.reshape(3, -1)
    return (flat - flat @ planes.T @ planes).reshape(windows.shape)


@cache
def _white_response() -> np.ndarray:
    """Return the periodogram of unit white noise, whose lowest frequencies lose power in detrending."""
    lost = np.abs(np.fft.fft2(_PLANES * _TAPER)) ** 2
    return (np.sum(_TAPER**2) - lost.sum(axis=0)).astype(np.float32)
