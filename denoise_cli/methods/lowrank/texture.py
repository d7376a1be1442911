"""Strength follows the scene: hard where it is flat or soft, and gentle on sharp texture.

Texture that the noise hides at one size of the image shows at half that size, where there is less noise.
How its power falls from one octave to the next tells how much of it to expect in the finer ones.
"""

from dataclasses import replace

import numpy as np

from denoise_cli.methods.lowrank.doubling import add_doubled
from denoise_cli.methods.lowrank.passes import BinnedNoise
from denoise_cli.methods.lowrank.presets import Scale, Sharpness
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.resample import cell_means, cell_powers, halved, interpolated

# Where no comment derives them, these were set by hand on the sets of docs/performance.md.
KNOTS = 0.03, 0.3, 3.0, 30.0
"""The picture's power over the noise's: in a flat place, in faint and in clear texture, and at an edge."""

_LEAK = 1.09  # an octave has so much more white noise than a perfect split would give it
_WINDOW, _NOISY_WINDOW = 1.5, 3.0  # in cells; a noisy plane needs more of them
_AREA, _AREA_WINDOW = 4, 2.0  # in cells, and in those areas: over which sharpness is measured


def sharpness_of(coarsest: np.ndarray, noise: BinnedNoise, limits: Sharpness) -> np.ndarray:
    """By cell, from 0 to 1, of the smallest noisy plane of the first component. Where it is flat, 0."""
    octaves = []
    for binning, plane in enumerate((coarsest, halved(coarsest)), 1):
        expected = _noise_in_octave(noise, 0, binning) * cell_means(noise.levels[0] ** 2, _AREA)
        octaves.append((cell_powers(_finest_octave(plane), _AREA * noise.cell // binning), expected))
    (fine, fine_noise), (coarse, coarse_noise) = octaves
    # An edge has so much power that it would speak for all the texture around it.
    weights = 1 / (KNOTS[2] * fine_noise + fine + coarse + np.float32(1e-20))
    powers = np.stack([fine - limits.most_noise * fine_noise, coarse - coarse_noise, fine_noise]) * weights
    fine, coarse, fine_noise = np.maximum(blurred(powers, _AREA_WINDOW), np.float32(1e-6))
    ratios = fine / (coarse + limits.least_picture * fine_noise)
    shares = np.log(ratios / limits.soft_ratio) / np.log(limits.sharp_ratio / limits.soft_ratio)
    return interpolated(shares.clip(0, 1), _AREA, noise.levels.shape).astype(np.float32)


def following_the_scene(
    scale: Scale,
    measured: BinnedNoise,
    noisy: np.ndarray,
    coarse: np.ndarray | None,
    sharpness: np.ndarray | None,
    lumas: int,
) -> BinnedNoise:
    """The noise that a scale's passes are to assume. `coarse` is the result at half `noisy`'s size."""
    levels = measured.levels * np.float32(scale.chroma)
    levels[:lumas] = measured.levels[:lumas] * np.float32(scale.luma)
    for channel in range(0 if sharpness is None else lumas):
        if coarse is None:
            texture = _over_noise(noisy[channel], measured, channel, 1, _NOISY_WINDOW) - 1
        else:
            texture = _over_noise(coarse[channel], measured, channel, 2, _WINDOW)
        places = np.log(np.maximum(texture, KNOTS[0]))
        soft, sharp = (np.interp(places, np.log(KNOTS), each) for each in (scale.soft, scale.sharp))
        levels[channel] *= soft + sharpness * (sharp - soft)
    return replace(measured, levels=levels)


def _finest_octave(plane: np.ndarray) -> np.ndarray:
    detail = plane.copy()
    add_doubled(detail, halved(plane), -1)
    return detail


def _noise_in_octave(noise: BinnedNoise, channel: int, binning: int) -> np.float32:
    """The variance in the finest octave of planes that are binned so much more, at a level of 1."""
    own, coarser = (noise.model.autocovariances(1, noise.binning * binning * it) for it in (1, 2))
    return np.float32(_LEAK * (own - coarser)[channel, 0, 0])


def _over_noise(
    plane: np.ndarray, noise: BinnedNoise, channel: int, binning: int, window: float
) -> np.ndarray:
    """By cell: the power of a plane's finest octave, over the noise's."""
    expected = _noise_in_octave(noise, channel, binning) * noise.levels[channel] ** 2 + np.float32(1e-20)
    power = cell_powers(_finest_octave(plane), noise.cell // binning)
    return blurred(np.minimum(power, KNOTS[-1] ** 2 * expected) / expected, window)
