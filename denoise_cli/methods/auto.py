"""Finding out what the noise is, and removing it."""

import numpy as np

from denoise_cli.arguments import AutoPreset, ColorSpace, Report, check_choice, check_number
from denoise_cli.methods.lowrank.driver import recipe_for, remove_noise
from denoise_cli.methods.summaries import describe
from denoise_cli.noise.estimation.blind import estimate_noise
from denoise_cli.noise.estimation.impulses import Impulses, survey_impulses
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import Channels, Selection, select
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.pool import Progress, cores, part_of


def auto(
    image: np.ndarray,
    *,
    preset: AutoPreset = "balanced",
    strength: float = 1.0,
    color_space: ColorSpace | None = None,
    channels: Channels | None = None,
    valid: np.ndarray | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    report: Report | None = None,
) -> np.ndarray:
    """Remove impulses if there are any, then whatever noise is left, with no settings.

    The noise is modelled blind, as `estimate` reports it, and drives the engine of `mcwnnm`. A `strength`
    below 1 leaves that much more of the grain; above 1 it smooths harder. docs/api.md has the other options.
    """
    check_choice("preset", preset, AutoPreset)
    check_number("strength", strength)
    original = Canvas(image, valid)
    selection = select(original.channels, color_space, channels, "rgb")
    with cores(jobs):
        impulses = survey_impulses(original)
        first_part = 0.0 if impulses.kind == "none" else 0.5
        canvas = (
            without_impulses(original, impulses, part_of(progress, 0, first_part)) if strength else original
        )
        model = estimate_noise(canvas)
        removed = model.scaled(max(strength, 1))
        recipe = recipe_for(model, preset)
        result = remove_noise(
            canvas, removed, recipe, selection, part_of(progress, first_part, 1), min(strength, 1)
        )
        if canvas is not original and not selection.is_everything:
            result = _only_chosen_channels(original, result, selection)

    if report is not None:
        sigmas = canvas.in_own_units(model.sigmas)
        steps = ["impulses refilled"] * (canvas is not original)
        steps += [f"non-local filter, {preset} preset"] * (model.kind != "none" and strength > 0)
        report.update(
            preset=preset,
            strength=float(strength),
            noise=model.kind,
            sigma=sigmas,
            noisy_share=round(model.noisy_share, 4),
            impulse_kind=impulses.kind,
            impulse_share=round(impulses.share, 6),
            summary=f"found {describe(impulses, model, sigmas)}; {', then '.join(steps) or 'left as it is'}",
        )
    return result


def without_impulses(canvas: Canvas, impulses: Impulses, progress: Progress | None = None) -> Canvas:
    if impulses.kind == "none":
        return canvas
    from denoise_cli.methods.impulse import impulse

    return canvas.holding(impulse(canvas.image, valid=canvas.given_valid, progress=progress))


def _only_chosen_channels(original: Canvas, result: np.ndarray, selection: Selection) -> np.ndarray:
    """Impulses are found in the image's own channels, so the choice is applied afterwards."""
    changed = original.holding(result)

    def restrict(planes: np.ndarray, window: Window, _: Progress) -> np.ndarray:
        shift = (changed.offset - original.offset) / original.scale
        return selection.restrict(
            planes, changed.read(window) * np.float32(changed.scale / original.scale) + shift
        )

    return original.apply(restrict, 0)
