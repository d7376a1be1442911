"""Denoises linear light through a curve: the sRGB curve for a photo, and a logarithm for data like radar."""

from collections.abc import Callable

import numpy as np

from denoise_cli.methods.auto.classifier import grade_of
from denoise_cli.methods.auto.samples import raw_blocks
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step
from denoise_cli.noise.bias import MEAN_WINDOW, redistribute_energy
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import light_to_srgb, srgb_to_light

# The sample has about `_BLOCKS` blocks of `_SIDE` pixels a side.
_BLOCKS, _SIDE = 600, 8
# This many blocks are needed, so that each of the six brightness bins has a few.
_LEAST_BLOCKS = 24
# The remaining constants are limits that docs/internals/detection.md states.
# At most this share of the samples may be negative.
_MOST_NEGATIVE = 0.01
# The bright blocks must have this many times the light of the dark ones.
_LEAST_RANGE = 4
# The noise must grow at least as this power of the light, halfway between photon noise's 0.5 and 1.
_LEAST_POWER = 0.75
# The ratio of noise to light may vary by this factor between its lower and upper quartiles.
_MOST_SCATTER = 2.0
# In bright blocks, differences between neighbours must have at least half the power of differences between
# pixels two apart. Most of the finest detail is then noise.
_LEAST_WHITENESS = 0.5**0.5
# This share of the dark blocks' light is added, so that black has a logarithm.
_PEDESTAL = 0.1

_Curve = Callable[[np.ndarray], np.ndarray]


def _detect_hdr(canvas: Canvas, _: HeaderHints) -> Evidence:
    lit = canvas.sampled_values[canvas.sampled_values > 0]
    pedestal = _PEDESTAL * float(lit[lit.size // 50]) if lit.size else None
    return Evidence(Grade.of(canvas.image.dtype.itemsize > 1 and _is_multiplicative(canvas)), pedestal)


def _is_multiplicative(canvas: Canvas) -> bool:
    """Return whether the finest detail is noise whose level is proportional to the local mean.

    The texture of a biological cell is also proportional to its brightness, so whiteness is tested too.
    """
    blocks = np.moveaxis(raw_blocks(canvas, _SIDE, _BLOCKS), 3, 0).reshape(-1, _SIDE, _SIDE).astype(float)
    if not blocks.size or np.mean(blocks < 0) > _MOST_NEGATIVE:
        return False
    blocks = blocks.clip(0, 1e100)
    near, far = (
        np.abs(np.diff(np.diff(blocks[:, ::step, ::step], axis=1), axis=2)).mean(axis=(1, 2))
        for step in (1, 2)
    )
    table = np.stack([blocks.mean(axis=(1, 2)), near, far])[:, near > 0]
    if table.shape[1] < _LEAST_BLOCKS:
        return False
    cuts = (table.shape[1] * np.array([0.2, 0.4, 0.6, 0.8, 0.94])).astype(int)
    bins = np.split(table[:, np.argsort(table[0])], cuts, axis=1)
    level, near, far = np.transpose([np.median(each, axis=1) for each in bins])
    if level[-1] < _LEAST_RANGE * level[0] or near[-2:].sum() < _LEAST_WHITENESS * far[-2:].sum():
        return False
    # Photon noise above a black level also rises steeply, but only among the dark blocks.
    power = min(np.polyfit(np.log(level[first:]), np.log(near[first:]), 1)[0] for first in (0, 3))
    low, high = np.quantile(table[1] / table[0], (0.25, 0.75))
    return bool(power >= _LEAST_POWER and high <= _MOST_SCATTER * low)


def _logarithm(canvas: Canvas, request: Request) -> Step | None:
    words = "linear light with noise in proportion", "logarithm taken"
    return _curved(canvas, request.detail, words, lambda light: np.log1p(light.clip(0)), np.expm1)


def _detect_linear(canvas: Canvas, _: HeaderHints) -> Evidence:
    values = canvas.sampled_values
    white = float(values[-1 - values.size // 200]) if values.size else 0.0
    return Evidence(grade_of("linear", canvas), white if white > 0 else None)


def _display_curve(canvas: Canvas, request: Request) -> Step | None:
    """Apply the sRGB curve, because the filter and its network were fitted to gamma-encoded photos."""
    return _curved(canvas, request.detail, ("linear light", "gamma applied"), light_to_srgb, srgb_to_light)


def _curved(
    canvas: Canvas, unit: float | None, words: tuple[str, str], forward: _Curve, back: _Curve
) -> Step | None:
    """Return a step that applies `forward` to the values divided by `unit`, and undoes it with `back`.

    The channels are converted one at a time, which bounds the memory.
    """
    if unit is None:
        return None

    def light_of(channel: int) -> np.ndarray:
        return (canvas.pixels[..., channel] / np.float64(unit)).clip(-1e12, 1e12).astype(np.float32)

    @np.errstate(invalid="ignore")
    def in_own_values(values: np.ndarray) -> np.ndarray:
        return back(values) * np.float64(unit)

    @np.errstate(over="ignore", invalid="ignore")
    def as_light(result: np.ndarray) -> np.ndarray:
        """Invert the curve, and restore the local mean, which averaging under a concave curve lowers."""
        values = canvas.pixels.astype(np.result_type(canvas.pixels.dtype, np.float32))
        for channel, plane in enumerate(np.moveaxis(np.atleast_3d(result), 2, 0)):
            changed = (plane != curved[..., channel]) & np.isfinite(plane)
            light = back(smooth := np.where(changed, plane, 0))
            residual = np.where(changed, light_of(channel) - light, 0)
            slope = (back(smooth + np.float32(0.01)) - light) * changed
            light += redistribute_energy(residual[None], slope[None], *MEAN_WINDOW)[0]
            np.copyto(values[..., channel], light * np.float64(unit), where=changed)
        return values.reshape(result.shape)

    with np.errstate(over="ignore", invalid="ignore"):
        curved = np.dstack([forward(light_of(channel)) for channel in range(canvas.channels)])
    curved[~np.isfinite(canvas.pixels)] = np.nan
    return Step(*words, canvas.with_image(curved.reshape(canvas.image.shape)), as_light, in_own_values)


HDR = Rule(_detect_hdr, _logarithm, "positive values, and no --profile")
LINEAR = Rule(_detect_linear, _display_curve, "positive values, and no --profile")
