"""Restores the local mean of a result, with dithering where the output must be integers."""

import numpy as np

from denoise_cli.noise.bias import MEAN_WINDOW, redistribute_energy
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.tiles import spans

# This is the plastic number, whose powers spread the dithering thresholds evenly over the plane.
_PLASTIC = 1.324717957244746


def is_rounded(canvas: Canvas) -> bool:
    return canvas.image.dtype.kind in "iu" and not canvas.fractions


def restore_local_mean(canvas: Canvas, result: np.ndarray) -> np.ndarray:
    """Return `result`, which must not be rounded yet, with the local mean of `canvas`."""
    known, planes = canvas.known(canvas.whole), np.moveaxis(np.atleast_3d(result), 2, 0)
    changed = (planes != np.moveaxis(canvas.pixels, 2, 0)) & (True if known is None else known)
    black = np.float32(np.clip((canvas.limits[0] - canvas.offset) / canvas.scale, -1e6, 1e6))
    before, after = (canvas.normalised(each, canvas.whole) for each in (canvas.image, result))
    # The correction is proportional to the brightness, so that black stays black.
    weights = np.where(changed, np.maximum(after - black, 1e-6), 0)
    correction = redistribute_energy(np.where(changed, before - after, 0), weights, *MEAN_WINDOW)
    values = np.moveaxis(np.where(correction != 0, planes + correction * canvas.scale, planes), 0, 2)
    return (_dithered(values) if is_rounded(canvas) else values).reshape(result.shape)


def _dithered(values: np.ndarray) -> np.ndarray:
    """Round each value up or down, in place, so that every neighbourhood keeps its sum."""
    across = np.arange(values.shape[1]) / _PLASTIC
    for top, bottom in spans(len(values), 256):
        thresholds = (np.arange(top, bottom)[:, None] / _PLASTIC**2 + across) % 1
        values[top:bottom] = np.floor(values[top:bottom] + thresholds[..., None])
    return values
