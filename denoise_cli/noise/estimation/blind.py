"""The blind noise estimate, which combines a network's estimate with a measurement in smooth blocks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from denoise_cli.noise.estimation import spectrum
from denoise_cli.noise.estimation.bands import is_one_picture, on_principal_axes, related_bands, side_by_side
from denoise_cli.noise.estimation.blocks import Blocks, sample
from denoise_cli.noise.estimation.eigenvalues import sigmas_from_differences
from denoise_cli.noise.estimation.factor_analysis import unique_white_sigmas
from denoise_cli.noise.estimation.mapped import calm_spectrum, coupling, mapped_model, ring_powers
from denoise_cli.noise.estimation.noise_map import NoiseMap, map_band, map_noise
from denoise_cli.noise.estimation.weighing import weighed_white
from denoise_cli.noise.estimation.white import constant_white
from denoise_cli.noise.model import CELL, NoiseModel, Part
from denoise_cli.pixels.blur import dilated
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.runtime.pool import Progress

# These were set by hand, and change no pixel. The summary suggests the option that overrides the estimate if
# less than the first share of the estimated level counts as noise, or less than the second share of the
# frame.
_LEAST_LEVEL_FACTOR, _LEAST_CONFIDENCE = 0.8, 0.5


def estimate_noise(canvas: Canvas, is_certain: bool = False, progress: Progress | None = None) -> NoiseModel:
    """Estimate all noise except impulses, which should be removed first.

    `is_certain` means that the whole frame is known to have noise.
    """
    return replace(noise_in(canvas, sample(canvas), is_certain, progress), is_certain=is_certain)


def noise_in(
    canvas: Canvas, blocks: Blocks | None, is_certain: bool = False, progress: Progress | None = None
) -> NoiseModel:
    """Like `estimate_noise`, for a caller that already has the canvas's `sample` of blocks."""
    if blocks is None:
        return given_noise(canvas, sigmas_from_differences(canvas))
    channels = list(range(canvas.channels))
    if canvas.channels in (1, 3):
        model = _model_of(canvas, channels, blocks, map_noise(canvas, is_certain, progress))
        if is_one_picture(model, blocks):
            return model
    maps = [map_band(canvas, channel, is_certain) for channel in channels]
    variances = spectrum.low_power(np.concatenate([ring_powers(each) for each in maps]))
    groups = related_bands(blocks, variances)
    return side_by_side([part for group in groups for part in _parts_of(canvas, group, blocks, maps)])


def given_noise(canvas: Canvas, sigmas: np.ndarray) -> NoiseModel:
    """Return a model of independent white noise with known sigmas."""
    return constant_white(np.diag(sigmas**2), sample(canvas))


def _parts_of(canvas: Canvas, group: list[int], blocks: Blocks, maps: list[NoiseMap]) -> Iterator[Part]:
    """Split bands of one scene into a clean part, which is left unchanged, and a noisy part."""
    by_band = {channel: maps[channel] for channel in group}
    for channel, sigma in zip(group, unique_white_sigmas(blocks.of(group)), strict=True):
        if sigma > np.median(maps[channel].floors):
            by_band[channel] = maps[channel].with_known_white(sigma)
    noisy = [channel for channel in group if by_band[channel].is_noisy.any()]
    if clean := [channel for channel in group if channel not in noisy]:
        yield Part(clean, NoiseModel.silent(len(clean)))
    if noisy:
        noise_map = NoiseMap.of_bands([by_band[channel] for channel in noisy])
        yield Part(noisy, _model_of(canvas, noisy, blocks.of(noisy), noise_map))


def _model_of(canvas: Canvas, channels: list[int], blocks: Blocks, noise_map: NoiseMap) -> NoiseModel:
    """Return the model of channels that are filtered together. The blocks and the map hold only those."""
    if not noise_map.is_noisy.any():
        return NoiseModel.silent(len(channels))
    inside = ~dilated(~noise_map.is_noisy, 1)
    in_noise = blocks.only(inside[blocks.cells(CELL)] & ~blocks.touch_a_flat_area)
    rings, measured = ring_powers(noise_map), calm_spectrum(canvas, channels, in_noise, noise_map)
    direction = measured and spectrum.direction(rings, measured)
    if direction is None and spectrum.is_white(rings, noise_map.is_colour):
        model = weighed_white(in_noise, noise_map)
    elif noise_map.is_colour:
        model = mapped_model(noise_map, rings, direction, measured)
        model = replace(model, coupling=coupling(in_noise, noise_map))
    else:
        model = on_principal_axes(mapped_model(noise_map, rings, direction, measured), blocks)
    is_discounted = (
        noise_map.usual_level_factor.min() < _LEAST_LEVEL_FACTOR
        or noise_map.confidence.mean() < _LEAST_CONFIDENCE
    )
    return replace(model, is_discounted=bool(is_discounted))
