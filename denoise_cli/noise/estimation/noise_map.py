"""Where the noise is and how strong, from the network's reading of each cell and of the cells around it."""

from dataclasses import dataclass

import numpy as np

from denoise_cli.noise.estimation.network.reading import Reading
from denoise_cli.pixels.blur import blurred, dilated
from denoise_cli.pixels.resample import doubled, halved
from denoise_cli.runtime.forks import cached_property

# The first two are differences of a level's natural logarithm.
_USUAL_CHANGE = 0.3  # between a cell and its surroundings
_CHANGE_AN_OCTAVE = 0.1  # between an area and one twice as wide
_FARTHEST_PULL = 2.0  # in the cell's expected errors
_LEAST_ERROR = 0.1  # so that a cell that is surely clean counts no more than one that is surely noisy
_LEAST_NOISE = 1.0  # in the reading's floors
_SURE, _DOUBTFUL = 0.12, 0.22  # expected errors
_GUESSING = 0.6, 0.8  # the same: beyond these, a level is no more than a guess
_ICON = 36, 64  # cells
_CLEAN_FRAME = 0.3, 0.6  # shares of the cells


@dataclass(frozen=True)
class NoiseMap:
    """By `CELL`."""

    sigmas: np.ndarray  # (C, cells down, cells across), of the components of the `cosine_basis`
    is_noisy: np.ndarray  # (cells down, cells across)
    errors: np.ndarray  # the same shape: how far the logarithm of `level + floor` is expected to be off
    floor: float

    @cached_property
    def level(self) -> np.ndarray:
        """The RMS of the channels' deviations."""
        return np.sqrt(np.mean(self.sigmas**2, axis=0))


def map_noise(reading: Reading) -> NoiseMap:
    """Texture hides noise and mimics it, so a doubtful cell leans on the confident ones around it."""
    floor = np.float32(reading.floor)
    logarithms = np.log(reading.sigmas + 1.001 * floor)
    # A border or a hole says nothing about the picture beside it.
    votes = np.where(dilated(reading.is_blank, 1), np.float32(1e-3), np.float32(1))
    variances, farthest = reading.errors**2, _FARTHEST_PULL * reading.errors
    around = _surroundings(logarithms, votes / (variances + _LEAST_ERROR**2))[0]
    pull = variances / (variances + _USUAL_CHANGE**2) * (around - logarithms)
    logarithms += np.clip(pull, -farthest, farthest)
    sigmas = np.maximum(np.exp(logarithms) - floor, 0)

    # A lawn under a clean sky can read as noise. So the more of the frame is clean, the surer a cell must be.
    # The same goes for an icon, which offers no context.
    errors = reading.errors[0]
    clean_share = np.average(sigmas.max(axis=0) < _LEAST_NOISE * floor, weights=votes)
    most = max(np.interp(clean_share, _CLEAN_FRAME, (0, 1)), np.interp(errors.size, _ICON, (1, 0)))
    sigmas *= 1 - np.interp(blurred(errors, 1.5), (_SURE, _DOUBTFUL), (0, most)).astype(np.float32)
    detectable = sigmas.max(axis=0) > _LEAST_NOISE * floor
    is_noisy = detectable & (blurred(detectable.astype(np.float32), 1.5) > 0.4)
    return NoiseMap(sigmas, is_noisy, errors, reading.floor)


def texture_discount(errors: np.ndarray) -> np.ndarray:
    """The factor on a white level that no flat spot confirms. Fine texture, such as grass, reads as white."""
    return np.exp(-2 * np.maximum(errors - _SURE, 0)) * np.interp(errors, _GUESSING, (1, 0)).astype(
        np.float32
    )


def _surroundings(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A weighted mean around each cell that reaches as far as it must to find weight, and its variance."""
    coarse_weights = halved(weights)
    coarse = halved(values * weights) / coarse_weights
    if coarse[0].size > 1:
        wider, variance = _surroundings(coarse, coarse_weights)
        total = coarse_weights + 1 / variance
        coarse, coarse_weights = (coarse * coarse_weights + wider / variance) / total, total
    inside = tuple(map(slice, values.shape))
    return doubled(coarse)[inside], doubled(1 / coarse_weights)[inside] + _CHANGE_AN_OCTAVE**2
