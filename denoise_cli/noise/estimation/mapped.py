"""The model that the network's reading gives by itself: for correlated noise, and for uneven white noise."""

from dataclasses import replace

import numpy as np

from denoise_cli.noise.estimation.blocks import frequencies
from denoise_cli.noise.estimation.network.architecture import BAND_WEIGHTS
from denoise_cli.noise.estimation.network.reading import Reading
from denoise_cli.noise.estimation.noise_map import NoiseMap, texture_discount
from denoise_cli.noise.model import CELL, NoiseModel
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.color import cosine_basis
from denoise_cli.pixels.resample import enlarged, halved

_SIDE = 2 * CELL
_BAND_CENTRES = BAND_WEIGHTS @ frequencies(_SIDE)
_BAND_SHARES = (BAND_WEIGHTS > 0).mean(axis=1)
# How much each band says about the noise that the filter meets at full, half and quarter size.
_OCTAVES = np.array([[0, 1, 2, 2, 1, 0, 0], [1.5, 3, 1.5, 0, 0, 0, 0], [6, 0, 0, 0, 0, 0, 0]], np.float32) / 6
_WHITE_SLOPE = 1.6  # the most that the power of white noise may seem to fall from low frequencies to high
_WHITE_CHROMA_SLOPE, _FAINT_CHROMA = 3.0, 0.05  # the second is a share of luma's power
_RISE = 1.3  # from the lowest band down to frequency 0, over the rise into that band
# The network gives a median, which falls short where it doubts. Faint noise is raised by so many expected
# errors, since being wrong about it costs little; what is faint is counted in the network's floors.
_BENEFIT_OF_DOUBT, _MOST_DOUBT, _FAINT = 1.2, 0.5, 13


def band_powers(reading: Reading, noise_map: NoiseMap) -> np.ndarray:
    """(C, BANDS): the mean over the noisy cells."""
    weights = (
        halved(noise_map.sigmas**2 * noise_map.is_noisy) / halved(noise_map.is_noisy.astype(np.float32)).sum()
    )
    shapes = (np.exp(2 * each.astype(np.float32)) for each in reading.bands)
    return np.array(list(map(np.tensordot, shapes, weights)), float) + 1e-4 * reading.floor**2


def is_white(powers: np.ndarray) -> bool:
    """Chroma is judged apart, since a JPEG of white noise keeps its luma white and leaves colour blotches."""
    low, high = powers[:, 1:4].mean(axis=1), powers[:, 5:].mean(axis=1)
    blotches = low[1:].sum() > max(_WHITE_CHROMA_SLOPE * high[1:].sum(), _FAINT_CHROMA * high[0])
    return bool(low.sum() < _WHITE_SLOPE * high.sum() and not blotches)


def mapped_model(reading: Reading, noise_map: NoiseMap, powers: np.ndarray) -> NoiseModel:
    model = replace(NoiseModel.silent(len(powers)), basis=cosine_basis(len(powers)))
    usual = np.sqrt(np.mean(noise_map.sigmas[:, noise_map.is_noisy] ** 2, axis=1)) + 1e-2 * reading.floor
    levels = noise_map.sigmas * noise_map.is_noisy / usual[:, None, None]
    variances = usual[:, None, None].astype(float) ** 2
    if is_white(powers):
        levels *= texture_discount(blurred(noise_map.errors, 1.5))
        levels *= np.max(levels * usual[:, None, None], axis=0) > noise_map.floor
        return (
            replace(model, kind="white", spectra=variances, local_levels=levels[None])
            if levels.any()
            else model
        )
    faintness = 1 / (1 + (noise_map.level / (_FAINT * noise_map.floor)) ** 2)
    levels *= np.exp(_BENEFIT_OF_DOUBT * np.minimum(noise_map.errors, _MOST_DOUBT) * faintness)
    shapes = np.log(powers / (powers @ _BAND_SHARES)[:, None])
    tilts = [
        np.tensordot(_OCTAVES, local - shape[:, None, None].astype(np.float32) / 2, 1)
        for local, shape in zip(reading.bands, shapes, strict=True)
    ]
    by_octave = levels * enlarged(np.exp(np.stack(tilts, axis=1)), 2, levels.shape[1:])
    return replace(
        model, kind="correlated", spectra=variances * list(map(_spectrum, shapes)), local_levels=by_octave
    )


def _spectrum(shape: np.ndarray) -> np.ndarray:
    """At a block's frequencies, from the logarithms of the bands' powers."""
    at_zero = shape[0] + _RISE * max(shape[0] - shape[1], 0)
    return np.exp(np.interp(frequencies(_SIDE), [0, *_BAND_CENTRES], [at_zero, *shape])).reshape(_SIDE, _SIDE)
