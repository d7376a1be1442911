"""Detects stripes that run the whole length of each row or column, as left by a sensor or a scanner.

A horizon, ruled paper and a bar code also run the whole length, but in those most lines resemble the next.
Banding makes most lines either brighter or darker than both of their neighbours.
"""

from functools import partial

import numpy as np

from denoise_cli.methods.auto.destriping import central_means, destripe
from denoise_cli.methods.auto.overlay import pattern_dominates
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step
from denoise_cli.pixels.canvas import Canvas

# Unless a comment derives them, these constants were set by hand on real thermal frames and test_patterns.py.

# Detection needs `_LEAST_SIDE` pixels a side, because fewer lines give no reliable share.
# Forced destriping needs `_LEAST_FORCED_SIDE` pixels a side.
_LEAST_SIDE, _LEAST_FORCED_SIDE = 48, 16
# The quick test and the full test each sample this many lines, and this many points on each line.
_QUICK_SAMPLE, _FULL_SAMPLE = (96, 512), (512, 1024)
# Each line is split into this many parts, which must agree.
_PARTS = 4
# These are thresholds on the share of lines that are a local extremum in every part. Independent offsets give
# 2/3, a random bar code 1/4, and noise alone 2 / 3**4. docs/performance.md has the rate of false alarms.
_CERTAIN, _LIKELY, _LEAST_QUICK_SHARE = 0.4, 0.3, 0.15
# This is a stated limit: stripes with more than this share of the variance are taken for the picture. In a
# thermal frame of a plain wall, real banding can have 70%.
_MOST_VARIANCE_SHARE = 0.8
# A moving average over this many lines gives the slow trend, which destriping does not remove.
_TREND_LINES = 13


def _detect(name: str, canvas: Canvas, _: HeaderHints) -> Evidence:
    """Grade the banding. The evidence's detail is the list of banded channels."""
    if min(canvas.height, canvas.width) < _LEAST_SIDE:
        return Evidence(Grade.ABSENT)
    lines = canvas if name == "row" else _transposed(canvas)
    grades = [_grade(lines, channel) for channel in range(canvas.channels)]
    return Evidence(max(grades), [channel for channel, grade in enumerate(grades) if grade == Grade.FOUND])


def _destriped(name: str, canvas: Canvas, request: Request) -> Step | None:
    if min(canvas.height, canvas.width) < _LEAST_FORCED_SIDE:
        return None
    banded = list(range(canvas.channels)) if request.is_forced else request.detail
    pixels = destripe(canvas if name == "row" else _transposed(canvas), banded, min(request.strength, 1))
    result = pixels if name == "row" else np.ascontiguousarray(pixels.swapaxes(0, 1))
    return Step(f"{name} banding", f"{name}s levelled", canvas.with_image(result.reshape(canvas.image.shape)))


def _transposed(canvas: Canvas) -> Canvas:
    valid = None if canvas.given_valid is None else np.swapaxes(canvas.given_valid, 0, 1)
    return Canvas(canvas.image.swapaxes(0, 1), valid)


def _grade(canvas: Canvas, channel: int) -> Grade:
    if _extremum_share(central_means(_steps(canvas, channel, *_QUICK_SAMPLE))) < _LEAST_QUICK_SHARE:
        return Grade.ABSENT
    steps = _steps(canvas, channel, *_FULL_SAMPLE)
    by_part = central_means(steps)
    share, whole = _extremum_share(by_part), by_part.mean(axis=1)
    if share < _LIKELY:
        return Grade.ABSENT
    # Stripes that are fainter than the noise cannot be a bar code.
    is_faint = whole.std() < 1.48 * np.nanmedian(np.abs(steps - by_part[..., None]))
    lines = np.cumsum(whole)
    stripes = lines[_TREND_LINES // 2 : -(_TREND_LINES // 2)] - np.convolve(
        lines, np.full(_TREND_LINES, 1 / _TREND_LINES), "valid"
    )
    return Grade.of(
        (share > _CERTAIN or is_faint) and not pattern_dominates(canvas, stripes.var(), _MOST_VARIANCE_SHARE),
        True,
    )


def _steps(canvas: Canvas, channel: int, lines: int, points: int) -> np.ndarray:
    """Return the differences between adjacent central rows as (lines - 1, parts, points), NaN at holes."""
    middle = slice(max(canvas.height - lines, 0) // 2, (canvas.height + lines) // 2)
    # The points are contiguous runs, because evenly spaced points could all fall on one colour of a mosaic.
    run = min(points, canvas.width) // _PARTS // 2 * 2
    chosen = (np.linspace(0, canvas.width - run, _PARTS).astype(int)[:, None] + np.arange(run)).ravel()
    with np.errstate(over="ignore"):
        values = (canvas.pixels[middle, :, channel][:, chosen] - np.float64(canvas.offset)) / canvas.scale
    known = np.isfinite(values)
    if canvas.valid is not None:
        known &= np.broadcast_to(canvas.valid, canvas.pixels.shape)[middle, :, channel][:, chosen]
    steps = np.diff(np.where(known, values.clip(-1e6, 1e6), np.nan).astype(np.float32), axis=0)
    return steps.reshape(len(steps), _PARTS, -1)


def _extremum_share(steps: np.ndarray) -> float:
    """Return the share of lines that are above both neighbours, or below both, in every part.

    One part may be flat, as it is in a clipped sky.
    """
    votes = np.sign(steps).sum(axis=1)
    signs = np.sign(votes) * (np.abs(votes) >= _PARTS - 1)
    return float(np.mean(signs[1:] * signs[:-1] < 0))


_NEEDS, _HINT = "at least 16 pixels a side", "its stripes are not part of the picture"
ROWS, COLUMNS = (
    Rule(partial(_detect, it), partial(_destriped, it), _NEEDS, _HINT) for it in ("row", "column")
)
