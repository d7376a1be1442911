"""The `auto` function: recognise, transform, estimate, filter, guard, and transform back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from denoise_cli.arguments import (
    Assume,
    AutoPreset,
    ColorSpace,
    Content,
    Region,
    Report,
    check_choice,
    check_number,
)
from denoise_cli.methods import stacks
from denoise_cli.methods.auto.banding import column_banding, row_banding
from denoise_cli.methods.auto.bilevel import bilevel_picture
from denoise_cli.methods.auto.counts import few_photons
from denoise_cli.methods.auto.fill import fill_value
from denoise_cli.methods.auto.impulses import impulses
from denoise_cli.methods.auto.labels import DITHERING, LABELS, dithering, labels
from denoise_cli.methods.auto.light import multiplicative_noise
from denoise_cli.methods.auto.mosaic import bayer_mosaic
from denoise_cli.methods.auto.step import Context, Recogniser, Step
from denoise_cli.methods.lowrank.filtering import remove_noise
from denoise_cli.methods.lowrank.frames import Frame, shared_model
from denoise_cli.methods.lowrank.presets import recipe_for
from denoise_cli.methods.summaries import describe_filter, describe_noise, how_to_overrule
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.profile import ProfileSource
from denoise_cli.noise.source import NoiseSource
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import Channels, Selection, select
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.pool import Progress, part_of

# Each sees the image as those before it left it.
_RECOGNISERS: tuple[Recogniser, ...] = (
    few_photons,
    bilevel_picture,
    dithering,
    labels,
    fill_value,
    bayer_mosaic,
    multiplicative_noise,
    impulses,
    row_banding,
    column_banding,
)
_NOISELESS = DITHERING[0], LABELS[0]


def auto(
    image: np.ndarray,
    *,
    preset: AutoPreset = "balanced",
    profile: ProfileSource | None = None,
    assume: Assume | None = None,
    noise_region: Region | None = None,
    stack_axis: int | None = None,
    neighbors: int | None = None,
    strength: float = 1.0,
    color_space: ColorSpace | None = None,
    channels: Channels | None = None,
    content: Content | None = None,
    valid: np.ndarray | None = None,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    report: Report | None = None,
) -> np.ndarray:
    """Recognise the kind of data, and remove whatever noise it has, with no settings.

    The noise is modelled blind, as `estimate` reports it, and drives the engine of `mcwnnm`. A `strength`
    below 1 leaves that much more of the grain; above 1 it smooths harder. `content` passes on what a file's
    header says the pixels are. `assume="noise"` drops the estimate's doubts, and `noise_region` replaces it
    by the noise of a featureless box. docs/kinds.md has the kinds of data, and docs/api.md the other options.
    """
    if content is not None:
        check_choice("content", content, Content)
    method = Auto(preset, profile, strength, color_space, channels, assume, noise_region)
    return stacks.run(
        method,
        image,
        stack_axis=stack_axis,
        neighbors=neighbors,
        content=content,
        valid=valid,
        nodata=nodata,
        dtype=dtype,
        jobs=jobs,
        progress=progress,
        report=report,
    )


@dataclass(frozen=True)
class _Recognised(Frame):
    original: Canvas
    steps: list[Step]
    findings: Report


@dataclass
class Auto:
    """`auto` with its settings, as a `StackMethod`."""

    preset: AutoPreset = "balanced"
    profile: ProfileSource | None = None
    strength: float = 1.0
    color_space: ColorSpace | None = None
    channels: Channels | None = None
    assume: Assume | None = None
    noise_region: Region | None = None

    def __post_init__(self) -> None:
        check_choice("preset", self.preset, AutoPreset)
        check_number("strength", self.strength)
        self._source = NoiseSource(self.profile, self.assume, self.noise_region)

    def prepare(self, canvas: Canvas, content: Content | None, progress: Progress | None) -> Frame:
        original = canvas
        findings: Report = {"impulse_kind": "none", "impulse_share": 0.0}
        if warnings := self._source.check_suits(original):
            findings["warnings"] = warnings
        context = Context(
            content, self.strength, self.profile is not None, findings, part_of(progress, 0, 0.5)
        )
        steps = _recognise(original, context, self._source.insists and content != "labels")
        canvas, model = (steps[-1].canvas, steps[-1].model) if steps else (original, None)
        model = model or self._source.model_for(canvas, round(original.height / canvas.height))
        return _Recognised(canvas, model, original, steps, findings)

    def finish(
        self, frame: _Recognised, neighbours: Sequence[Frame], progress: Progress | None, report: Report
    ) -> np.ndarray:
        canvas, original, steps, strength = frame.canvas, frame.original, frame.steps, self.strength
        selection = select(original.channels, self.color_space, self.channels, "rgb")
        neighbours = frame.alike(neighbours)
        model = shared_model(frame, neighbours)
        result = remove_noise(
            Frame(canvas, model),
            neighbours,
            partial(recipe_for, preset=self.preset),
            select(canvas.channels, None, None, "rgb") if steps else selection,
            part_of(progress, 0 if frame.findings["impulse_kind"] == "none" else 0.5, 1),
            factor=max(strength, 1),
            share=min(strength, 1),
        )
        sigmas = model.sigmas * canvas.scale
        for step in reversed(steps):
            result, sigmas = step.undo(result), step.undo_sigmas(sigmas)
        sigma = original.in_own_units(sigmas / original.scale)
        summary = _summary(steps, model, sigma, describe_filter(self.preset, len(neighbours)), strength)
        was_estimated = self._source.is_blind and not (steps and steps[-1].model)
        report.update(
            preset=self.preset,
            strength=float(strength),
            recognized=[step.kind for step in steps],
            noise=model.kind,
            sigma=sigma,
            noisy_share=round(model.noisy_share, 4),
            neighbor_planes=len(neighbours),
            **frame.findings,
            summary=summary + (how_to_overrule(model) if was_estimated else ""),
        )
        return _as_a_change_of(original, result, selection) if steps else result


def _recognise(canvas: Canvas, context: Context, has_noise: bool) -> list[Step]:
    """If the user says that it `has_noise`, it is no picture that is left alone for having none."""
    steps = []
    for recognise in _RECOGNISERS:
        if (step := recognise(canvas, context)) and not (has_noise and step.kind in _NOISELESS):
            steps.append(step)
            if step.model:
                break
            canvas = step.canvas
    return steps


def _as_a_change_of(original: Canvas, result: np.ndarray, selection: Selection) -> np.ndarray:
    """In the original's type and range, and in the chosen channels alone: steps heed none of these."""
    if result.dtype == original.image.dtype and selection.is_everything and result.dtype.kind != "f":
        return result

    def restrict(planes: np.ndarray, window: Window, _: Progress) -> np.ndarray:
        changed = np.moveaxis(np.atleast_3d(result)[window.slices] != original.pixels[window.slices], 2, 0)
        after = original.normalised(result, window)
        return selection.restrict(planes, np.where(changed & np.isfinite(after), after, planes))

    return original.apply(restrict, 0)


def _summary(steps: list[Step], model: NoiseModel, sigma: list[float], settings: str, strength: float) -> str:
    found, done = [step.found for step in steps], [step.done for step in steps if step.done]
    if model.kind != "none" or not (steps and steps[-1].model):
        found.append(describe_noise(model.kind, sigma, model.noisy_share))
    if model.kind != "none":
        done.append(f"non-local filter, {settings}")
    return f"found {' and '.join(found)}; {', then '.join(done) if done and strength else 'left as it is'}"
