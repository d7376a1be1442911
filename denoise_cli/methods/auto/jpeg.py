"""Filters a coarse JPEG's blocking and ringing as white noise, at a level set by its quantisation tables."""

from dataclasses import replace

import numpy as np

from denoise_cli.arguments import ArgumentError
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step
from denoise_cli.noise.estimation.blind import given_noise
from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import YCBCR, cosine_basis
from denoise_cli.pixels.tiles import spans

# Unless a comment derives them, these constants were set by hand on Kodak photos.

# Sigma is `_LEVEL * step ** _POWER`, where `step` is the mean quantisation step of the nine lowest
# frequencies. See docs/internals/detection.md.
_LEVEL, _POWER = 0.55, 0.85
# A coefficient may move this many steps from its value in the file. The true value lies within 0.5.
_MOST_DRIFT = 0.35
# The summary gives a hint if `step` is at least this, which is its value at quality 60.
_VISIBLE = 10.0
# To estimate the step from the pixels, about `_BLOCKS` blocks are sampled.
# The candidate `_STEPS` are the 8-bit steps that are too large for rounding to hide.
_BLOCKS, _STEPS = 2000, np.arange(3, 256)
# A candidate must score this many standard deviations of a sum of cosines with random phases.
_LEAST_EVIDENCE = 6.0
# This is the DCT that JPEG uses.
_COSINES = cosine_basis(8).astype(np.float32)


def _detect(canvas: Canvas, header: HeaderHints) -> Evidence:
    table = _luma_table(header.jpeg_tables)
    is_visible = table is not None and table[:3, :3].mean() >= _VISIBLE and canvas.full_range == 255
    return Evidence(Grade.of(False, is_visible))


def _deblocked(canvas: Canvas, request: Request) -> Step | None:
    table = _luma_table(request.header.jpeg_tables)
    step = _estimate_quantisation_step(canvas) if table is None else table[:3, :3].mean()
    if not step:
        return None
    # The table describes luma, which averages three channels and so has a third of their noise variance.
    sigma = _LEVEL * step**_POWER * (3**0.5 if canvas.channels == 3 else 1) / canvas.scale

    def near_the_file(smooth: np.ndarray) -> np.ndarray:
        if table is not None and canvas.channels in (1, 3) and canvas.known(canvas.whole) is None:
            _limit_drift(np.atleast_3d(smooth), canvas.pixels, _MOST_DRIFT * max(request.strength, 1) * table)
        return smooth

    def noise(plane: Canvas) -> NoiseModel:
        return replace(given_noise(plane, np.full(canvas.channels, sigma)), is_coding_error=True)

    return Step("JPEG blocks", "deblocked", canvas.with_fractions(), near_the_file, estimator=noise)


def _luma_table(tables: np.ndarray | None) -> np.ndarray | None:
    if tables is None:
        return None
    steps = np.asarray(tables)
    if (
        steps.dtype.kind not in "iuf"
        or steps.shape[-2:] != (8, 8)
        or not steps.size
        or not np.isfinite(steps).all()
    ):
        raise ArgumentError("jpeg_tables must be numbers of the shape (8, 8) or (components, 8, 8)")
    return steps.reshape(-1, 8, 8)[0].clip(1).astype(np.float32)


def _luma(pixels: np.ndarray) -> np.ndarray:
    return pixels @ (YCBCR[0] if pixels.shape[-1] == 3 else np.ones(1)).astype(np.float32)


def _limit_drift(smooth: np.ndarray, decoded: np.ndarray, limits: np.ndarray) -> None:
    """Change `smooth` in place so that no luma DCT coefficient is over its limit away from `decoded`.

    Incomplete blocks at the borders are left as they are.
    """
    width = smooth.shape[1] // 8 * 8
    for first, last in spans(len(smooth) // 8, 32):
        place = slice(8 * first, 8 * last), slice(width)
        blocks = _luma(smooth[place] - decoded[place]).reshape(last - first, 8, width // 8, 8).swapaxes(1, 2)
        moves = _COSINES @ blocks @ _COSINES.T
        excess = _COSINES.T @ (moves - moves.clip(-limits, limits)) @ _COSINES
        smooth[place] -= excess.swapaxes(1, 2).reshape(8 * (last - first), width, 1)


def _estimate_quantisation_step(canvas: Canvas) -> float:
    """Estimate the quantisation step of a JPEG that was saved in another format, or return 0.

    The lowest DCT coefficients of such an image are still multiples of their steps.
    """
    if canvas.channels not in (1, 3):
        return 0.0
    down, across = canvas.height // 8, canvas.width // 8
    rows, columns = np.divmod(np.arange(0, down * across, 1 + down * across // _BLOCKS), max(across, 1))
    chosen = canvas.pixels[: 8 * down, : 8 * across].reshape(down, 8, across, 8, canvas.channels)[
        rows, :, columns
    ]
    blocks = _luma(np.nan_to_num(chosen.astype(float)).clip(-1e6, 1e6))
    found = []
    for values in (_COSINES[:3] @ blocks @ _COSINES[:3].T).reshape(-1, 9).T[1:]:
        # Zero is a multiple of every step, so values near zero are ignored.
        is_informative = np.abs(values) > _STEPS[:, None] * 0.75
        fits = np.sum(np.cos(2 * np.pi * values / _STEPS[:, None]), axis=1, where=is_informative)
        evidence = fits / np.sqrt(is_informative.sum(axis=1) / 2 + 1)
        # A divisor of the step fits almost as well as the step does.
        if evidence.max() > _LEAST_EVIDENCE:
            found.append(_STEPS[evidence > 0.9 * evidence.max()].max())
    return float(np.median(found)) if len(found) >= 4 else 0.0


_NEEDS = "a JPEG's tables, or grey or RGB pixels that still lie on its grid"
RULE = Rule(_detect, _deblocked, _NEEDS, "its JPEG blocks show", is_slow=True)
