"""The solver of `fast`, `balanced` and `best`: engine passes on whitened channels, at one or more scales."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from denoise_cli.methods.lowrank.blend.architecture import ACROSS_PLANES
from denoise_cli.methods.lowrank.blend.inference import blend
from denoise_cli.methods.lowrank.doubling import add_doubled
from denoise_cli.methods.lowrank.merge import Neighbour, PatchSources, Split, mean_or_patches
from denoise_cli.methods.lowrank.passes import ActiveRegion, BinnedNoise, run_passes
from denoise_cli.methods.lowrank.presets import Recipe, Scale
from denoise_cli.methods.lowrank.strengths import Strengths
from denoise_cli.methods.lowrank.texture import adapt_noise_to_scene, sharpness_of
from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.color import mix
from denoise_cli.pixels.resample import cell_powers, halved, scaled_by_cell
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import Progress, parallel_map, part_of

_CACHED_SAMPLES = 1 << 17  # Three arrays of this size fit a core's cache.

# Unless a comment derives them, these constants were set by hand on the sets of docs/performance.md.
_LEAST_SIDE = 24  # A halved image with a shorter side than this is not worth a pass.
_DETAIL_WINDOW = 1.0  # The power of the detail is averaged by a blur of this width, in cells.
# Noise is fine-grained if halving keeps less than this share of its variance. White noise keeps a quarter.
_FINE_GRAIN_SHARE = 0.4
# In an unfiltered cell, detail is partly kept if it has more than this many times the noise's power.
_STRONG_DETAIL = 2.0


def _denoise_scale(
    planes: np.ndarray,
    coarse: np.ndarray | None,
    scale: Scale,
    noise: BinnedNoise,
    lumas: int,
    progress: Progress,
) -> np.ndarray:
    """Denoise the planes at one scale. `coarse`, the half-size result, supplies the low frequencies."""
    if coarse is None:
        return run_passes(planes, scale.passes, noise, progress)
    if scale.least_detail is None or _has_fine_chroma(noise, lumas):
        result = run_passes(planes, scale.passes, noise, progress)
    else:
        result = _filter_detailed_cells(planes, coarse, scale, noise, lumas, progress)

    def join(channel: int) -> None:
        add_doubled(result[channel], coarse[channel] - halved(result[channel]))

    parallel_map(join, range(len(planes)))
    return result


def _has_fine_chroma(noise: BinnedNoise, lumas: int) -> bool:
    """Return whether the chroma noise is fine-grained, so that halving leaves little of it.

    Such noise hides the colour detail that a coarser result lacks.
    """
    full, half = (noise.model.autocovariances(1, noise.binning * factor)[lumas:].sum() for factor in (1, 2))
    return bool(half < _FINE_GRAIN_SHARE * full)


def _filter_detailed_cells(
    planes: np.ndarray, coarse: np.ndarray, scale: Scale, noise: BinnedNoise, lumas: int, progress: Progress
) -> np.ndarray:
    """Filter only the cells that hold detail which the coarse result lacks, and enlarge it elsewhere."""
    assert scale.least_detail
    result, variances = np.empty_like(planes), noise.covariances(1).astype(np.float32)

    def enlarge(channel: int) -> np.ndarray:
        """Fill in the enlarged result, and return the power of the detail it lacks over the noise's."""
        detail, variance = result[channel], variances[channel] * noise.levels[channel] ** 2
        detail[...] = planes[channel]
        add_doubled(detail, coarse[channel], -1)
        power = cell_powers(detail, noise.cell) / np.maximum(variance, np.float32(1e-20)) * (variance > 0)
        removed = _STRONG_DETAIL / np.maximum(power, _STRONG_DETAIL) * (variance > 0)
        np.subtract(planes[channel], scaled_by_cell(detail, removed, noise.cell, detail), out=detail)
        return blurred(power, _DETAIL_WINDOW)

    powers = np.stack(parallel_map(enlarge, range(len(planes))))
    parts = (slice(lumas), scale.passes, 0, 0.8), (slice(lumas, None), scale.chroma_passes, 0.8, 1)
    for (channels, passes, *share), least in zip(parts, scale.least_detail, strict=True):
        cells = (powers[channels] > least).any(axis=0) & noise.noisy_cells
        if passes and cells.any():
            # Chroma is matched on the luma that has just been filtered.
            guide = result[0] / np.sqrt(variances[0]) if channels.start else None
            region = ActiveRegion(cells, result[channels], guide)
            run_passes(planes[channels], passes, noise.of(channels), part_of(progress, *share), region)
    return result


def engine_result(
    components: np.ndarray,
    model: NoiseModel,
    levels: np.ndarray,
    lumas: int,
    recipe: Recipe,
    progress: Progress,
) -> np.ndarray:
    """Run the recipe's scales from coarse to fine, and return the result before the blend.

    Correlated noise has blotches wider than a patch, so halved images supply the low frequencies.
    """
    pyramid = [components]
    while len(pyramid) < len(recipe.scales) and min(pyramid[-1].shape[1:]) >= 2 * _LEAST_SIDE:
        pyramid.append(np.stack(parallel_map(halved, pyramid[-1])))
    noises = [
        BinnedNoise(model, 2**depth, levels[min(depth, len(levels) - 1)]) for depth in range(len(pyramid))
    ]
    # An image that is too small to halve has no quieter version in which to tell texture from noise.
    limits = recipe.sharpness if len(pyramid) > 1 else None
    sharpness = sharpness_of(pyramid[-1][0], noises[-1], limits) if limits else None
    total = sum(scale.cost * binned.size for scale, binned in zip(recipe.scales, pyramid, strict=False))
    result, done = None, 0.0
    for scale, binned, measured in reversed(list(zip(recipe.scales, pyramid, noises, strict=False))):
        noise = adapt_noise_to_scene(scale, measured, binned, result, sharpness, lumas)
        start, done = done, min(done + scale.cost * binned.size / total, 1)
        result = _denoise_scale(binned, result, scale, noise, lumas, part_of(progress, start, done))
    assert result is not None
    return result


def _denoise_parts(
    parts: Split,
    model: NoiseModel,
    levels: np.ndarray,
    recipe: Recipe,
    blended: Callable[..., np.ndarray],
    progress: Progress,
) -> np.ndarray:
    """Denoise the two parts of a `Split`, and return their sum.

    Both use the same groups, which are matched on the shared part because it has less noise.
    """
    components = np.stack([parts.shared, parts.own], axis=1).reshape(-1, *parts.own.shape[1:])
    both = levels[:, :, None] * np.stack([parts.shared_level, parts.own_level])
    both = both.reshape(len(both), -1, *both.shape[3:])
    slants = None if model.slants is None else model.slants.repeat(2, axis=0)
    paired = replace(model, spectra=model.spectra.repeat(2, axis=0), slants=slants)
    result = engine_result(components, paired, both, 2, recipe, progress)
    shared, own = (blended(result[at::2], components[at::2], both[0, at::2], recipe.preset) for at in (0, 1))
    return np.add(shared, own, out=own)


def denoise(
    planes: np.ndarray,
    neighbours: list[Neighbour],
    model: NoiseModel,
    strengths: Strengths,
    levels: np.ndarray,
    recipe: Recipe,
    progress: Progress,
) -> np.ndarray:
    """Return new (C, H, W) planes without the model's noise. `levels` is the model's `level_map`.

    The model and the levels must already include the factors of the `strengths`.
    """
    components, parts = mix(model.basis, planes), None
    if neighbours:
        others = [replace(each, planes=mix(model.basis, each.planes)) for each in neighbours]
        parts = mean_or_patches(components, others, model, levels[0] / np.float32(strengths.luma.factor))
        del others
    blended = partial(blend, model=model, strengths=strengths)
    if parts is None:
        result = engine_result(components, model, levels, 1, recipe, progress)
        result = blended(result, components, levels[0], recipe.preset)
    elif isinstance(parts, PatchSources):
        noise = BinnedNoise(model, 1, levels[0])
        result = run_passes(components, recipe.across_planes, noise, progress, neighbours=parts.planes)
        result = blended(result, components, levels[0], ACROSS_PLANES)
    else:
        result = _denoise_parts(parts, model, levels, recipe, blended, progress)
    return _to_channels(result, components, planes, model)


def _to_channels(
    result: np.ndarray, components: np.ndarray, planes: np.ndarray, model: NoiseModel
) -> np.ndarray:
    """Convert the result from components to channels, overwriting `components`.

    Only the change is converted and added to `planes`, so unchanged pixels get no rounding error.
    """
    back = model.inverse_basis.astype(np.float32)

    def convert(span: tuple[int, int]) -> None:
        rows = np.s_[:, slice(*span)]
        np.add(planes[rows], np.tensordot(back, result[rows] - components[rows], 1), out=components[rows])

    parallel_map(convert, spans(planes.shape[1], 1 + _CACHED_SAMPLES // planes[:, 0].size))
    return components
