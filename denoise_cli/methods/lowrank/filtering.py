"""Removing a model's noise from a whole image, block by block.

This module handles photon noise, clipping, and areas that have no noise.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from denoise_cli.methods.lowrank import bayer, whitened
from denoise_cli.methods.lowrank.blend.architecture import REACH
from denoise_cli.methods.lowrank.brightness import is_camera_noise, restore_brightness
from denoise_cli.methods.lowrank.frames import Frame
from denoise_cli.methods.lowrank.merge import Neighbour
from denoise_cli.methods.lowrank.presets import Recipe
from denoise_cli.methods.lowrank.strengths import Strengths
from denoise_cli.noise.bias import MEAN_WINDOW, local_mean, without_clipping_bias
from denoise_cli.noise.model import LEVEL_CELL, NoiseModel
from denoise_cli.pixels.color import Selection
from denoise_cli.pixels.resample import enlarged
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.pool import Progress, part_of

# These rough figures serve the progress bar, and do not affect the result.
_EFFORT_STEP = 32  # A block's noise level is sampled every this many pixels, to predict its time.
_IDLE_EFFORT = 0.03  # A noise-free block is only read and written, and takes this fraction of the time.


def remove_noise(
    frame: Frame,
    neighbours: Sequence[Frame],
    recipe_for: Callable[[NoiseModel], Recipe],
    selection: Selection,
    progress: Progress | None,
    strengths: Strengths,
) -> np.ndarray:
    """Return the frame's image with its noise removed, to the degree that `strengths` asks for."""
    model, strengths = (
        frame.model.scaled(strengths.luma.factor),
        strengths.for_channels(frame.canvas.channels),
    )
    if model.kind == "none" or strengths.is_nothing:
        return frame.canvas.unchanged(progress)
    parts = [part for part in model.parts if part.model.kind != "none"]
    reach = max(REACH, *(recipe_for(each).reach for each in (model, *(part.model for part in parts))))
    canvas, bayer_filter = frame.canvas, None
    if frame.mosaic and not neighbours and bayer.suits(model):
        bayer_filter = bayer.BayerFilter.fitted(canvas, frame.model, recipe_for(model), strengths.luma.factor)

    def solve(planes: np.ndarray, window: Window, block_progress: Progress) -> np.ndarray:
        others = [Neighbour(each.read_for(frame, window), each.sigma_ratio(frame)) for each in neighbours]
        if bayer_filter:
            result = bayer_filter(planes, block_progress)
        elif not model.parts:
            result = _denoise_planes(
                planes, others, window, model, strengths, recipe_for(model), block_progress
            )
        else:
            result = planes.copy()
            for index, (channels, own) in enumerate(parts):
                theirs = [replace(each, planes=each.planes[channels]) for each in others]
                advance = part_of(block_progress, index / len(parts), (index + 1) / len(parts))
                result[channels] = _denoise_planes(
                    planes[channels], theirs, window, own, Strengths(strengths.luma), recipe_for(own), advance
                )
        # A raw editor rebuilds highlights, and recognises them by their being at the white level.
        if frame.mosaic:
            is_clipped = np.moveaxis(canvas.pixels[window.slices], 2, 0) >= frame.mosaic.white
            np.copyto(result, planes, where=is_clipped)
        return strengths.blended(planes, selection.restrict(planes, result))

    def effort(block: Window) -> float:
        levels = model.local_levels_at(
            np.arange(*block[:2], _EFFORT_STEP), np.arange(*block[2:], _EFFORT_STEP)
        )
        return _IDLE_EFFORT + float(levels[0].any(axis=0).mean())

    return canvas.apply(solve, reach, progress, in_any_order=True, effort=effort)


def _denoise_planes(
    planes: np.ndarray,
    neighbours: list[Neighbour],
    window: Window,
    model: NoiseModel,
    strengths: Strengths,
    recipe: Recipe,
    progress: Progress,
) -> np.ndarray:
    photons = model.photons
    levels = strengths.on_levels(levels_for(planes, window, model))
    noisy_cells = levels[0].any(axis=0)
    if not noisy_cells.any():
        return planes
    if photons is None:
        result = whitened.denoise(planes, neighbours, model, strengths, levels, recipe, progress)
        result = without_clipping_bias(result, model)
        if is_camera_noise(model):
            restore_brightness(result, planes)
    else:
        others = [replace(each, planes=stabilise_variance(each.planes, model)) for each in neighbours]
        stable = whitened.denoise(
            stabilise_variance(planes, model), others, model, strengths, levels, recipe, progress
        )
        result = photons.restored(stable / _usual_sigmas(model))
        # The inverse transform is unbiased for pure photon counts, which a real detector's values only
        # resemble, so the local mean of the residual is added back.
        result += local_mean(planes - result, *MEAN_WINDOW)
    if not noisy_cells.all():
        np.copyto(result, planes, where=~enlarged(noisy_cells, LEVEL_CELL, window.shape))
    return result


def stabilise_variance(planes: np.ndarray, model: NoiseModel) -> np.ndarray:
    """Return the planes with the variance of any photon noise stabilised.

    One noise level for each group cannot follow photon noise across an edge, but a transform of each pixel
    can.
    """
    return planes if model.photons is None else model.photons.stabilised(planes) * _usual_sigmas(model)


def levels_for(planes: np.ndarray, window: Window, model: NoiseModel) -> np.ndarray:
    """Return the `level_map` that applies to the planes after `stabilise_variance`."""
    if model.photons is not None:
        model = replace(model, gains=np.ones_like(model.gains))
    return model.level_map(planes, window)


def _usual_sigmas(model: NoiseModel) -> np.ndarray:
    return np.linalg.norm(model.inverse_basis, axis=1).astype(np.float32)[:, None, None]
