"""The `impulse` function, which checks the options, estimates the noise and replaces the flagged samples."""

import numpy as np
from numpy.typing import DTypeLike

from denoise_cli.arguments import (
    ArgumentError,
    ImpulseKind,
    ImpulsePreset,
    Potential,
    Report,
    RootSolver,
    check_choice,
    check_number,
)
from denoise_cli.methods.impulse import adaptive
from denoise_cli.methods.impulse.guards import star_shaped_samples
from denoise_cli.methods.impulse.mixture import data_span, matches, mixture_for
from denoise_cli.methods.impulse.thesis import Thesis, thesis_for
from denoise_cli.methods.output import OutputConversion
from denoise_cli.noise.estimation.impulses import Impulses, estimate_impulses
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import Channels, select
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.pool import Progress, cores, part_of

_HALO = 32
# A sample beyond this many times the image's spread is replaced directly, not by adding a change to it.
_HUGE_VALUE = 1000.0
_SIGNS = {"hot": 1, "dead": -1}
_KIND_DESCRIPTIONS = {
    "random": "random impulses",
    "salt-pepper": "salt and pepper",
    "hot": "hot pixels",
    "dead": "dead pixels",
}


def impulse(
    image: np.ndarray,
    *,
    preset: ImpulsePreset = "balanced",
    kind: ImpulseKind = "auto",
    mad_scale: float | None = None,
    beta: float | None = None,
    alpha: float | None = None,
    potential: Potential = "power",
    root_solver: RootSolver = "secant-like",
    strength: float = 1.0,
    channels: Channels | None = None,
    mask: np.ndarray | None = None,
    valid: np.ndarray | None = None,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
    mask_out: np.ndarray | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    report: Report | None = None,
) -> np.ndarray:
    """Replace the samples that are corrupted by impulse noise, and keep all the others bit for bit.

    Args:
        image: (H, W) or (H, W, C), of any integer, float or boolean type.
        preset: `balanced` chooses its own parameters. `paper` is the two-phase method of C. Hu, "A New
            Iterative Procedure for Removing Impulse Noise" (2004). `acwmf` runs only its detection phase,
            and `dpvm` only its restoration phase.
        kind: `hot` only darkens and `dead` only brightens; `salt-pepper` changes only extreme values.
        mad_scale: how much local contrast raises the thresholds of `paper` and `acwmf`.
        beta: the weight of the smoothness term in `paper` and `dpvm`, for values on a 0-255 scale.
        alpha: the shape parameter of `potential`. For `power` it must be above 1 and at most 2.
        potential: the penalty on differences between neighbours in `paper` and `dpvm`.
        root_solver: how `paper` and `dpvm` solve each pixel's equation.
        strength: a higher value flags more samples, and 0 changes nothing.
        channels: the channels that may change, by name or index.
        mask: where to take the result (white) and where to keep the input (black).
        valid: false where the image holds no data. Such samples are kept, as NaN and infinity are.
        nodata: a value that marks samples without data.
        dtype: the result's sample type; docs/api.md has the rules.
        mask_out: a boolean array of the image's shape, which is set to true where a sample changed.
        report: receives the noise that was found and the settings that were used.
    """
    check_choice("preset", preset, ImpulsePreset)
    check_choice("kind", kind, ImpulseKind)
    check_choice("potential", potential, Potential)
    check_choice("root_solver", root_solver, RootSolver)
    check_number("strength", strength)
    check_number("mad_scale", mad_scale)
    check_number("beta", beta, positive=True)
    check_number("alpha", alpha, positive=True)
    if preset == "balanced":
        _refuse_thesis_options(
            mad_scale=mad_scale is not None,
            beta=beta is not None,
            alpha=alpha is not None,
            potential=potential != "power",
            root_solver=root_solver != "secant-like",
        )
    output = OutputConversion(image, valid, nodata, dtype, mask)
    canvas = output.canvas
    flags = _checked_mask(mask_out, canvas.image.shape)
    chosen = np.abs(select(canvas.channels, "rgb", channels, "rgb").forward).sum(axis=0) > 0

    with cores(jobs):
        found = estimate_impulses(canvas)
        thesis = None
        if preset != "balanced":
            thesis = thesis_for(preset, found.share, mad_scale, beta, alpha, potential, root_solver)
        if strength == 0:
            result = canvas.image.copy()
        else:
            result = remove_impulses(canvas, found, kind, thesis, strength, chosen, progress)
    if mask_out is not None or report is not None:
        np.not_equal(result, canvas.image, out=flags)
        if result.dtype.kind == "f":
            flags &= ~np.isnan(result)
        if output.mask:
            flags &= output.mask.covers(flags.shape)
    if report is not None:
        report.update(preset=preset, strength=float(strength), **_findings(found, kind, flags))
        report.update(thesis.report() if thesis else {})
    if progress:
        progress(1.0)
    return output.finished(result, report)


def _refuse_thesis_options(**given: bool) -> None:
    if names := [name for name, is_given in given.items() if is_given]:
        raise ArgumentError(
            f"{names[0]} needs preset paper, acwmf or dpvm; balanced chooses its own settings"
        )


def _checked_mask(mask: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    if mask is None:
        return np.empty(shape, bool)
    if not (
        isinstance(mask, np.ndarray) and mask.dtype == bool and mask.shape == shape and mask.flags.writeable
    ):
        raise ArgumentError(f"mask_out must be a writable boolean array of the image's shape, {shape}")
    return mask


def remove_impulses(
    canvas: Canvas,
    found: Impulses,
    kind: ImpulseKind,
    thesis: Thesis | None,
    strength: float,
    chosen: np.ndarray,
    progress: Progress | None,
) -> np.ndarray:
    """Return the canvas's image with the impulses in its `chosen` channels replaced."""
    noise = mixture_for(canvas, found, kind, strength)
    sign = _SIGNS.get(found.kind if kind == "auto" and not thesis else kind, 0)
    direct_writes: list[tuple[tuple[np.ndarray, ...], np.ndarray]] = []

    def solve(planes: np.ndarray, window: Window, advance: Progress) -> np.ndarray:
        known = canvas.known(window)
        allowed = (
            np.broadcast_to(chosen[:, None, None], planes.shape).copy()
            if known is None
            else known & chosen[:, None, None]
        )
        if kind == "salt-pepper":
            allowed &= np.logical_or.reduce([matches(planes, value) for value, _ in noise.fixed])
        if thesis:
            gain = 255 / data_span(canvas) * min(max(strength, 1e-4), 1e4)
            restored, flags = _restore_with_thesis(thesis, planes, allowed, gain, sign, advance)
        else:
            restored, flags = adaptive.restore(planes, known, noise, advance)
        flags &= allowed
        if sign:
            flags &= restored < planes if sign > 0 else restored > planes
        if canvas.image.dtype.itemsize > 2 or canvas.image.dtype.kind == "f":
            channel, row, column = np.nonzero(
                flags & (np.abs(planes) > _HUGE_VALUE) & (np.abs(restored) < _HUGE_VALUE)
            )
            direct_writes.append(
                ((row + window.top, column + window.left, channel), restored[channel, row, column])
            )
        return np.where(flags, restored, planes)

    result = canvas.apply(solve, _HALO, progress, bounded=thesis is None)
    # The canvas adds a change to the old value, which loses every digit if that value was enormous.
    for place, values in direct_writes:
        values = np.clip(values.astype(np.float64) * canvas.scale + canvas.offset, *canvas.limits)
        np.atleast_3d(result)[place] = values if result.dtype.kind == "f" else values.round()
    return result


def _restore_with_thesis(
    thesis: Thesis, planes: np.ndarray, allowed: np.ndarray, gain: float, sign: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Restore each channel separately by the thesis's method, and return the planes and their flags.

    `gain` converts the planes to the thesis's 0-255 scale. A `sign` of 1 protects star-shaped peaks, and -1
    protects pits of the same shape.
    """
    restored, flags = planes.copy(), np.zeros(planes.shape, bool)
    for channel, plane in enumerate(planes):
        advance = part_of(progress, channel / len(planes), (channel + 1) / len(planes))
        free = allowed[channel] & ~star_shaped_samples(plane, sign) if sign else allowed[channel]
        if free.any():
            scaled = plane * np.float32(gain)
            values, flags[channel] = thesis.restore(scaled, np.ascontiguousarray(free), advance)
            restored[channel] += (values - scaled) / np.float32(gain)
    return restored, flags


def _findings(found: Impulses, kind: ImpulseKind, flags: np.ndarray) -> Report:
    count = int(np.count_nonzero(flags))
    seen = (
        "no dense impulses" if found.kind == "none" else f"{found.share:.2%} {_KIND_DESCRIPTIONS[found.kind]}"
    )
    return {
        "kind": found.kind if kind == "auto" else kind,
        "share": found.share,
        "flagged": count,
        "flagged_share": count / flags.size,
        "summary": f"found {seen}; replaced {count:,} of {flags.size:,} samples",
    }
