"""Detects class maps and dithering, whose values are not measurements and must be left alone."""

from collections.abc import Callable

import numpy as np

from denoise_cli.arguments import Kind
from denoise_cli.methods.auto.bilevel import two_values
from denoise_cli.methods.auto.impulses import impulses_in
from denoise_cli.methods.auto.samples import count_colours, once, raw_blocks
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step, left_alone
from denoise_cli.pixels.canvas import Canvas

# Unless a comment derives them, these constants were set by hand on the pictures of test_kinds.py.

# The sample has about `_BLOCKS` blocks of `_SIDE` pixels a side.
_SIDE, _BLOCKS = 8, 400
# Fewer blocks than this are too few to judge by.
_LEAST_BLOCKS = 8
# A map with more classes than this must consist of large patches, as labelled cells do.
_MOST_CLASSES = 64
# Patches count as large if less than this share of neighbouring pixels differ.
_LARGE_PATCHES = 0.2
# This is a threshold on how often neighbours differ, relative to pixels two apart. The ratio is 0.5 if values
# change only at the borders of patches, and 1 under white noise.
_ONLY_BORDERS = 0.6
# Among pixels that do not have the commonest value, less than this share may differ from a neighbour.
_MOST_CHANGING = 0.8
# The values count as unordered if more than this share of the changes between neighbours are large.
_FAR_JUMPS = 0.1
# A dithering palette has at most this many grey levels, or this many colours.
_MOST_DITHER_LEVELS, _MOST_DITHER_COLOURS = 32, 256
# Of the squared differences at distances 1 and 2, dithering has over this share at distance 1. White noise
# has 0.5.
_ALTERNATION = 0.515
# A picture is striped if its squared differences are this many times larger along one axis than the other.
_STRIPED = 3.0


def _detect_dithering(canvas: Canvas, _: HeaderHints) -> Evidence:
    bilevel = once(two_values, canvas)
    return Evidence(Grade.of(bilevel.kind == "dithering" if bilevel else _is_dithered(canvas)))


def _is_dithered(canvas: Canvas) -> bool:
    """Return whether neighbours differ more than pixels two apart do, which noise never causes.

    Stripes have the same effect, but only along one axis.
    """
    blocks = raw_blocks(canvas, _SIDE, _BLOCKS)
    if len(blocks) < _LEAST_BLOCKS or canvas.channels > 4:
        return False
    near, far = (np.sum(_jumps(blocks, distance) ** 2, axis=(2, 3)) for distance in (1, 2))
    if np.count_nonzero(uneven := near.any(axis=0)) < _LEAST_BLOCKS:
        return False
    alternation = np.median((near.sum(axis=0) / (near + far + 1e-300).sum(axis=0))[uneven])
    is_striped = near.sum(axis=1).max() > _STRIPED * near.sum(axis=1).min()
    most = _MOST_DITHER_LEVELS if canvas.channels == 1 else _MOST_DITHER_COLOURS
    return bool(alternation > _ALTERNATION and not is_striped and count_colours(blocks) <= most)


def _detect_labels(canvas: Canvas, _: HeaderHints) -> Evidence:
    return Evidence(Grade.of(once(two_values, canvas) or _holds_classes(canvas)))


def _holds_classes(canvas: Canvas) -> bool:
    blocks = raw_blocks(canvas, _SIDE, _BLOCKS)
    if len(blocks) < _LEAST_BLOCKS:
        return False
    jumps = _jumps(blocks, 1)
    changing = np.mean(jumps > 0)
    # Faint fluorescence also has a flat, black background. But in a class map the foreground is flat too.
    totals = blocks[:, :-2, :-2].sum(axis=3, dtype=float)
    values, counts = np.unique(totals, return_counts=True)
    foreground = jumps[:, totals != values[counts.argmax()]]
    if not 0 < changing < 1 or np.count_nonzero(foreground) >= _MOST_CHANGING * foreground.size:
        return False
    only_borders = changing < _ONLY_BORDERS * np.mean(_jumps(blocks, 2) > 0)
    # Noise that leaves so many neighbours equal must be faint, so it cannot jump several levels at once.
    sigma = 1 / ((2 * np.pi) ** 0.5 * (1 - changing))
    is_far = jumps > max(1.5, 3.5 * sigma) * jumps[jumps > 0].min()
    # Large jumps must occur along both axes, because stripes cause them along one.
    is_unordered = all(
        far.sum() > _FAR_JUMPS * np.count_nonzero(each) for far, each in zip(is_far, jumps, strict=True)
    )
    if count_colours(blocks) > _MOST_CLASSES:
        return bool(changing < _LARGE_PATCHES and only_borders and is_unordered)
    return bool(only_borders or (is_unordered and impulses_in(canvas).kind != "salt-pepper"))


def _jumps(blocks: np.ndarray, distance: int) -> np.ndarray:
    """Return the largest difference in any channel between pixels `distance` apart, down and across."""
    values = np.moveaxis(blocks, 3, 0).astype(float, order="C").clip(-1e100, 1e100)
    start = values[:, :, :-2, :-2]
    ends = values[:, :, distance:, :-2][:, :, : _SIDE - 2], values[:, :, :-2, distance:][..., : _SIDE - 2]
    return np.stack([np.abs(end - start).max(axis=0) for end in ends])


def _left_alone(kind: Kind, detect: Callable[[Canvas, HeaderHints], Evidence], found: str) -> Rule:
    def transform(canvas: Canvas, request: Request) -> Step:
        # `--assume noise` overrules the detector, but the header is overruled only by forbidding the kind.
        overruled_by = f"noise,no-{kind}" if request.header.content == kind else "noise"
        return left_alone(found, canvas, "" if request.is_forced else overruled_by)

    return Rule(detect, transform, role="protects", is_last=True)


DITHERING = _left_alone("dithering", _detect_dithering, "dithering or a halftone")
LABELS = _left_alone("labels", _detect_labels, "classes or flat colours, as in a map or a mask")
