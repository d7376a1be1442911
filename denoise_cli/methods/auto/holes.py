"""Detects holes in a depth map, which are 0 where the sensor saw nothing.

Zero can also be black, or a count. In those cases the data runs down to 0, whereas a depth map leaves a gap.
"""

import numpy as np

from denoise_cli.methods.auto.samples import raw_blocks
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step
from denoise_cli.pixels.blur import dilated
from denoise_cli.pixels.canvas import Canvas

# The gap from 0 to the nearest value must exceed this many median differences between neighbours, each of
# which is 0.95 sigmas of the noise. Noise that reaches 0 fills that gap, and counts leave a gap of at most
# one such difference.
_LEAST_GAP = 5.0
# The sample has about `_BLOCKS` blocks of `_SIDE` pixels a side.
_SIDE, _BLOCKS = 8, 400


def _detect(canvas: Canvas, _: HeaderHints) -> Evidence:
    has_gap = _leaves_a_gap(canvas)
    return Evidence(Grade.of(has_gap and _has_a_patch(_zeros(canvas)), has_gap))


def _without_holes(canvas: Canvas, _: Request) -> Step | None:
    zeros = _zeros(canvas)
    if zeros.all() or not zeros.any():
        return None
    found = f"holes of 0 in {max(zeros.mean(), 0.01):.0%} of the frame"
    return Step(found, "", canvas.without(zeros[..., None]))


def _zeros(canvas: Canvas) -> np.ndarray:
    zeros = np.asarray(~canvas.pixels.any(axis=2))
    return zeros if canvas.valid is None else zeros & canvas.valid.all(axis=2)


def _leaves_a_gap(canvas: Canvas) -> bool:
    if canvas.channels > 1 or canvas.limits[0] != 0 or canvas.image.dtype.kind == "b":
        return False
    blocks = raw_blocks(canvas, _SIDE, _BLOCKS)[..., 0].astype(float)
    differences = np.abs(np.diff(blocks))[(blocks[..., 1:] > 0) & (blocks[..., :-1] > 0)]
    if not differences.any():
        return False
    nearest = np.min(canvas.pixels, where=canvas.pixels > 0, initial=canvas.limits[1])
    return bool(nearest > _LEAST_GAP * np.median(differences[differences > 0]))


def _has_a_patch(zeros: np.ndarray) -> bool:
    """Return whether the zeros fill more 3x3 squares than chance explains.

    Occlusion shadows make holes of 3x3 pixels or more. Dead pixels are scattered, and fill few such squares.
    """
    by_chance = zeros.size * zeros.mean() ** 9
    return bool(np.count_nonzero(~dilated(~zeros, 1)[1:-1, 1:-1]) > by_chance + 6 * by_chance**0.5)


RULE = Rule(
    _detect, _without_holes, "an image with both zero and non-zero pixels", "0 means no data", "protects"
)
