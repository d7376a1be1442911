"""Takes a bounded sample of an image's stored values, for detectors that depend on the exact values."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from denoise_cli.pixels.canvas import Canvas

Measured = TypeVar("Measured")


def once(measure: Callable[[Canvas], Measured], canvas: Canvas) -> Measured:
    """Return `measure(canvas)`, cached on the canvas so that several kinds can share it."""
    if measure not in canvas.measured:
        canvas.measured[measure] = measure(canvas)
    return canvas.measured[measure]


def raw_blocks(canvas: Canvas, side: int, count: int, multiple: int = 1) -> np.ndarray:
    """Return about `count` blocks without holes, as (blocks, side, side, C).

    The coordinates of their corners are multiples of `multiple`.
    """
    if min(canvas.height, canvas.width) < side:
        return np.empty((0, side, side, canvas.channels), canvas.pixels.dtype)
    room = canvas.height - side + 1, canvas.width - side + 1
    step = (max(math.isqrt(math.prod(room) // count), max(room) // count, side // 2) | 1) * multiple

    def cut(array: np.ndarray) -> np.ndarray:
        views = sliding_window_view(array, (side, side), axis=(0, 1))[::step, ::step]
        return np.moveaxis(views, 2, 4).reshape(-1, side, side, array.shape[2])

    blocks = cut(canvas.pixels)
    whole = np.isfinite(blocks) if canvas.valid is None else np.isfinite(blocks) & cut(canvas.valid)
    return blocks[whole.all(axis=(1, 2, 3))]


def count_colours(blocks: np.ndarray) -> int:
    """Return the number of distinct pixel values."""
    pixels = np.ascontiguousarray(blocks).reshape(-1, blocks.shape[-1])
    if pixels.shape[1] == 1:
        return len(np.unique(pixels))
    return len(np.unique(pixels.view(f"V{pixels[:1].nbytes}")))
