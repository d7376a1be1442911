"""Pictures whose values are choices and not measurements: class maps and dithering. They are left alone."""

from collections.abc import Callable

import numpy as np

from denoise_cli.arguments import Kind
from denoise_cli.methods.auto.bilevel import two_values
from denoise_cli.methods.auto.impulses import impulses_in
from denoise_cli.methods.auto.samples import count_colours, once, raw_blocks
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step, left_alone
from denoise_cli.pixels.canvas import Canvas

# Where no comment derives them, these were set by hand on the pictures of test_kinds.py.
_SIDE, _BLOCKS = 8, 400  # of the sample
_LEAST_BLOCKS = 8  # fewer say nothing
_MOST_CLASSES = 64  # more than this only in large patches, as of labelled cells
_LARGE_PATCHES = 0.2  # the most of neighbours that then differ
# Pixels differ from their neighbours half as often as from those two away if borders are all that
# differs, and as often under white noise.
_ONLY_BORDERS = 0.6
_MOST_CHANGING = 0.8  # of the neighbours of the pixels that do not have the commonest value
_FAR_JUMPS = 0.1  # of all changes between neighbours
_MOST_DITHER_LEVELS, _MOST_DITHER_COLOURS = 32, 256  # a palette has no more
_ALTERNATION = 0.515  # the nearer pairs' share of the squared differences; 0.5 under white noise
_STRIPED = 3.0  # the squared differences one way over the other


def _detect_dithering(canvas: Canvas, _: HeaderHints) -> Evidence:
    bilevel = once(two_values, canvas)
    return Evidence(Grade.of(bilevel.kind == "dithering" if bilevel else _is_dithered(canvas)))


def _is_dithered(canvas: Canvas) -> bool:
    """Neighbours differ more than pixels two apart do, as under no noise. So do stripes, but only one way."""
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
    # Faint fluorescence is flat too, where it is black. But a class comes in patches above the ground.
    totals = blocks[:, :-2, :-2].sum(axis=3, dtype=float)
    values, counts = np.unique(totals, return_counts=True)
    figure = jumps[:, totals != values[counts.argmax()]]
    if not 0 < changing < 1 or np.count_nonzero(figure) >= _MOST_CHANGING * figure.size:
        return False
    only_borders = changing < _ONLY_BORDERS * np.mean(_jumps(blocks, 2) > 0)
    # Noise that leaves so many neighbours equal is faint, and does not jump several steps at once.
    deviation = 1 / ((2 * np.pi) ** 0.5 * (1 - changing))
    is_far = jumps > max(1.5, 3.5 * deviation) * jumps[jumps > 0].min()
    # Both down and across, for stripes jump one way.
    is_unordered = all(
        far.sum() > _FAR_JUMPS * np.count_nonzero(each) for far, each in zip(is_far, jumps, strict=True)
    )
    if count_colours(blocks) > _MOST_CLASSES:
        return bool(changing < _LARGE_PATCHES and only_borders and is_unordered)
    return bool(only_borders or (is_unordered and impulses_in(canvas).kind != "salt-pepper"))


def _jumps(blocks: np.ndarray, distance: int) -> np.ndarray:
    """Between pixels that far apart, down and across: the largest difference in any channel."""
    values = np.moveaxis(blocks, 3, 0).astype(float, order="C").clip(-1e100, 1e100)
    start = values[:, :, :-2, :-2]
    ends = values[:, :, distance:, :-2][:, :, : _SIDE - 2], values[:, :, :-2, distance:][..., : _SIDE - 2]
    return np.stack([np.abs(end - start).max(axis=0) for end in ends])


def _left_alone(kind: Kind, detect: Callable[[Canvas, HeaderHints], Evidence], found: str) -> Rule:
    def transform(canvas: Canvas, request: Request) -> Step:
        # `--assume noise` outranks the pixels. Only forbidding the kind outranks the header.
        overruled_by = f"noise,no-{kind}" if request.header.content == kind else "noise"
        return left_alone(found, canvas, "" if request.is_forced else overruled_by)

    return Rule(detect, transform, role="protects", is_last=True)


DITHERING = _left_alone("dithering", _detect_dithering, "dithering or a halftone")
LABELS = _left_alone("labels", _detect_labels, "classes or flat colours, as in a map or a mask")
