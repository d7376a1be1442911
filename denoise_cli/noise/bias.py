"""Undo a filter's bias: pointwise where the noise has a non-zero mean, and locally after a tone curve."""

import math

import numpy as np

from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.resample import cell_means, interpolated

MEAN_WINDOW = 16, 2.0
"""A `cell` and a `window` for `local_mean`. Its 13,000 pixels reintroduce under 1% of the noise's sigma."""

# At three sigmas from a limit, clipping shifts the mean by less than a thousandth of a sigma.
_DISTANCES = np.linspace(0, 3, 61)
# The mean of `max(distance + n, 0)` for standard normal `n`.
_CLIPPED_MEANS = np.array(
    [math.exp(-(at**2) / 2) / math.sqrt(2 * math.pi) + at * math.erfc(-at / 2**0.5) / 2 for at in _DISTANCES]
)


def signal_of_mean(values: np.ndarray, signals: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Map filtered values back to the signals that have those means.

    Noise gives the rising `signals` these `means`, and a filter preserves the mean.
    """
    return np.where(values < means[-1], np.interp(values, means, signals), values)


def without_clipping_bias(planes: np.ndarray, model: NoiseModel) -> np.ndarray:
    """Correct denoised (C, H, W) planes in place. Clipped noise averages to grey where the truth is black."""
    if model.clipping is None:
        return planes
    for plane, sigma in zip(planes, model.clipping.sigmas, strict=True):
        for limit, inwards in ((model.clipping.low, 1), (model.clipping.high, -1)):
            if math.isfinite(limit) and sigma > 0:
                distance = (plane - np.float32(limit)) * np.float32(inwards / sigma)
                near = distance < _CLIPPED_MEANS[-1]
                signals = signal_of_mean(distance[near], _DISTANCES, _CLIPPED_MEANS)
                plane[near] = limit + inwards * sigma * signals
    return planes


def local_mean(
    lack: np.ndarray, cell: int, window: float, guide: np.ndarray | None = None, edge: float = 0.0
) -> np.ndarray:
    """Return the local mean of a (C, H, W) residual, in Gaussian windows of `window` cells of `cell` pixels.

    With a `guide`, the residual is fitted as a linear function of it, as in a guided filter, so that the
    result does not leak across steps larger than `edge`.
    """

    def around(values: np.ndarray) -> np.ndarray:
        return blurred(cell_means(values, cell), window)

    mean_lack = around(lack)
    if guide is None:
        return interpolated(mean_lack, cell, lack.shape)
    mean = around(guide)
    rise = (around(guide * lack) - mean * mean_lack) / (np.abs(around(guide**2) - mean**2) + edge**2)
    rise, base = (interpolated(each, cell, lack.shape) for each in (rise, mean_lack - rise * mean))
    return base + rise * guide


def redistribute_energy(light: np.ndarray, weights: np.ndarray, cell: int, window: float) -> np.ndarray:
    """Spread (C, H, W) light over `local_mean` windows in proportion to `weights`, preserving its sum."""
    room = local_mean(weights, cell, window)
    shares = local_mean(np.divide(light, room, out=np.zeros_like(room), where=room > 0), cell, window)
    # The windows are inexact at the frame's edges, which make up most of a small plane, so the sum is
    # corrected.
    missed, total = (
        each.sum(axis=(1, 2), keepdims=True, dtype=float) for each in (light - weights * shares, weights)
    )
    return weights * (shares + (missed / np.maximum(total, 1e-300)).astype(shares.dtype))
