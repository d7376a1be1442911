"""Handles counts of under about one photon per pixel, where rounding the result would change the total."""

from functools import partial

import numpy as np

from denoise_cli.methods.auto.samples import raw_blocks
from denoise_cli.methods.pipeline.rounding import is_rounded, restore_local_mean
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step
from denoise_cli.noise.estimation.counts import counting_noise
from denoise_cli.pixels.canvas import Canvas

# Unless a comment derives them, these constants were set by hand on the pictures of test_kinds.py.

# The sample has about `_BLOCKS` blocks of `_SIDE` pixels a side.
_SIDE, _BLOCKS = 16, 300
# A block is faint if it has fewer than this many photons per pixel.
_FAINT = 1.5
# At least `_LEAST_FAINT_SHARE` of the blocks must be faint.
# The faint blocks must hold at least `_LEAST_PHOTONS` photons in total.
_LEAST_FAINT_SHARE, _LEAST_PHOTONS = 0.25, 50
# The ratio of variance to mean, which is 1 for Poisson counts, must lie in this range.
_DISPERSION = 0.8, 1.25
_DITHERED = (
    "integers cannot hold less than one photon per pixel, so the result is dithered to keep the total; "
    "--dtype float32 gives the smooth result"
)


def _detect(canvas: Canvas, _: HeaderHints) -> Evidence:
    return Evidence(Grade.of(canvas.image.dtype.kind != "b" and _are_faint_counts(canvas)))


def _as_counts(canvas: Canvas, request: Request) -> Step | None:
    if canvas.image.dtype.kind == "b" or canvas.limits[0] < 0 or canvas.limits[1] == 0:
        return None
    warning = _DITHERED if is_rounded(canvas) and request.strength else ""
    exact, undo = canvas.with_fractions(), partial(restore_local_mean, canvas)
    return Step("few photons per pixel", "", exact, undo, estimator=counting_noise, warning=warning)


def _are_faint_counts(canvas: Canvas) -> bool:
    blocks = np.moveaxis(raw_blocks(canvas, _SIDE, _BLOCKS), 3, 0).reshape(-1, _SIDE, _SIDE)
    if not blocks.size or blocks.min() != 0:
        return False
    means = blocks.mean(axis=(1, 2), dtype=float)
    faint = blocks[(means < _FAINT) & (means > 0)].astype(float)
    if np.mean(means < _FAINT) < _LEAST_FAINT_SHARE or faint.sum() < _LEAST_PHOTONS or (faint % 1).any():
        return False
    # Differences between neighbours exclude the picture from the variance. Dithering and masks fail this
    # test.
    variances = [np.mean(np.diff(faint, axis=axis) ** 2) / 2 for axis in (1, 2)]
    return all(_DISPERSION[0] < variance / faint.mean() < _DISPERSION[1] for variance in variances)


RULE = Rule(_detect, _as_counts, "values that are not negative", is_last=True, exempt=("skewness",))
