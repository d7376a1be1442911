"""Path-tracing noise: independent between pixels, shared by a pixel's channels, and uneven over the frame."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from denoise_cli.noise.estimation.blocks import frequencies
from denoise_cli.noise.model import LEVEL_CELL, NoiseModel
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import cosine_basis, mix
from denoise_cli.pixels.resample import cell_powers

# Unless a comment derives them, these were set by hand on the renders of docs/performance.md.

# `sampling_evidence` takes blocks with this many pixels a side.
SIDE = 16
_OFF_AXES = (np.indices((SIDE, SIDE)) > 0).all(axis=0).ravel()
# This band holds the middle frequencies. Its edges are in cycles per pixel.
_MIDDLE = _OFF_AXES & (frequencies(SIDE) > 0.1) & (frequencies(SIDE) < 0.3)
# This band is the highest-frequency corner of the spectrum.
_FINE = _OFF_AXES & (frequencies(SIDE) > 0.48)
# In 9 blocks of white noise out of 10, the ratio of the two bands' powers stays within this factor.
_CHANCE_TILT = 1.6
# The mean of the channels has this fraction of their power when their correlation is 0.5.
_LEAST_SHARED = 2 / 3
# `Evidence.share` is taken of at least this fraction of the frame, even if less of it has detail.
_LEAST_BUSY = 0.25
# The smallest visible difference is this fraction of the signal.
_FAINTEST = 0.01

# Mitsuba's Gaussian pixel filter, the widest in common use, gives adjacent pixels a correlation of exp(-1).
WIDEST_CORRELATION = 0.37
# A lower correlation is treated as white noise on top of a little picture detail.
_LEAST_CORRELATION = 0.1
# This factor on sigma allows for the noise's long tails. docs/internals/detection.md says how it was chosen.
_LONG_TAIL_FACTOR = 1.15
# The noise level and the tilt (fine power over coarser power) are smoothed over these widths, in cells.
_LEVEL_WINDOW, _TILT_WINDOW = 1.0, 1.5
# Over that window, chance changes the tilt by this factor (one standard deviation).
_USUAL_TILT = 1.3


class Evidence(NamedTuple):
    share: float
    """Among the blocks with visible detail, the share in which it is white and common to the channels."""
    unevenness: float
    """The natural logarithm of the ratio of those blocks' 90th to their 10th percentile of sigma."""


def sampling_evidence(blocks: np.ndarray, rounding: float) -> Evidence:
    """Measure the evidence for path-tracing noise in (C, blocks, SIDE, SIDE) values above the black level."""
    cosines = cosine_basis(SIDE).astype(np.float32)
    coefficients = (cosines @ blocks @ cosines.T).reshape(len(blocks), -1, SIDE**2)
    luma = coefficients.mean(axis=0)
    middle, fine = (np.mean(luma[:, band] ** 2, axis=1) for band in (_MIDDLE, _FINE))
    whole = np.sqrt(np.mean(coefficients[:, :, _FINE] ** 2, axis=2)).mean(axis=0) ** 2
    is_busy = middle > (2 * _FAINTEST * luma[:, 0] / SIDE) ** 2 + rounding**2
    is_white = (middle < _CHANCE_TILT * fine) & (fine < _CHANCE_TILT * middle)
    sampled = is_busy & is_white & (fine > _LEAST_SHARED * whole)
    if not sampled.any():
        return Evidence(0, 0)
    low, high = np.log(np.quantile(fine[sampled], (0.1, 0.9))) / 2
    return Evidence(sampled.sum() / max(is_busy.sum(), _LEAST_BUSY * len(is_busy)), high - low)


def sampling_noise(canvas: Canvas) -> NoiseModel:
    """Return the noise model of a canvas that holds the logarithm of the light, with its holes filled."""
    logarithm, scale = np.moveaxis(canvas.pixels, 2, 0), canvas.scale
    basis = cosine_basis(len(logarithm))
    components = mix(basis, logarithm)
    finest = np.stack([_second_difference_power(each, 1) for each in components])
    near, far = (
        blurred(each, _TILT_WINDOW) for each in (finest[0], _second_difference_power(components[0], 2))
    )
    tilts = near / (far + np.float32(1e-12))
    correlation = _correlation(tilts[far > _FAINTEST**2])
    response = (1 - 4 / 3 * correlation) ** 2
    # Where the coarser differences have more power, part of the finest ones is picture detail too.
    variances = blurred(finest, _LEVEL_WINDOW) / response * np.minimum(_USUAL_TILT * tilts / response, 1)
    levels = _LONG_TAIL_FACTOR * np.sqrt(variances) * (variances.mean(axis=0) > _FAINTEST**2)
    if not levels.any():
        return NoiseModel.silent(len(basis))
    usual = np.maximum(levels.mean(axis=(1, 2), where=levels[:1] > 0), _FAINTEST / 10)
    along = 1 + 2 * correlation * np.cos(np.pi * np.arange(16) / 16) if correlation else np.ones(1)
    return replace(
        NoiseModel.silent(len(basis)),
        kind="correlated" if correlation else "white",
        basis=basis / (usual / scale)[:, None],
        spectra=np.stack([np.outer(along, along)] * len(basis)),
        local_levels=(levels / usual[:, None, None]).astype(np.float32)[None],
        cell=LEVEL_CELL,
        is_low_snr=not correlation,
        has_spikes=True,
    )


def _second_difference_power(plane: np.ndarray, distance: int) -> np.ndarray:
    """Return each cell's power of the second differences along both axes: for white noise, its variance."""
    ripples = np.pad(plane, distance, "reflect")
    for _ in range(2):
        ripples = (ripples[: -2 * distance] - 2 * ripples[distance:-distance] + ripples[2 * distance :]).T
    return cell_powers(ripples, LEVEL_CELL) / 36


def _correlation(tilts: np.ndarray) -> float:
    """Estimate the pixel filter's correlation between neighbours, where the picture contributes least."""
    found = 3 / 4 * (1 - np.sqrt(np.quantile(tilts, 0.75))) if tilts.size else 0.0
    return min(float(found), WIDEST_CORRELATION) if found > _LEAST_CORRELATION else 0.0
