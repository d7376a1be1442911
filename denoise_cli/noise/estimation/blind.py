"""The blind estimate. A network says where noise is and roughly how much; blocks measure it if they can."""

from dataclasses import replace

import numpy as np

from denoise_cli.noise.estimation.blocks import CORNER, Blocks, lowest, sample
from denoise_cli.noise.estimation.eigenvalues import sigmas_from_differences
from denoise_cli.noise.estimation.mapped import band_powers, is_white, mapped_model
from denoise_cli.noise.estimation.network.architecture import input_unit
from denoise_cli.noise.estimation.network.reading import Reading, read_noise
from denoise_cli.noise.estimation.places import Places, find_places
from denoise_cli.noise.estimation.white import constant_white, white_model
from denoise_cli.noise.model import CELL, NoiseModel
from denoise_cli.pixels.blur import blurred, dilated
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import cosine_basis, mix

_LEAST_BLOCKS = 12
_CALM_SHARE = 0.3
_MOST_EXCESS = 2.2
# Two levels agree if their natural logarithms are within this, plus so many of the network's expected errors.
_TOLERANCE, _TOLERATED_ERRORS = 0.1, 1.5
_MOST_DISAGREEMENT = 0.15  # the share of the noisy cells
DEBUG = False


def estimate_noise(canvas: Canvas) -> NoiseModel:
    """The model of all but impulses, which should be removed first."""
    blocks = sample(canvas)
    if blocks is None:
        return given_noise(canvas, sigmas_from_differences(canvas))
    luma = blocks.samples.mean(axis=0).reshape(-1, blocks.side, blocks.side)
    reading = read_noise(canvas, input_unit(luma))
    places = find_places(reading)
    if not places.is_noisy.any():
        return NoiseModel.silent(canvas.channels)
    powers = band_powers(reading, places)
    if DEBUG:
        print(f"[{powers[:, 1:4].mean() / powers[:, 5:].mean():.2f} n{places.is_noisy.mean():.2f}", end=" ")
    measured = _measured_white(blocks, reading, places) if is_white(powers) else None
    if measured:
        return measured
    return replace(mapped_model(reading, places, powers), coupling=_coupling(blocks, places))


def given_noise(canvas: Canvas, sigmas: np.ndarray) -> NoiseModel:
    """Independent white noise of known deviations."""
    return constant_white(np.diag(sigmas**2), sample(canvas))


def _measured_white(blocks: Blocks, reading: Reading, places: Places) -> NoiseModel | None:
    """The direct measurement, which is the more exact, unless the network sees that it does not fit."""
    inside = ~dilated(~places.is_noisy, 1)
    read = np.sqrt(np.mean(places.sigmas**2, axis=0))
    cells = tuple(blocks.centres // CELL)
    # Letters and stars reach the finest frequencies too, so blocks with far more than noise there go.
    fine = np.mean(blocks.coefficients**2 @ blocks.band(CORNER), axis=0)
    is_calm = fine < _MOST_EXCESS * blurred(read**2, 0.7)[cells]
    blocks = blocks.only(inside[cells] & is_calm & ~blocks.touch_a_flat_area & ~blocks.hold_a_spike)
    if blocks.count < _LEAST_BLOCKS or (model := white_model(blocks)).kind == "none":
        return None
    gains = [np.interp(*curve) for curve in zip(reading.means, model.brightness, model.gains, strict=True)]
    measured = np.sqrt(np.tensordot(model.sigmas**2, gains, 1) / len(gains))
    gap = np.log((read + reading.floor) / (measured + reading.floor))
    tolerance = _TOLERANCE + _TOLERATED_ERRORS * reading.errors.mean(axis=0)
    disagree = np.abs(blurred(gap, 1.0)) > tolerance
    share = disagree[inside].mean()
    if DEBUG:
        print(f"gap{np.median(gap[inside]):.2f} d{share:.2f} ph{int(model.photons is not None)}", end=" ")
    if share > _MOST_DISAGREEMENT or abs(np.median(gap[inside])) > 0.25:
        return None
    # A level above the measured one is a star or a stroke as often as it is noise, so only lower ones count.
    disagree &= gap < -2 * tolerance
    if not disagree.any():
        return model
    levels = np.where(disagree, read * places.is_noisy / measured, 1).astype(np.float32)
    return replace(model, places=levels[None, None])


def _coupling(blocks: Blocks, places: Places) -> np.ndarray | None:
    """The correlation between the components' noise, in the blocks that hold least else."""
    cells = tuple(blocks.centres // CELL)
    noisy = np.flatnonzero(places.is_noisy[cells])
    if len(places.sigmas) == 1 or not noisy.size:
        return None
    levels = places.sigmas[:, *cells].max(axis=0)
    busy = blocks.coefficients.sum(axis=0) ** 2 @ blocks.band(0, 0.35)
    calm = noisy[lowest(busy[noisy] / levels[noisy] ** 2, _CALM_SHARE)]
    components = mix(cosine_basis(len(places.sigmas)), blocks.coefficients[:, calm] / levels[calm, None])
    return blocks.correlation(components, 0.1, 0.35)
