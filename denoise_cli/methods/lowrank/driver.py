"""The `mcwnnm` function, which checks its arguments, chooses the noise model and builds the report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from denoise_cli.arguments import (
    ArgumentError,
    Assume,
    ColorSpace,
    LowRankPreset,
    Region,
    Report,
    check_choice,
    check_count,
    check_number,
    parse_sigma,
)
from denoise_cli.methods import stacks
from denoise_cli.methods.lowrank import paper
from denoise_cli.methods.lowrank.engine import Grouping
from denoise_cli.methods.lowrank.strengths import Strength, Strengths
from denoise_cli.methods.pipeline.plan import Plan, UserOverrides
from denoise_cli.methods.pipeline.report import hints, noise_report, result_report
from denoise_cli.methods.pipeline.stages import Pipeline, Result, Sample, Source
from denoise_cli.methods.pipeline.step import HeaderHints
from denoise_cli.methods.summaries import describe_filter, describe_noise
from denoise_cli.noise.estimation.eigenvalues import white_sigmas
from denoise_cli.noise.profile import ProfileSource
from denoise_cli.noise.source import NoiseSource
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import Channels, select
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.pool import Progress

Sigma = float | Sequence[float] | str


def mcwnnm(
    image: np.ndarray,
    *,
    preset: LowRankPreset = "balanced",
    sigma: Sigma | None = None,
    patch_size: int | None = None,
    group_size: int | None = None,
    search_radius: int | None = None,
    profile: ProfileSource | None = None,
    assume: Assume | None = None,
    noise_region: Region | None = None,
    stack_axis: int | None = None,
    neighbors: int | None = None,
    strength: float = 1.0,
    color_strength: float | None = None,
    color_space: ColorSpace | None = None,
    channels: Channels | None = None,
    mask: np.ndarray | None = None,
    valid: np.ndarray | None = None,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    report: Report | None = None,
) -> np.ndarray:
    """Denoise by shrinking the singular values of groups of similar patches, weighted by the noise.

    Each group's matrix `Y` is replaced by the minimiser of `|W (Y - X)|^2 + |X|_w*`, where `W` whitens the
    noise. `sigma` declares independent white noise in the image's own values: one number, one per channel,
    or text such as "40,20,30" or "8%". Without it the noise is estimated, correlation included.
    `patch_size`, `group_size` and `search_radius` override the values in every pass of the preset.
    `color_strength` takes the place of `strength` for chroma. docs/api.md describes the other options.

    Xu, Zhang, Zhang and Feng, "Multi-channel weighted nuclear norm minimization for real color image
    denoising", ICCV 2017.
    """
    if preset == "paper" and neighbors:
        raise ArgumentError("preset paper denoises each plane alone, so it cannot use neighbors")
    method = mcwnnm_method(
        preset,
        sigma,
        patch_size,
        group_size,
        search_radius,
        profile,
        strength,
        color_space,
        channels,
        assume,
        noise_region,
        color_strength,
    )
    return stacks.run(
        method,
        image,
        stack_axis=stack_axis,
        neighbors=neighbors,
        header=HeaderHints(),
        mask=mask,
        valid=valid,
        nodata=nodata,
        dtype=dtype,
        jobs=jobs,
        progress=progress,
        report=report,
    )


def mcwnnm_method(
    preset: LowRankPreset = "balanced",
    sigma: Sigma | None = None,
    patch_size: int | None = None,
    group_size: int | None = None,
    search_radius: int | None = None,
    profile: ProfileSource | None = None,
    strength: float = 1.0,
    color_space: ColorSpace | None = None,
    channels: Channels | None = None,
    assume: Assume | None = None,
    noise_region: Region | None = None,
    color_strength: float | None = None,
) -> stacks.StackMethod:
    """Check the options of `mcwnnm`, and return the method that `stacks.run` applies to each plane.

    Every preset but `paper` is the common pipeline with no rules for other kinds of noise.
    """
    check_choice("preset", preset, LowRankPreset)
    check_number("strength", strength)
    check_number("color_strength", color_strength)
    if color_strength is not None and preset == "paper":
        raise ArgumentError("preset paper weighs the channels itself, so it cannot use color_strength")
    check_count("patch_size", patch_size, 2, 16)
    check_count("group_size", group_size, 2, 512)
    check_count("search_radius", search_radius, 1, 64)
    for name, given in ("profile", profile), ("noise_region", noise_region):
        if given is not None and (sigma is not None or preset == "paper"):
            raise ArgumentError(
                f"{name} replaces the estimate, so it cannot be used with sigma or preset paper"
            )
    sigmas = None if sigma is None else partial(_sigma_by_channel, sigma)
    noise = NoiseSource(profile, assume, noise_region, sigmas)
    sizes = {"patch": patch_size, "members": group_size, "radius": search_radius}
    changes = {name: int(size) for name, size in sizes.items() if size is not None}
    if preset == "paper":
        return _PaperMethod(sigmas, strength, replace(paper.GROUPING, **changes), color_space, channels)
    chroma = None if color_strength is None else Strength.scaling_sigma(color_strength)
    strengths = Strengths(Strength.scaling_sigma(strength), chroma)
    pipeline = Pipeline(noise, {}, UserOverrides(), preset, strengths, color_space, channels, changes)

    def describe(result: Result) -> Report:
        report = result_report(pipeline, result) | noise_report(result.frame, strength)
        report = _with_settings(report, pipeline.recipe(result.frame.model).scales[0].passes[0].grouping)
        if color_strength is not None:
            report["color_strength"] = float(color_strength)
        report["summary"] += "; left as it is" * result.plan.is_idle + hints(pipeline, result.frame, report)
        return report

    return stacks.Reported(pipeline, describe)


@dataclass(frozen=True)
class _PaperMethod:
    """The preset `paper`, as a `StackMethod` that denoises each plane without its neighbours."""

    sigmas: Callable[[Canvas], np.ndarray] | None
    strength: float
    grouping: Grouping
    color_space: ColorSpace | None
    channels: Channels | None

    def plan(self, sample: Sample) -> None:
        return None

    def __call__(
        self, source: Source, plan: Plan | None, neighbours: Sequence[Source], progress: Progress | None
    ) -> tuple[np.ndarray, Report]:
        canvas, grouping = source.canvas, self.grouping
        selection = select(canvas.channels, self.color_space, self.channels, "rgb")
        sigmas = self.strength * (self.sigmas or white_sigmas)(canvas)

        def solve(planes: np.ndarray, _: Window, advance: Progress) -> np.ndarray:
            result = paper.denoise(planes, advance, sigmas=sigmas, blind=not self.sigmas, grouping=grouping)
            return selection.restrict(planes, result)

        report = {
            "preset": "paper",
            "noise": "white",
            "sigma": canvas.in_own_units(sigmas),
            "noisy_share": 1.0,
        }
        result = canvas.apply(solve, 2 * grouping.radius + grouping.patch, progress, bounded=False)
        return result, _with_settings(report | {"neighbor_planes": 0}, grouping)


def _with_settings(report: Report, grouping: Grouping) -> Report:
    found = describe_noise(report["noise"], report["sigma"], report["noisy_share"])
    summary = f"{found}; {describe_filter(report['preset'], report['neighbor_planes'])}"
    sizes = {"patch_size": grouping.patch, "group_size": grouping.members, "search_radius": grouping.radius}
    return report | sizes | {"summary": summary}


def _sigma_by_channel(sigma: Sigma, canvas: Canvas) -> np.ndarray:
    """Return each channel's sigma, in the units of the canvas's planes."""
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
    # A sigma above a million times the image's spread would give the same result, but could overflow.
    return np.minimum(np.broadcast_to(np.array(values, float), canvas.channels) / canvas.scale, 1e6)
