"""Where the noise is and how strong, from the network's reading of each cell and of the cells around it."""

from dataclasses import dataclass

import numpy as np

from denoise_cli.noise.estimation.network.reading import Reading
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.resample import doubled, halved

# The first two are differences of a level's natural logarithm.
_USUAL_CHANGE = 0.3  # between a cell and its surroundings
_CHANGE_AN_OCTAVE = 0.1  # between an area and one twice as wide
_FARTHEST_PULL = 2.0  # in the cell's expected errors
_LEAST_NOISE = 1.0  # in the reading's floors
_POWER = 2


@dataclass(frozen=True)
class Places:
    """By `CELL`, for each component of the `cosine_basis`."""

    sigmas: np.ndarray  # (C, cells down, cells across)
    is_noisy: np.ndarray  # (cells down, cells across)


def find_places(reading: Reading) -> Places:
    """Texture hides noise and mimics it, so a doubtful cell leans on the confident ones around it."""
    logarithms = np.log(reading.sigmas + np.float32(reading.floor * 1.001))
    for own, errors in zip(logarithms, reading.errors, strict=True):
        doubt = errors**2 / (errors**2 + _USUAL_CHANGE**2)
        pull = doubt * (_surroundings(own, errors**-_POWER * 0.15 ** (_POWER - 2))[0] - own)
        own += np.clip(pull, -_FARTHEST_PULL * errors, _FARTHEST_PULL * errors)
    sigmas = np.maximum(np.exp(logarithms) - np.float32(reading.floor), 0)
    audible = sigmas.max(axis=0) > _LEAST_NOISE * reading.floor
    return Places(sigmas, audible & (blurred(audible.astype(np.float32), 1.5) > 0.4))


def _surroundings(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A weighted mean around each cell that reaches as far as it must to find weight, and its variance."""
    coarse_weights = halved(weights)
    coarse = halved(values * weights) / coarse_weights
    if coarse.size > 1:
        wider, variance = _surroundings(coarse, coarse_weights)
        total = coarse_weights + 1 / variance
        coarse, coarse_weights = (coarse * coarse_weights + wider / variance) / total, total
    inside = slice(len(values)), slice(values.shape[1])
    return doubled(coarse)[inside], doubled(1 / coarse_weights)[inside] + _CHANGE_AN_OCTAVE**2
