"""The model that the network's reading gives by itself: for correlated noise, and for uneven white noise."""

from dataclasses import replace

import numpy as np

from denoise_cli.noise.estimation.blocks import frequencies
from denoise_cli.noise.estimation.network.architecture import BAND_WEIGHTS
from denoise_cli.noise.estimation.network.reading import Reading
from denoise_cli.noise.estimation.places import Places
from denoise_cli.noise.model import CELL, NoiseModel
from denoise_cli.pixels.color import cosine_basis
from denoise_cli.pixels.resample import enlarged, halved

_SIDE = 2 * CELL
_BAND_CENTRES = BAND_WEIGHTS @ frequencies(_SIDE)
_BAND_SHARES = (BAND_WEIGHTS > 0).mean(axis=1)
# How much each band says about the noise that the filter meets at full, half and quarter size.
_OCTAVES = np.array([[0, 1, 2, 2, 1, 0, 0], [1.5, 3, 1.5, 0, 0, 0, 0], [6, 0, 0, 0, 0, 0, 0]], np.float32) / 6
_WHITE_SLOPE = 1.6  # the most that the power of white noise may seem to fall from low frequencies to high
_TILT = 1


def band_powers(reading: Reading, places: Places) -> np.ndarray:
    """(C, BANDS): the mean over the noisy cells."""
    variances = halved(places.sigmas**2 * places.is_noisy)
    sums = [
        np.tensordot(np.exp(2 * each.astype(np.float32)), by)
        for each, by in zip(reading.bands, variances, strict=True)
    ]
    return np.array(sums, float) / halved(places.is_noisy.astype(np.float32)).sum() + 1e-4 * reading.floor**2


def is_white(powers: np.ndarray) -> bool:
    return bool(powers[:, 1:4].mean() < _WHITE_SLOPE * powers[:, 5:].mean())


def mapped_model(reading: Reading, places: Places, powers: np.ndarray) -> NoiseModel:
    count, variances = len(powers), powers @ _BAND_SHARES
    model = replace(NoiseModel.silent(count), basis=cosine_basis(count))
    usual = np.sqrt(np.mean(places.sigmas[:, places.is_noisy] ** 2, axis=1)) + 1e-2 * reading.floor
    levels = places.sigmas * places.is_noisy / usual[:, None, None]
    if is_white(powers):
        return replace(
            model, kind="white", spectra=usual[:, None, None].astype(float) ** 2, places=levels[None]
        )
    shapes = np.log(powers / variances[:, None])
    spectra = np.exp([np.interp(frequencies(_SIDE), _BAND_CENTRES, shape) for shape in shapes])
    tilts = np.stack(
        [
            np.tensordot(_OCTAVES, own - shape[:, None, None].astype(np.float32) / 2, 1)
            for own, shape in zip(reading.bands, shapes, strict=True)
        ],
        axis=1,
    )
    return replace(
        model,
        kind="correlated",
        spectra=(spectra * usual[:, None] ** 2).reshape(count, _SIDE, _SIDE),
        places=levels * enlarged(np.exp(_TILT * tilts), 2, levels.shape[1:]),
    )
