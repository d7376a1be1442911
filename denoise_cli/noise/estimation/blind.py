"""The blind estimate. A network says where noise is and roughly how much; blocks measure it if they can."""

from dataclasses import replace

import numpy as np

from denoise_cli.noise.estimation.blocks import Blocks, lowest, sample
from denoise_cli.noise.estimation.eigenvalues import sigmas_from_differences
from denoise_cli.noise.estimation.flat_spots import flat_spot_model
from denoise_cli.noise.estimation.mapped import band_powers, is_white, mapped_model
from denoise_cli.noise.estimation.network.architecture import input_unit
from denoise_cli.noise.estimation.network.reading import read_noise
from denoise_cli.noise.estimation.noise_map import NoiseMap, map_noise, texture_discount
from denoise_cli.noise.estimation.white import constant_white, fine_power, is_plainly_white, white_model
from denoise_cli.noise.model import CELL, NoiseModel
from denoise_cli.pixels.blur import blurred, dilated
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import cosine_basis, mix

_LEAST_BLOCKS = 12
_CALM_SHARE = 0.3
_MOST_EXCESS = 2.2  # of a block's finest power over the network's level
# Two levels agree if their natural logarithms are within this, plus so many of the network's expected errors.
_TOLERANCE, _TOLERATED_ERRORS = 0.1, 1.5
_MOST_GAP, _MOST_DISAGREEMENT = 0.25, 0.15  # for the median cell, and the share of cells that may disagree
_SURE, _DOUBTFUL = 0.1, 0.2  # expected errors of the network
_FAR_BELOW = 0.7  # however much the network doubts
_STRONG = 15  # in the network's floors
_EVEN = 2.0  # the most that the network's levels vary, between their deciles, under even noise


def estimate_noise(canvas: Canvas) -> NoiseModel:
    """The model of all but impulses, which should be removed first."""
    return noise_in(canvas, sample(canvas))


def noise_in(canvas: Canvas, blocks: Blocks | None) -> NoiseModel:
    """The same, for a caller that has a use for the canvas's `sample` too."""
    if blocks is None:
        return given_noise(canvas, sigmas_from_differences(canvas))
    reading = read_noise(
        canvas, input_unit(blocks.samples.mean(axis=0).reshape(-1, blocks.side, blocks.side))
    )
    noise_map = map_noise(reading)
    if not noise_map.is_noisy.any():
        return _on_steep_slopes(canvas, blocks)
    powers = band_powers(reading, noise_map)
    if measured := _measured_white(blocks, noise_map, reading.means, is_white(powers)):
        return measured
    return replace(mapped_model(reading, noise_map, powers), coupling=_coupling(blocks, noise_map))


def given_noise(canvas: Canvas, sigmas: np.ndarray) -> NoiseModel:
    """Independent white noise of known deviations."""
    return constant_white(np.diag(sigmas**2), sample(canvas))


def _on_steep_slopes(canvas: Canvas, blocks: Blocks) -> NoiseModel:
    """The network misses noise that is far weaker than the slope under it, which only deep data can hold."""
    silent, dtype = NoiseModel.silent(canvas.channels), canvas.image.dtype
    if dtype.itemsize == 1 or blocks.side < 16 or not blocks.count or not is_plainly_white(blocks):
        return silent
    model = white_model(blocks)
    rounding = 0.5 / canvas.scale if dtype.kind != "f" else 0
    return model if model.sigmas.max() > rounding else silent


def _measured_white(
    blocks: Blocks, noise_map: NoiseMap, means: np.ndarray, seems_white: bool
) -> NoiseModel | None:
    """Direct measurements are more exact than the network, where they apply."""
    inside = ~dilated(~noise_map.is_noisy, 1)
    if not inside.any():
        return None
    error, usual = np.median(noise_map.errors[inside]), np.median(noise_map.level[inside])
    if not seems_white and (error < _SURE or usual < _STRONG * noise_map.floor):
        return None
    blocks = blocks.only(inside[blocks.cells(CELL)] & ~blocks.touch_a_flat_area)
    if blocks.count < _LEAST_BLOCKS:
        return None
    if not seems_white:
        # A regular pattern can pass for strong, coarse noise; the flat spots within it then show far less.
        model = _from_flat_spots(blocks, noise_map, inside)
        return model if model and model.sigmas.max() < usual / 2 else None
    model = _from_calm_blocks(blocks, noise_map, means, inside)
    if model and (model.photons or (error < _DOUBTFUL and blocks.clipped.mean() < 0.5)):
        return model
    return _from_flat_spots(blocks, noise_map, inside) or model


def _from_calm_blocks(
    blocks: Blocks, noise_map: NoiseMap, means: np.ndarray, inside: np.ndarray
) -> NoiseModel | None:
    """White noise that follows brightness alone, unless the network sees that this does not fit."""
    # Letters and stars reach the finest frequencies too, and would pass for noise.
    ceiling = _MOST_EXCESS * blurred(noise_map.level**2, 0.7)[blocks.cells(CELL)]
    blocks = blocks.only((fine_power(blocks).mean(axis=0) < ceiling) & ~blocks.hold_a_spike)
    if blocks.count < _LEAST_BLOCKS or (model := white_model(blocks)).kind == "none":
        return None
    gains = model.gains_at(means)
    measured = np.sqrt(np.tensordot(model.sigmas**2, gains, 1) / len(gains))
    gaps = np.log((noise_map.level + noise_map.floor) / (measured + noise_map.floor))
    tolerances = _TOLERANCE + _TOLERATED_ERRORS * noise_map.errors
    gap = float(np.median(gaps[inside]))
    # A pattern can raise the network's level all over, but nothing lowers what calm blocks measure.
    disagree = np.abs(blurred(gaps, 1.0) - max(gap, 0)) > tolerances
    if gap < -_MOST_GAP or disagree[inside].mean() > _MOST_DISAGREEMENT:
        return None
    # Texture only ever adds to a measure, and it is also what makes the network doubt.
    error = np.median(noise_map.errors[inside])
    doubt = np.interp(error, (_SURE, _DOUBTFUL), (0, 1))
    model = model.scaled(float(np.exp(doubt * min(gap, 0)) * texture_discount(error)))
    # A level above the measured one is a star or a stroke as often as it is noise, so only lower ones count.
    return _with_lower_levels(
        model, blurred(gaps, 0.5) < -np.minimum(2 * tolerances, _FAR_BELOW), noise_map, measured
    )


def _from_flat_spots(blocks: Blocks, noise_map: NoiseMap, inside: np.ndarray) -> NoiseModel | None:
    """White noise that is the same wherever there is any."""
    low, high = np.quantile(noise_map.level[inside], (0.1, 0.9))
    if high > _EVEN * low or (model := flat_spot_model(blocks)) is None or model.kind == "none":
        return None
    measured = np.sqrt(np.mean(model.sigmas**2))
    return _with_lower_levels(model, ~noise_map.is_noisy, noise_map, measured)


def _with_lower_levels(
    model: NoiseModel, cells: np.ndarray, noise_map: NoiseMap, measured: np.ndarray
) -> NoiseModel:
    if not cells.any():
        return model
    levels = np.where(cells, np.minimum(noise_map.level * noise_map.is_noisy / measured, 1), 1).astype(
        np.float32
    )
    return replace(model, local_levels=levels[None, None])


def _coupling(blocks: Blocks, noise_map: NoiseMap) -> np.ndarray | None:
    """The correlation between the components' noise, in the blocks that hold least else."""
    cells = blocks.cells(CELL)
    noisy, levels = np.flatnonzero(noise_map.is_noisy[cells]), noise_map.level[cells]
    if len(noise_map.sigmas) == 1 or not noisy.size:
        return None
    busy = blocks.coefficients.sum(axis=0) ** 2 @ blocks.band(0, 0.35)
    calm = noisy[lowest(busy[noisy] / levels[noisy] ** 2, _CALM_SHARE)]
    components = mix(cosine_basis(len(noise_map.sigmas)), blocks.coefficients[:, calm] / levels[calm, None])
    return blocks.correlation(components, 0.1, 0.35)
