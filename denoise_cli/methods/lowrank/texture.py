"""Adapting the strength to the scene: high in flat or soft areas, and low on sharp texture.

Texture that the noise hides at one size of the image is visible at half that size, where there is less noise.
The rate at which its power falls from one octave to the next predicts how much of it the finer octaves hold.
"""

from dataclasses import replace

import numpy as np

from denoise_cli.methods.lowrank.doubling import add_doubled
from denoise_cli.methods.lowrank.passes import BinnedNoise
from denoise_cli.methods.lowrank.presets import Scale, Sharpness
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.resample import cell_means, cell_powers, halved, interpolated

# Unless a comment derives them, these constants were set by hand on the sets of docs/performance.md.
KNOTS = 0.03, 0.3, 3.0, 30.0
"""The ratios of signal power to noise power in a flat area, faint texture, clear texture and an edge."""

# An octave holds this many times the white noise that an ideal band split would give it.
_OCTAVE_LEAKAGE = 1.09
# Texture is averaged over `_WINDOW` cells in a denoised plane. A noisy plane needs the wider `_NOISY_WINDOW`.
_WINDOW, _NOISY_WINDOW = 1.5, 3.0
# Sharpness is measured in areas of `_AREA` cells on a side. It is then averaged over `_AREA_WINDOW` areas.
_AREA, _AREA_WINDOW = 4, 2.0


def sharpness_of(coarsest: np.ndarray, noise: BinnedNoise, limits: Sharpness) -> np.ndarray:
    """Return the sharpness of each cell, from 0 (soft or flat) to 1.

    `coarsest` is the first component of the noisy image at its smallest scale.
    """
    octaves = []
    for binning, plane in enumerate((coarsest, halved(coarsest)), 1):
        expected = _noise_in_octave(noise, 0, binning) * cell_means(noise.levels[0] ** 2, _AREA)
        octaves.append((cell_powers(_finest_octave(plane), _AREA * noise.cell // binning), expected))
    (fine, fine_noise), (coarse, coarse_noise) = octaves
    # Strong areas are weighted down, or an edge would outweigh all the texture around it.
    weights = 1 / (KNOTS[2] * fine_noise + fine + coarse + np.float32(1e-20))
    powers = np.stack([fine - limits.most_noise * fine_noise, coarse - coarse_noise, fine_noise]) * weights
    fine, coarse, fine_noise = np.maximum(blurred(powers, _AREA_WINDOW), np.float32(1e-6))
    ratios = fine / (coarse + limits.least_picture * fine_noise)
    shares = np.log(ratios / limits.soft_ratio) / np.log(limits.sharp_ratio / limits.soft_ratio)
    return interpolated(shares.clip(0, 1), _AREA, noise.levels.shape).astype(np.float32)


def adapt_noise_to_scene(
    scale: Scale,
    measured: BinnedNoise,
    noisy: np.ndarray,
    coarse: np.ndarray | None,
    sharpness: np.ndarray | None,
    lumas: int,
) -> BinnedNoise:
    """Return the noise that a scale's passes should assume. `coarse` is the result at half `noisy`'s size."""
    levels = measured.levels * np.float32(scale.chroma)
    levels[:lumas] = measured.levels[:lumas] * np.float32(scale.luma)
    for channel in range(0 if sharpness is None else lumas):
        if coarse is None:
            texture = _octave_power_over_noise(noisy[channel], measured, channel, 1, _NOISY_WINDOW) - 1
        else:
            texture = _octave_power_over_noise(coarse[channel], measured, channel, 2, _WINDOW)
        log_texture = np.log(np.maximum(texture, KNOTS[0]))
        soft, sharp = (np.interp(log_texture, np.log(KNOTS), each) for each in (scale.soft, scale.sharp))
        levels[channel] *= soft + sharpness * (sharp - soft)
    return replace(measured, levels=levels)


def _finest_octave(plane: np.ndarray) -> np.ndarray:
    detail = plane.copy()
    add_doubled(detail, halved(plane), -1)
    return detail


def _noise_in_octave(noise: BinnedNoise, channel: int, binning: int) -> np.float32:
    """Return the noise variance in the finest octave, at a level of 1, after a further `binning`."""
    own, coarser = (noise.model.autocovariances(1, noise.binning * binning * it) for it in (1, 2))
    return np.float32(_OCTAVE_LEAKAGE * (own - coarser)[channel, 0, 0])


def _octave_power_over_noise(
    plane: np.ndarray, noise: BinnedNoise, channel: int, binning: int, window: float
) -> np.ndarray:
    """Return the power of a plane's finest octave divided by that of the noise, per cell."""
    expected = _noise_in_octave(noise, channel, binning) * noise.levels[channel] ** 2 + np.float32(1e-20)
    power = cell_powers(_finest_octave(plane), noise.cell // binning)
    return blurred(np.minimum(power, KNOTS[-1] ** 2 * expected) / expected, window)
