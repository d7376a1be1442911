"""Undoing the shift that clipping leaves in the mean of white noise."""

import math

import numpy as np

from denoise_cli.noise.model import NoiseModel

_REACH = 3.0  # in deviations from a limit; beyond it the shift is under a thousandth of one


def _mean_excess(distance: float) -> float:
    """The mean of `max(distance + n, 0)` for standard normal `n`."""
    density = math.exp(-(distance**2) / 2) / math.sqrt(2 * math.pi)
    return density + distance * (1 + math.erf(distance / math.sqrt(2))) / 2


_TRUE = np.linspace(0, _REACH, 61)
_SEEN = np.array([_mean_excess(distance) for distance in _TRUE])


def without_clipping_bias(planes: np.ndarray, model: NoiseModel) -> np.ndarray:
    """Correct denoised (C, H, W) planes in place. Clipped noise averages to grey where the truth is black."""
    if model.clipping is None:
        return planes
    for plane, sigma in zip(planes, model.clipping.sigmas, strict=True):
        for limit, inwards in ((model.clipping.low, 1), (model.clipping.high, -1)):
            if math.isfinite(limit) and sigma > 0:
                distance = (plane - np.float32(limit)) * np.float32(inwards / sigma)
                near = distance < _SEEN[-1]
                plane[near] = limit + inwards * sigma * np.interp(distance[near], _SEEN, _TRUE)
    return planes
