"""Removes fireflies: isolated, very bright pixels of a render, where a rare path found a lot of light."""

import numpy as np

from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.signatures import Floats2

# Unless a comment derives them, these constants were set by hand on the renders of docs/performance.md.

# The window has this radius in pixels, which makes it 5x5.
_REACH = 2
# A pixel's logarithm may exceed the third highest in its window by at most this much.
# docs/internals/detection.md says how the value was chosen.
_HEADROOM = 0.3


def without_fireflies(logarithm: np.ndarray) -> np.ndarray:
    """Return new (C, H, W) planes in which no pixel is far above the third highest in its window.

    A line one pixel wide, or a lamp of three pixels, keeps its brightness.
    """

    def third_highest(plane: np.ndarray) -> np.ndarray:
        padded, third = np.pad(plane, _REACH, constant_values=plane.min()), np.empty_like(plane)
        _third_highest(padded, np.empty((2, plane.shape[1]), np.float32), third)
        return third

    def clamp(plane: np.ndarray) -> np.ndarray:
        high, low = third_highest(plane), -third_highest(-plane)
        # On a flat background the headroom shrinks to 0. No remnant of a star is then filtered as noise, so
        # the whole star can be restored afterwards.
        return np.minimum(plane, high + np.clip(high - low, 0, np.float32(_HEADROOM)))

    return np.stack(parallel_map(clamp, np.ascontiguousarray(logarithm, np.float32)))


@kernel
def _third_highest(padded: Floats2, higher: Floats2, out: Floats2) -> None:
    first, second, lowest = higher[0], higher[1], np.float32(-1e30)
    for row in range(len(out)):
        third = out[row]
        for x in range(len(third)):
            first[x] = second[x] = third[x] = lowest
        for place in range((2 * _REACH + 1) ** 2):
            line = padded[row + place // (2 * _REACH + 1), place % (2 * _REACH + 1) :]
            for x in range(len(third)):
                third[x] = max(third[x], min(second[x], line[x]))
                second[x] = max(second[x], min(first[x], line[x]))
                first[x] = max(first[x], line[x])
