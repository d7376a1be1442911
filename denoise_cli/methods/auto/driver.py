"""The `auto` function, which runs the pipeline with every kind of data enabled."""

import numpy as np
from numpy.typing import DTypeLike

from denoise_cli.arguments import (
    ArgumentError,
    Assume,
    AutoPreset,
    ColorSpace,
    Content,
    Region,
    Report,
    check_choice,
    check_number,
    parse_kinds,
)
from denoise_cli.methods import stacks
from denoise_cli.methods.auto.kinds import RULES
from denoise_cli.methods.lowrank.strengths import Strength, Strengths
from denoise_cli.methods.pipeline.plan import UserOverrides
from denoise_cli.methods.pipeline.report import (
    hints,
    kinds_report,
    noise_report,
    result_report,
    what_was_found,
)
from denoise_cli.methods.pipeline.stages import Pipeline, Result
from denoise_cli.methods.pipeline.step import HeaderHints
from denoise_cli.methods.summaries import describe_filter
from denoise_cli.noise.profile import ProfileSource
from denoise_cli.noise.source import NoiseSource
from denoise_cli.pixels.color import Channels
from denoise_cli.runtime.pool import Progress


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
    color_strength: float | None = None,
    color_space: ColorSpace | None = None,
    channels: Channels | None = None,
    content: Content | None = None,
    albedo: np.ndarray | None = None,
    jpeg_tables: np.ndarray | None = None,
    is_linear: bool | None = None,
    mask: np.ndarray | None = None,
    valid: np.ndarray | None = None,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    report: Report | None = None,
) -> np.ndarray:
    """Recognise the kind of data, and remove whatever noise it has, with no settings.

    The noise is modelled blind, as `estimate` reports it, and drives the engine of `mcwnnm`. A `strength`
    below 1 leaves that much more of the grain; above 1 it smooths harder. `color_strength` takes its
    place for chroma. `content`, `albedo`, `jpeg_tables` and `is_linear` pass on what a file says about its
    pixels. `assume` forces or forbids a kind of data, or with `"noise"` says that there is noise all over;
    `noise_region` replaces the estimate by the noise of a featureless box. docs/kinds.md has the kinds of
    data, and docs/api.md the other options.
    """
    if content is not None:
        check_choice("content", content, Content)
    method = auto_method(
        preset, profile, strength, color_space, channels, assume, noise_region, color_strength
    )
    return stacks.run(
        method,
        image,
        stack_axis=stack_axis,
        neighbors=neighbors,
        header=HeaderHints(content, albedo, jpeg_tables, is_linear),
        mask=mask,
        valid=valid,
        nodata=nodata,
        dtype=dtype,
        jobs=jobs,
        progress=progress,
        report=report,
    )


def auto_method(
    preset: AutoPreset = "balanced",
    profile: ProfileSource | None = None,
    strength: float = 1.0,
    color_space: ColorSpace | None = None,
    channels: Channels | None = None,
    assume: Assume | None = None,
    noise_region: Region | None = None,
    color_strength: float | None = None,
) -> stacks.Reported:
    check_choice("preset", preset, AutoPreset)
    check_number("strength", strength)
    check_number("color_strength", color_strength)
    chroma = None if color_strength is None else Strength.leaving_grain(color_strength)
    forced, forbidden = parse_kinds("assume", assume)
    said = {"profile": profile is not None, "region": noise_region is not None}
    if "noise" in forbidden and any(said.values()):
        raise ArgumentError("assume no-noise cannot be used with profile or noise_region")
    noise = NoiseSource(profile, [*forced & {"noise"}], noise_region)
    said["noise"] = noise.assumes_noise
    wishes = UserOverrides(forced - {"noise"}, forbidden, frozenset(word for word in said if said[word]))
    strengths = Strengths(Strength.leaving_grain(strength), chroma)
    pipeline = Pipeline(noise, RULES, wishes, preset, strengths, color_space, channels)

    def describe(result: Result) -> Report:
        frame, report = result.frame, result_report(pipeline, result)
        report["strength"] = float(strength)
        report["color_strength"] = float(strength if color_strength is None else color_strength)
        report |= noise_report(frame) | kinds_report(result.plan, frame)
        done = [step.done for step in frame.steps.values() if step.done]
        done += [f"non-local filter, {describe_filter(preset, result.neighbours)}"] * (
            frame.model.kind != "none"
        )
        what = ", then ".join(done) if done and report["changed"] else "left as it is"
        summary = f"found {what_was_found(frame, report)}; {what}{hints(pipeline, frame, report)}"
        return report | {"summary": summary}

    return stacks.Reported(pipeline, describe)
