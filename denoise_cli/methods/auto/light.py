"""Linear light or radar, whose noise is a share of the signal, is denoised through its logarithm."""

import numpy as np

from denoise_cli.methods.auto.samples import raw_blocks
from denoise_cli.methods.auto.step import Context, Step
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.resample import enlarged

# Where no comment derives them, these were set by hand on the pictures of test_kinds.py.
_SIDE, _BLOCKS, _LEAST_BLOCKS = 8, 600, 24  # of the sample
_MOST_NEGATIVE = 0.01  # of the samples; light has none
_LEAST_RANGE = 4  # from the dark blocks' mean to the bright ones'
_LEAST_POWER = 0.75  # of the deviation against the mean; photon noise has 0.5
_LEAST_SHARE = 0.02  # of the signal; fainter noise needs no transform, and may be mere texture
_MOST_SCATTER = 2.0  # of that share, between its quartiles; texture scatters more
_PEDESTAL = 0.1  # of the dark blocks' mean, so that black has a logarithm
_CELL, _BIAS_WIDTH = 8, 3.0  # pixels, and the window in cells whose mean is restored


def multiplicative_noise(canvas: Canvas, context: Context) -> Step | None:
    # A profile is in the image's own values, which a logarithm would leave.
    if context.has_profile:
        return None
    levels = _dark_and_usual(canvas) if canvas.image.dtype.itemsize > 1 else None
    if (
        levels is None
        and "hdr" in context.forced
        and (lit := canvas.sampled_values[canvas.sampled_values > 0]).size
    ):
        levels = float(lit[lit.size // 50]), float(lit[lit.size // 2])
    if levels is None:
        return None
    pedestal, usual = _PEDESTAL * levels[0], levels[1]
    with np.errstate(over="ignore", invalid="ignore"):
        logarithm = np.log1p(np.maximum(canvas.image, 0) / np.float64(pedestal)).astype(np.float32)
    logarithm[~np.isfinite(canvas.image)] = np.nan

    def as_light(result: np.ndarray) -> np.ndarray:
        changed = np.atleast_3d((result != logarithm) & np.isfinite(logarithm))
        light = np.expm1(np.atleast_3d(result), dtype=float) * pedestal
        for channel in range(canvas.channels):
            _restore_mean(light[..., channel], canvas.pixels[..., channel], changed[..., channel], pedestal)
        return np.where(changed, light, canvas.pixels).reshape(result.shape)

    found = "linear light with noise in proportion"
    return Step(
        "hdr", found, "logarithm taken", canvas.with_image(logarithm), as_light, lambda sigmas: sigmas * usual
    )


def _dark_and_usual(canvas: Canvas) -> tuple[float, float] | None:
    """The means of a dark and of a usual block, if the fine detail's deviation is a share of the mean."""
    blocks = np.moveaxis(raw_blocks(canvas, _SIDE, _BLOCKS), 3, 0).reshape(-1, _SIDE, _SIDE).astype(float)
    if not blocks.size or np.mean(blocks < 0) > _MOST_NEGATIVE:
        return None
    blocks = blocks.clip(0, 1e100)
    means = blocks.mean(axis=(1, 2))
    deviations = np.abs(np.diff(np.diff(blocks, axis=1), axis=2)).mean(axis=(1, 2)) / 1.6
    lit = (means > 0) & (deviations > 0)
    if np.count_nonzero(lit) < _LEAST_BLOCKS:
        return None
    order = np.argsort(means[lit])
    cuts = (len(order) * np.array([0.2, 0.4, 0.6, 0.8, 0.94])).astype(int)
    bins = np.split(np.stack([means[lit], deviations[lit]])[:, order], cuts, axis=1)
    level, deviation = np.transpose([np.median(each, axis=1) for each in bins])
    if level[-1] < _LEAST_RANGE * level[0] or np.median(deviation / level) < _LEAST_SHARE:
        return None
    # Photon noise above a black level also rises steeply, but only among the dark blocks.
    power = min(np.polyfit(np.log(level[first:]), np.log(deviation[first:]), 1)[0] for first in (0, 3))
    low, high = np.quantile(deviations[lit] / means[lit], (0.25, 0.75))
    if power < _LEAST_POWER or high > _MOST_SCATTER * low:
        return None
    return float(np.quantile(means[lit], 0.02)), float(level[2])


def _restore_mean(light: np.ndarray, noisy: np.ndarray, changed: np.ndarray, pedestal: float) -> None:
    """Scale (H, W) `light` in place: the mean of a logarithm lies below the logarithm of the mean."""
    with np.errstate(invalid="ignore"):
        excess = np.where(changed, (noisy - light) / (light + pedestal), 0)

    def around(values: np.ndarray) -> np.ndarray:
        rows = np.add.reduceat(values, np.arange(0, len(values), _CELL), dtype=float)
        return blurred(np.add.reduceat(rows, np.arange(0, values.shape[1], _CELL), axis=1), _BIAS_WIDTH)

    light += enlarged(around(excess) / np.maximum(around(changed), 1), _CELL, light.shape) * (
        light + pedestal
    )
