"""Removing a model's noise from a whole image: blocks, photon noise, clipping, and places with no noise."""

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

# Rough figures for the progress bar; they change no pixel.
_GLANCE = 32  # pixels between the places at which a block is asked whether it has noise
_IDLE_EFFORT = 0.03  # of a block with no noise, which is only read and written, over that of a noisy one


def remove_noise(
    frame: Frame,
    neighbours: Sequence[Frame],
    recipe_for: Callable[[NoiseModel], Recipe],
    selection: Selection,
    progress: Progress | None,
    strengths: Strengths,
) -> np.ndarray:
    """The frame's image without its noise, or as much of it as the `strengths` say."""
    model, strengths = (
        frame.model.scaled(strengths.luma.factor),
        strengths.for_channels(frame.canvas.channels),
    )
    if model.kind == "none" or strengths.is_nothing:
        return frame.canvas.unchanged(progress)
    parts = [part for part in model.parts if part.model.kind != "none"]
    reach = max(REACH, *(recipe_for(each).reach for each in (model, *(part.model for part in parts))))
    canvas, of_mosaic = frame.canvas, None
    if frame.mosaic and not neighbours and bayer.suits(model):
        of_mosaic = bayer.BayerFilter.fitted(canvas, frame.model, recipe_for(model), strengths.luma.factor)

    def solve(planes: np.ndarray, window: Window, block_progress: Progress) -> np.ndarray:
        others = [Neighbour(each.read_for(frame, window), each.noise_over(frame)) for each in neighbours]
        if of_mosaic:
            result = of_mosaic(planes, block_progress)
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
        if frame.mosaic:  # An editor rebuilds highlights, and tells them by their being at white.
            is_clipped = np.moveaxis(canvas.pixels[window.slices], 2, 0) >= frame.mosaic.white
            np.copyto(result, planes, where=is_clipped)
        return strengths.blended(planes, selection.restrict(planes, result))

    def effort(block: Window) -> float:
        levels = model.local_levels_at(np.arange(*block[:2], _GLANCE), np.arange(*block[2:], _GLANCE))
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
        others = [replace(each, planes=evened(each.planes, model)) for each in neighbours]
        stable = whitened.denoise(evened(planes, model), others, model, strengths, levels, recipe, progress)
        result = photons.restored(stable / _usual_sigmas(model))
        # That inverse is unbiased for pure counts, which a real detector's values only resemble.
        result += local_mean(planes - result, *MEAN_WINDOW)
    if not noisy_cells.all():
        np.copyto(result, planes, where=~enlarged(noisy_cells, LEVEL_CELL, window.shape))
    return result


def evened(planes: np.ndarray, model: NoiseModel) -> np.ndarray:
    """A level for each group cannot follow photon noise across an edge, and a transform of each pixel can."""
    return planes if model.photons is None else model.photons.stabilised(planes) * _usual_sigmas(model)


def levels_for(planes: np.ndarray, window: Window, model: NoiseModel) -> np.ndarray:
    """The `level_map` of the planes once they are `evened`."""
    if model.photons is not None:
        model = replace(model, gains=np.ones_like(model.gains))
    return model.level_map(planes, window)


def _usual_sigmas(model: NoiseModel) -> np.ndarray:
    return np.linalg.norm(model.inverse_basis, axis=1).astype(np.float32)[:, None, None]
