"""Cutting a video into shots."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from denoise_cli.files.codecs.y4m import Frame
from denoise_cli.files.picture import Plane
from denoise_cli.noise.estimation.pooling import SAME_SCENE
from denoise_cli.pixels.resample import cell_means

# This is a documented limit. Frames are compared on a grid with this many cells along the shorter side, which
# is so coarse that a pan hardly changes it.
_CELLS = 16


def shots_in(frames: Iterable[Frame]) -> Iterator[Iterator[Frame]]:
    """Split the frames into shots. Nothing is buffered, so consume each shot before asking for the next."""
    number, last = 0, None

    def shot_of(frame: Frame) -> int:
        nonlocal number, last
        number += last is not None and is_cut(last, frame.planes[0])
        last = frame.planes[0]
        return number

    return (shot for _, shot in groupby(frames, shot_of))


def is_cut(before: Plane, after: Plane) -> bool:
    """Return whether the luma planes of two adjacent frames show different scenes."""
    if before.is_blank != after.is_blank:
        return True
    side = -(-min(before.size) // _CELLS)
    first, second = (plane.pixels.astype(np.float32) for plane in (before, after))
    own, other = cell_means(first, side), cell_means(second, side)
    # Featureless frames have nothing to correlate, so they need a second bound. A cell's mean keeps 1 /
    # side^2 of the power of white noise but all the power of a scene change, so that bound is the
    # geometric mean of the two.
    threshold = max((1 - SAME_SCENE) * (own.var() + other.var()), np.var(first - second) / side)
    return bool(np.var(own - other) > threshold)
