"""Build a model of correlated noise from the network's estimate and the anisotropy of smooth windows."""

from dataclasses import replace

import numpy as np

from denoise_cli.noise.estimation import spectrum
from denoise_cli.noise.estimation.blocks import Blocks, lowest
from denoise_cli.noise.estimation.confidence import smearing
from denoise_cli.noise.estimation.network.architecture import RING_SHARES
from denoise_cli.noise.estimation.noise_map import NoiseMap
from denoise_cli.noise.model import CELL, NoiseModel
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import mix
from denoise_cli.pixels.resample import enlarged, halved

# Each row weights the rings for the noise that the filter sees at full, half and quarter size.
_OCTAVES = (
    np.array([[0, 0, 1, 2, 2, 1, 0, 0], [0, 1.5, 3, 1.5, 0, 0, 0, 0], [2, 4, 0, 0, 0, 0, 0, 0]], "f4") / 6
)
# docs/internals/auto.md states these limits. In-camera noise reduction makes the network underestimate faint
# noise, so its level is raised by `_BOOST_IN_ERRORS` expected errors, each capped at `_MOST_ERROR`. The boost
# is halved at a level of `_FAINT` times the network's floor.
_BOOST_IN_ERRORS, _MOST_ERROR, _FAINT = 1.4, 0.25, 13
# This floor on the explained share of the power lowers a grey picture's estimate by at most an eighth.
_LEAST_EXPLAINED = 0.77
# The spectrum is measured around this share of the blocks, the calmest. The other two values bound the number
# of windows.
_CALM_SHARE, _MOST_WINDOWS, _LEAST_WINDOWS = 0.4, 160, 6
# The correlation between components is measured in this share of the blocks.
_CALM_BLOCKS = 0.3
# The median of n exponential values of mean 1 is about the first value. The variance of its logarithm is the
# second divided by n.
_MEDIAN_POWER, _MEDIAN_SCATTER = np.log(2), np.log(2) ** -2


def ring_powers(noise_map: NoiseMap) -> np.ndarray:
    """Return the mean power in each ring over the noisy cells, as (C, RINGS)."""
    share = noise_map.confidence + np.float32(1e-9)
    weights = halved(noise_map.sigmas**2 * share) / halved(share).sum(axis=(1, 2), keepdims=True)
    shapes = (np.exp(2 * each.astype(np.float32)) for each in noise_map.rings)
    least = 1e-4 * noise_map.floors.min(axis=(1, 2)).astype(float)[:, None] ** 2
    return np.array(list(map(np.tensordot, shapes, weights)), float) + least


def calm_spectrum(
    canvas: Canvas, channels: list[int], blocks: Blocks, noise_map: NoiseMap
) -> spectrum.Measured | None:
    """Measure the spectrum around the calmest blocks, with each window scaled to the usual noise level."""
    side = spectrum.SIDE
    if min(canvas.height, canvas.width) < side or not blocks.count:
        return None
    levels = (noise_map.sigmas + noise_map.floors / 8) / noise_map.usual_sigmas[:, None, None]
    busy = np.sum(blocks.coefficients**2 @ blocks.band(0), axis=0)
    calm = lowest(busy / np.sum(noise_map.at(noise_map.levels, blocks) ** 2 + 1e-30, axis=0), _CALM_SHARE)
    # Windows are half a window apart, since more overlap adds little information.
    corners = np.unique((blocks.centres[:, calm] - side // 4) // (side // 2) * (side // 2), axis=1)
    corners = corners[:, :: -(-corners.shape[1] // _MOST_WINDOWS)]
    corners = corners.clip(0, [[canvas.height - side], [canvas.width - side]])
    windows, whole = canvas.blocks_at(corners, side)
    if (count := np.count_nonzero(whole)) < _LEAST_WINDOWS:
        return None
    middle = (corners[:, whole] + side // 2) // CELL
    level = np.mean([levels[:, middle[0] - down, middle[1] - across] for down, across in np.ndindex(2, 2)], 0)
    evened = mix(noise_map.basis, windows[channels][:, whole]) / np.float32(level[..., None, None])
    # The median rejects edges, which lie in few windows, and keeps the noise, which is in all of them.
    return spectrum.Measured(spectrum.median_periodogram(evened) / _MEDIAN_POWER, _MEDIAN_SCATTER / count)


def mapped_model(
    noise_map: NoiseMap, rings: np.ndarray, direction: np.ndarray | None, calm: spectrum.Measured | None
) -> NoiseModel:
    """Return a model of correlated noise whose level varies by cell and by octave."""
    usual, levels = noise_map.trusted_sigmas()
    if noise_map.is_colour:
        faintness = smearing(rings[0]) / (1 + (noise_map.levels / (_FAINT * noise_map.floors)) ** 2)
        levels *= np.exp(_BOOST_IN_ERRORS * np.minimum(noise_map.errors, _MOST_ERROR) * faintness)
    elif calm:
        # Without colour, the network partly mistakes texture for noise. The calm windows show by how much.
        explained = spectrum.low_power(rings) / (spectrum.low_power(calm.rings) + 1e-30)
        levels *= np.sqrt(explained.clip(_LEAST_EXPLAINED, 1), dtype=np.float32)[:, None, None]
    shapes = rings / (rings @ RING_SHARES)[:, None]
    tilts = [
        np.tensordot(_OCTAVES, local - np.log(shape, dtype=np.float32)[:, None, None] / 2, 1)
        for local, shape in zip(noise_map.rings, shapes, strict=True)
    ]
    by_octave = levels * enlarged(np.exp(np.stack(tilts, axis=1)), 2, levels.shape[1:])
    model = correlated_model(noise_map.basis, shapes * usual[:, None].astype(float) ** 2, direction)
    return replace(model, local_levels=by_octave)


def correlated_model(basis: np.ndarray, rings: np.ndarray, direction: np.ndarray | None) -> NoiseModel:
    spectra, slants = spectrum.folded(
        spectrum.isotropic_spectrum(rings) * (1 if direction is None else direction)
    )
    model = replace(NoiseModel.silent(len(basis)), kind="correlated", basis=basis, spectra=spectra)
    return model if direction is None else replace(model, slants=slants)


def coupling(blocks: Blocks, noise_map: NoiseMap) -> np.ndarray | None:
    """Return the correlation between the components' noise, measured in the calmest blocks."""
    if not blocks.count:
        return None
    levels = noise_map.at(noise_map.levels + noise_map.floors, blocks)[0]
    calm = lowest(blocks.coefficients.sum(axis=0) ** 2 @ blocks.band(0, 0.35) / levels**2, _CALM_BLOCKS)
    return blocks.correlation(
        mix(noise_map.basis, blocks.coefficients[:, calm] / levels[calm, None]), 0.1, 0.35
    )
