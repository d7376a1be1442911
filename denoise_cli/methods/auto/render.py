"""Denoises a path-traced picture in the log domain, after removing its fireflies and textures.

Afterwards the fireflies' light is added back, and the bias that the logarithm gives the mean is corrected.
"""

import numpy as np

from denoise_cli.methods.auto.albedo import checked_albedo, texture_of
from denoise_cli.methods.auto.classifier import grade_of
from denoise_cli.methods.auto.fireflies import without_fireflies
from denoise_cli.methods.auto.samples import count_colours, once, raw_blocks
from denoise_cli.methods.pipeline.audit import ALL_STATISTICS
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step
from denoise_cli.noise.bias import local_mean, redistribute_energy
from denoise_cli.noise.estimation.sampling import SIDE, sampling_evidence, sampling_noise
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import light_to_srgb, srgb_to_light
from denoise_cli.pixels.holes import fill_holes

# Unless a comment derives them, these constants were set by hand on the renders of docs/performance.md.

# About this many blocks are sampled.
_BLOCKS = 400
# These are thresholds on the `share` from `sampling_evidence`. docs/performance.md has the rate of false
# alarms.
_CERTAIN, _SUSPECT = 0.3, 0.15
# This is twice the unevenness that uniform noise, such as added grain, has by chance.
_LEAST_UNEVENNESS = 0.43
# A render must have more colours than this, because a grey image that is shown through a colour table also
# has noise that its channels share.
_MOST_PALETTE_COLOURS = 256
# The local mean is measured on cells of `_CELL` pixels a side.
# It is restored over a window with a sigma of `_WINDOW` cells.
_CELL, _WINDOW = 4, 1.5
# Where the logarithm steps by more than this, the mean is restored separately on each side.
_EDGE = 0.14
# A firefly's light is spread over a window with a sigma of this many cells.
_SPREAD = 4.0
# When that light is spread, a pixel's weight is capped at this many times the median light, so that lamps do
# not take it all.
_BRIGHTEST = 24.0


def _can_be_a_render(canvas: Canvas) -> bool:
    return (
        min(canvas.height, canvas.width) >= SIDE and canvas.limits[1] > 0 and canvas.image.dtype.kind != "b"
    )


def _detect(canvas: Canvas, header: HeaderHints) -> Evidence:
    if not _can_be_a_render(canvas) or (header.albedo is None and canvas.channels != 3):
        return Evidence(Grade.ABSENT)
    # An albedo proves that it is a render, so the only question is whether it is noisy.
    if header.albedo is not None:
        plain = Canvas(np.moveaxis(np.divide(*_light_and_texture(canvas, header)), 0, 2))
        share = sampling_evidence(_planes(raw_blocks(plain, SIDE, _BLOCKS), plain), 0).share
        return Evidence(Grade.of(share > _SUSPECT or grade_of("render", plain) == Grade.FOUND, True))
    is_float, blocks = canvas.image.dtype.kind == "f", raw_blocks(canvas, SIDE, _BLOCKS)
    share, unevenness = sampling_evidence(_planes(blocks, canvas), 0 if is_float else 1 / canvas.scale)
    is_white = share > _SUSPECT and unevenness > _LEAST_UNEVENNESS
    grade = Grade.of(is_white and share > _CERTAIN, is_white)
    needed = Grade.LIKELY if header.is_rendered else Grade.FOUND
    if grade != Grade.FOUND and is_float and grade_of("render", canvas) >= needed:
        grade = Grade.LIKELY  # A pixel filter makes the noise much like a camera's.
    if (
        not grade
        or count_colours(blocks) <= _MOST_PALETTE_COLOURS
        or (blocks[..., 0] == blocks[..., 1]).all()
    ):
        return Evidence(Grade.ABSENT)
    return Evidence(grade if _lies_on_a_picture(canvas, blocks) else Grade.SUSPECTED)


def _lies_on_a_picture(canvas: Canvas, blocks: np.ndarray) -> bool:
    """Return whether the blocks' medians vary enough to rule out a crowded star field.

    Stars also look like uneven white noise that the channels share, but the median of the sky is flat.
    """
    luma = _planes(blocks, canvas).mean(axis=0).reshape(len(blocks), -1)
    low, middle, high = np.quantile(luma, (0.25, 0.5, 0.75), axis=1)
    return bool(middle.std() > np.median(high - low) / 2)


def _planes(blocks: np.ndarray, canvas: Canvas) -> np.ndarray:
    with np.errstate(over="ignore"):
        return (np.moveaxis(blocks, 3, 0) / np.float64(canvas.scale)).clip(-1e6, 1e6).astype(np.float32)


def _is_encoded(canvas: Canvas) -> bool:
    """Return whether the values are sRGB. Renderers write floats as linear light, and integers as sRGB."""
    return canvas.image.dtype.kind == "u"


def _light(canvas: Canvas) -> np.ndarray:
    """Return the linear light as (C, H, W) float32 planes, with the holes filled."""
    unit = canvas.full_range if _is_encoded(canvas) else canvas.scale
    with np.errstate(over="ignore"):
        light = (
            (np.moveaxis(canvas.pixels, 2, 0) / np.float64(unit)).clip(-1e12, 1e12).astype(np.float32, "C")
        )
    if (known := canvas.known(canvas.whole)) is not None:
        for plane, plane_known in zip(light, known, strict=True):
            fill_holes(plane, plane_known)
    return srgb_to_light(light) if _is_encoded(canvas) else light


def _median_light(light: np.ndarray) -> float:
    lit = light[light > 0]
    return max(float(np.median(lit[:: 1 + lit.size // 100_000])), 1e-12) if lit.size else 1.0


def _light_and_texture(canvas: Canvas, header: HeaderHints) -> tuple[np.ndarray, np.ndarray]:
    light = once(_light, canvas)
    if header.albedo is None:
        return light, np.ones((1, 1, 1), np.float32)
    if "texture" not in canvas.measured:
        albedo = checked_albedo(header.albedo, light.shape)
        canvas.measured["texture"] = texture_of(light, _median_light(light), albedo)
    return light, canvas.measured["texture"]


def _transformed(canvas: Canvas, request: Request) -> Step | None:
    if not _can_be_a_render(canvas):
        return None
    light, texture = _light_and_texture(canvas, request.header)
    unit = canvas.full_range if _is_encoded(canvas) else canvas.scale
    plain = light / texture
    usual, usual_plain = _median_light(light), _median_light(plain)
    # The pedestal is rounded to a power of two, so that the frames of a sequence share it.
    pedestal = 2.0 ** round(np.log2(usual_plain * unit)) / unit
    logarithm = without_fireflies(np.arcsinh(plain / pedestal))
    known = canvas.known(canvas.whole)
    valid = None if known is None else np.moveaxis(known, 0, 2)
    transformed = Canvas(np.moveaxis(logarithm, 0, 2), valid)

    def as_light(result: np.ndarray) -> np.ndarray:
        smooth = np.moveaxis(result, 2, 0)
        changed = (smooth != logarithm).any(axis=0) & (True if known is None else known)
        restored, slope = np.sinh(smooth), np.cosh(smooth)
        restored += slope * local_mean((np.sinh(logarithm) - restored) / slope, _CELL, _WINDOW, smooth, _EDGE)
        restored *= pedestal * texture
        fireflies = (light - np.sinh(logarithm) * pedestal * texture) * changed
        restored += redistribute_energy(
            fireflies, restored.clip(usual / 1000, _BRIGHTEST * usual) * changed, _CELL, _SPREAD
        )
        values = (light_to_srgb(restored.clip(0)) if _is_encoded(canvas) else restored) * np.float64(unit)
        values = np.where(changed, values, np.moveaxis(canvas.pixels, 2, 0))
        return np.moveaxis(values, 0, 2).reshape(canvas.image.shape)

    def in_own_values(values: np.ndarray) -> np.ndarray:
        shown = np.sinh(values) * pedestal * usual / usual_plain
        return unit * (light_to_srgb(shown.clip(0)) if _is_encoded(canvas) else shown)

    found = "a render" + " with its albedo" * (request.header.albedo is not None)
    return Step(found, "fireflies spread", transformed, as_light, in_own_values, sampling_noise)


_NEEDS = "positive values, and at least 16 pixels a side"
# The audit is waived: fireflies make the residual skewed, and in 8 bits, preserving the mean of the light
# raises the mean of the encoded values.
RULE = Rule(_detect, _transformed, _NEEDS, "it is a noisy render", is_last=True, exempt=ALL_STATISTICS)
