"""Handles pictures with only two values. Pages are despeckled, and halftones and masks are left alone."""

from typing import Literal, NamedTuple

import numpy as np

from denoise_cli.methods.auto.samples import count_colours, once, raw_blocks
from denoise_cli.methods.auto.specks import find_specks, screened_cells, stroke_share
from denoise_cli.methods.pipeline.step import (
    Evidence,
    Grade,
    HeaderHints,
    Request,
    Rule,
    Step,
    left_alone,
    no_noise,
)
from denoise_cli.pixels.canvas import Canvas

# Unless a comment derives them, these constants were set by hand on the pictures of test_kinds.py.

# Ink covers at most this share of a page, which has more paper than ink.
_MOST_INK = 0.45
# Halftone pictures cover at most this share of a page.
_MOST_SCREENED = 0.5
# At least this share of a page's ink lies on an edge. Strokes have more than this, and blobs have less.
_LEAST_STROKES = 0.2


class TwoValues(NamedTuple):
    kind: Literal["page", "dithering", "labels"]
    dark: np.ndarray
    light: np.ndarray
    ink: np.ndarray
    shown: np.ndarray
    screened: np.ndarray


def two_values(canvas: Canvas) -> TwoValues | None:
    if count_colours(raw_blocks(canvas, 2, 200)) > 2:
        return None
    pixels, known = canvas.pixels, canvas.known(canvas.whole)
    shown = np.ones(pixels.shape[:2], bool) if known is None else known.all(axis=0)
    if not shown.any():
        return None
    first = pixels[np.unravel_index(shown.argmax(), shown.shape)]
    is_other = (pixels != first).any(axis=2) & shown
    other = pixels[np.unravel_index(is_other.argmax(), shown.shape)]
    if not is_other.any() or ((pixels != other).any(axis=2) & is_other).any():
        return None
    other_is_dark = other.astype(float).sum() < first.astype(float).sum()
    dark, light, ink = (other, first, is_other) if other_is_dark else (first, other, ~is_other & shown)

    screened = screened_cells(ink)
    kind: Literal["page", "dithering", "labels"] = "dithering"
    if screened.mean() <= _MOST_SCREENED:
        kind = "labels" if ink.mean() > _MOST_INK or stroke_share(ink) < _LEAST_STROKES else "page"
    return TwoValues(kind, dark, light, ink, np.asarray(shown), screened)


def _detect(canvas: Canvas, _: HeaderHints) -> Evidence:
    return Evidence(Grade.of((found := once(two_values, canvas)) and found.kind == "page"))


def _without_specks(canvas: Canvas, request: Request) -> Step | None:
    if (page := once(two_values, canvas)) is None:
        return None
    specks = find_specks(page.ink, page.screened) & page.shown
    # A stack of pages may hold a halftone too.
    if not (request.strength and specks.any() and (request.is_forced or page.kind == "page")):
        return left_alone("a black-and-white page", canvas, "" if request.is_forced else "no-page")
    cleaned = canvas.pixels.copy()
    cleaned[specks] = np.where(page.ink[specks][:, None], page.light, page.dark)
    done = f"{np.count_nonzero(specks):,} specks removed"
    result = canvas.with_image(cleaned.reshape(canvas.image.shape))
    return Step("a black-and-white page", done, result, estimator=no_noise)


RULE = Rule(_detect, _without_specks, "a picture of two values", role="removes spikes", is_last=True)
