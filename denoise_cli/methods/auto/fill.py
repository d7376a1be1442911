"""Detects an undeclared fill value, such as surrounds a rotated map, a panorama or a registered image."""

import math

import numpy as np

from denoise_cli.methods.auto.samples import once
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step
from denoise_cli.pixels.blur import dilated
from denoise_cli.pixels.canvas import Canvas

# Unless a comment derives them, these constants were set by hand on the pictures of test_kinds.py.

# These values are in common use to mean no data.
_SENTINELS = -999, -9999, -32767, -32768, -99999, -999999, -(2**31)
# No real measurement is as large as this.
_HUGE = 1e30
# The gap between a sentinel and the data must be at least this share of the sentinel's magnitude.
_LEAST_GAP = 0.02
# A border of zeros must survive an erosion of this radius, so its width is at least twice this plus one.
_EROSION_RADIUS = 2
# A border of zeros must cover at least this many pixels of the frame's edge.
_LEAST_EDGE = 8


def _detect(canvas: Canvas, header: HeaderHints) -> Evidence:
    """Look for a fill value. The evidence's detail says whether it is a border of zeros."""
    if header.white < math.inf:  # In a camera's raw file, zeros are shadows.
        return Evidence(Grade.ABSENT)
    if once(_sentinel, canvas):
        return Evidence(Grade.FOUND, False)
    has_border = once(_border_of_zeros, canvas) is not None
    return Evidence(Grade.of(has_border), has_border)


def _without_fill(canvas: Canvas, request: Request) -> Step | None:
    found = once(_sentinel, canvas)
    if not found and request.detail and (zeros := once(_border_of_zeros, canvas)) is not None:
        found = 0, zeros[..., None]
    found = found or (_commoner_limit(canvas) if request.is_forced else None)
    return found and Step(f"a fill of {found[0]:g}", "", canvas.without(found[1]))


def _sentinel(canvas: Canvas) -> tuple[float, np.ndarray] | None:
    """Return the no-data value and a mask of where it occurs, or None if there is none."""
    for value in canvas.limits:
        if value in _SENTINELS or abs(value) > _HUGE:
            holes = canvas.pixels == canvas.pixels.dtype.type(value)
            nearest = min(abs(limit - value) for limit in canvas.without(holes).limits)
            if nearest > _LEAST_GAP * abs(value) and (value in _SENTINELS or np.count_nonzero(holes) > 1):
                return value, holes
    return None


def _commoner_limit(canvas: Canvas) -> tuple[float, np.ndarray] | None:
    fills = [(value, canvas.pixels == value) for value in canvas.limits]
    return max(fills, key=lambda fill: np.count_nonzero(fill[1])) if len(set(canvas.limits)) > 1 else None


def _border_of_zeros(canvas: Canvas) -> np.ndarray | None:
    """Return the mask of a fill of zeros, or None if there is none.

    Zero can also be black. A fill differs in that it is solid, reaches the frame's edge and ends abruptly.
    """
    pixels = canvas.pixels
    rim = np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])
    if np.count_nonzero(~rim.any(axis=1)) < _LEAST_EDGE:
        return None
    zero = np.asarray(~pixels.any(axis=2))
    if canvas.valid is not None:
        zero &= canvas.valid.all(axis=2)
    solid = zero & dilated(~dilated(~zero, _EROSION_RADIUS), 2 * _EROSION_RADIUS)
    if sum(map(np.count_nonzero, (solid[0], solid[-1], solid[:, 0], solid[:, -1]))) < _LEAST_EDGE:
        return None
    inner = dilated(solid, 3)
    rings = dilated(solid, 1) & ~solid, dilated(inner, 1) & ~inner
    if not rings[1].any() or zero[rings[1]].mean() > 0.1:
        return None
    beside, beyond = (
        np.median(np.abs(np.nan_to_num(pixels[ring].astype(float))).max(axis=1)) for ring in rings
    )
    if beside < 0.7 * beyond:
        return None
    # Where the data never comes near 0, the border's thin corners and any inner holes are fill too.
    return zero if pixels.dtype.kind == "f" or not (pixels.max(axis=2) == 1).any() else solid


RULE = Rule(_detect, _without_fill, "more than one value", role="protects")
