"""The `mcwnnm` function: arguments, the noise model, blocks and the report."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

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
from denoise_cli.methods.lowrank import paper, whitened
from denoise_cli.methods.lowrank.presets import FOR_CORRELATED_NOISE, FOR_WHITE_NOISE, Recipe
from denoise_cli.noise.clipping import without_clipping_bias
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.survey import given_noise, survey_noise
from denoise_cli.noise.white import white_sigmas
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import Channels, Selection, select
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.pool import Progress, cores

Sigma = float | Sequence[float] | str
_Solver = Callable[[np.ndarray, Progress], np.ndarray]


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
    canvas = Canvas(image, valid)
    selection = select(canvas.channels, color_space, channels, "rgb")
    given = None if sigma is None else _sigma_by_channel(sigma, canvas)

    with cores(jobs):
        if preset == "paper":
            sigmas = strength * (white_sigmas(canvas) if given is None else given)
            grouping, noise = replace(paper.GROUPING, **changes), "white"
            solve = partial(paper.denoise, sigmas=sigmas, blind=given is None, grouping=grouping)
            result = _apply(canvas, solve, 2 * grouping.radius + grouping.patch, selection, progress)
        else:
            model = (survey_noise(canvas) if given is None else given_noise(canvas, given)).scaled(strength)
            recipe = recipe_for(model, preset).with_grouping(**changes)
            result = remove_noise(canvas, model, recipe, selection, progress)
            sigmas, grouping, noise = model.sigmas, recipe.passes[0].grouping, model.kind

    if report is not None:
        used = canvas.in_own_units(sigmas)
        report.update(
            preset=preset,
            noise=noise,
            sigma=used,
            patch_size=grouping.patch,
            group_size=grouping.members,
            search_radius=grouping.radius,
            summary=f"{describe_noise(noise, used)}; {preset} preset",
        )
    return result


def describe_noise(kind: str, sigmas: list[float]) -> str:
    if kind == "none":
        return "no noise"
    shown = (
        ", ".join(f"{sigma:.3g}" for sigma in sigmas)
        if len(sigmas) <= 4
        else f"{min(sigmas):.3g} to {max(sigmas):.3g}"
    )
    return f"{kind} noise, sigma {shown}"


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

    def solve(planes: np.ndarray, block_progress: Progress) -> np.ndarray:
        result = _denoise_planes(planes, model, recipe, block_progress)
        return result if share == 1 else planes + np.float32(share) * (result - planes)

    reach = max(step.grouping.radius + step.grouping.patch for step in recipe.passes) * len(recipe.scales)
    return _apply(canvas, None if model.kind == "none" or share == 0 else solve, reach, selection, progress)


def _denoise_planes(planes: np.ndarray, model: NoiseModel, recipe: Recipe, progress: Progress) -> np.ndarray:
    if model.photons is None:
        return without_clipping_bias(whitened.denoise(planes, model, recipe, progress), model)
    # A level for each group cannot follow photon noise across an edge, and a transform of each pixel can.
    usual = np.linalg.norm(model.inverse_basis, axis=1).astype(np.float32)[:, None, None]
    level = replace(model, gains=np.ones_like(model.gains))
    stable = whitened.denoise(model.photons.stabilised(planes) * usual, level, recipe, progress)
    return model.photons.restored(stable / usual)


def _apply(
    canvas: Canvas, solve: _Solver | None, halo: int, selection: Selection, progress: Progress | None
) -> np.ndarray:
    def solve_block(planes: np.ndarray, _: Window, block_progress: Progress) -> np.ndarray:
        return planes if solve is None else selection.restrict(planes, solve(planes, block_progress))

    return canvas.apply(solve_block, halo, progress)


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
