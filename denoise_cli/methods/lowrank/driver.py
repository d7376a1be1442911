"""The `mcwnnm` function: arguments, the noise model, blocks and the report."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from denoise_cli.arguments import (
    ArgumentError,
    ColorSpace,
    LowRankPreset,
    Report,
    check_choice,
    check_count,
    check_number,
    parse_sigma,
)
from denoise_cli.methods.delivery import Delivery
from denoise_cli.methods.lowrank import paper, whitened
from denoise_cli.methods.lowrank.presets import FOR_CORRELATED_NOISE, FOR_WHITE_NOISE, Recipe
from denoise_cli.methods.summaries import describe_noise
from denoise_cli.noise.clipping import without_clipping_bias
from denoise_cli.noise.estimation.blind import estimate_noise, given_noise
from denoise_cli.noise.estimation.eigenvalues import white_sigmas
from denoise_cli.noise.model import LEVEL_CELL, NoiseModel
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import Channels, Selection, select
from denoise_cli.pixels.resample import enlarged
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.pool import Progress, cores

Sigma = float | Sequence[float] | str


def mcwnnm(
    image: np.ndarray,
    *,
    preset: LowRankPreset = "balanced",
    sigma: Sigma | None = None,
    patch_size: int | None = None,
    group_size: int | None = None,
    search_radius: int | None = None,
    strength: float = 1.0,
    color_space: ColorSpace | None = None,
    channels: Channels | None = None,
    valid: np.ndarray | None = None,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    report: Report | None = None,
) -> np.ndarray:
    """Denoise by shrinking the singular values of groups of similar patches, weighted by the noise.

    Each group's matrix `Y` is replaced by the minimiser of `|W (Y - X)|^2 + |X|_w*`, where `W` whitens the
    noise. `sigma` declares independent white noise in the image's own values: one number, one a channel, or
    text such as "40,20,30" or "8%". Without it the noise is estimated, correlation included. The three sizes
    override those of every pass of the preset. docs/api.md has the other options.

    Xu, Zhang, Zhang and Feng, "Multi-channel weighted nuclear norm minimization for real color image
    denoising", ICCV 2017.
    """
    check_choice("preset", preset, LowRankPreset)
    check_number("strength", strength)
    check_count("patch_size", patch_size, 2, 16)
    check_count("group_size", group_size, 2, 512)
    check_count("search_radius", search_radius, 1, 64)
    sizes = {"patch": patch_size, "members": group_size, "radius": search_radius}
    changes = {name: int(size) for name, size in sizes.items() if size is not None}
    delivery = Delivery(image, valid, nodata, dtype)
    canvas = delivery.canvas
    selection = select(canvas.channels, color_space, channels, "rgb")
    given = None if sigma is None else _sigma_by_channel(sigma, canvas)

    with cores(jobs):
        if preset == "paper":
            sigmas = strength * (white_sigmas(canvas) if given is None else given)
            grouping, noise, noisy_share = replace(paper.GROUPING, **changes), "white", 1.0
            solve = partial(paper.denoise, sigmas=sigmas, blind=given is None, grouping=grouping)
            result = canvas.apply(
                lambda planes, _, advance: selection.restrict(planes, solve(planes, advance)),
                2 * grouping.radius + grouping.patch,
                progress,
                bounded=False,
            )
        else:
            model = (estimate_noise(canvas) if given is None else given_noise(canvas, given)).scaled(strength)
            recipe = recipe_for(model, preset).with_grouping(**changes)
            result = remove_noise(canvas, model, recipe, selection, progress)
            sigmas, grouping, noise = model.sigmas, recipe.scales[0].passes[0].grouping, model.kind
            noisy_share = model.noisy_share

    if report is not None:
        used = canvas.in_own_units(sigmas)
        report.update(
            preset=preset,
            noise=noise,
            sigma=used,
            noisy_share=round(noisy_share, 4),
            patch_size=grouping.patch,
            group_size=grouping.members,
            search_radius=grouping.radius,
            summary=f"{describe_noise(noise, used, noisy_share)}; {preset} preset",
        )
    return delivery.finished(result, report)


def recipe_for(model: NoiseModel, preset: str) -> Recipe:
    return (FOR_CORRELATED_NOISE if model.is_correlated else FOR_WHITE_NOISE)[preset]


def remove_noise(
    canvas: Canvas,
    model: NoiseModel,
    recipe: Recipe,
    selection: Selection,
    progress: Progress | None,
    share: float = 1.0,
) -> np.ndarray:
    """The canvas's image less `share` of the model's noise."""

    def solve(planes: np.ndarray, window: Window, block_progress: Progress) -> np.ndarray:
        if model.kind == "none" or share == 0:
            return planes
        result = selection.restrict(planes, _denoise_planes(planes, window, model, recipe, block_progress))
        return result if share == 1 else planes + np.float32(share) * (result - planes)

    return canvas.apply(solve, recipe.reach, progress)


def _denoise_planes(
    planes: np.ndarray, window: Window, model: NoiseModel, recipe: Recipe, progress: Progress
) -> np.ndarray:
    if model.photons is not None:
        # A level for each group cannot follow photon noise across an edge, and a transform of each pixel can.
        model = replace(model, gains=np.ones_like(model.gains))
    levels = model.level_map(planes, window)
    noisy_cells = levels[0].any(axis=0)
    if not noisy_cells.any():
        return planes
    if model.photons is None:
        result = without_clipping_bias(whitened.denoise(planes, model, levels, recipe, progress), model)
    else:
        usual = np.linalg.norm(model.inverse_basis, axis=1).astype(np.float32)[:, None, None]
        stable = whitened.denoise(model.photons.stabilised(planes) * usual, model, levels, recipe, progress)
        result = model.photons.restored(stable / usual)
    if not noisy_cells.all():
        np.copyto(result, planes, where=~enlarged(noisy_cells, LEVEL_CELL, window.shape))
    return result


def _sigma_by_channel(sigma: Sigma, canvas: Canvas) -> np.ndarray:
    """In the units of the canvas's planes."""
    if isinstance(sigma, str):
        values = [
            number * (canvas.full_range / 100 if percent else 1) for number, percent in parse_sigma(sigma)
        ]
    else:
        values = np.ravel(np.asarray(sigma, object)).tolist()
    for value in values:
        check_number("sigma", np.nan if value is None else value)
    if len(values) not in (1, canvas.channels):
        raise ArgumentError(
            f"sigma needs one value or one for each channel ({canvas.channels}), not {len(values)}"
        )
    # Beyond a million times the picture's spread, more noise changes nothing but overflows.
    return np.minimum(np.broadcast_to(np.array(values, float), canvas.channels) / canvas.scale, 1e6)
