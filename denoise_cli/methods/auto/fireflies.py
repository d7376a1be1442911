"""Fireflies: the lone, very bright pixels of a render, where a rare path found much light."""

import numpy as np

from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.signatures import Floats2

# Where no comment derives them, these were set by hand on the renders of docs/patterns.md.
_REACH = 2  # pixels, for a window of 5x5
_HEADROOM = 0.3  # in the logarithm; docs/patterns.md says how it was chosen


def without_fireflies(logarithm: np.ndarray) -> np.ndarray:
    """New (C, H, W) planes, in which no pixel stands far above the third highest around it.

    A line one pixel wide, or a lamp of three pixels, keeps its height.
    """

    def third_highest(plane: np.ndarray) -> np.ndarray:
        padded, third = np.pad(plane, _REACH, constant_values=plane.min()), np.empty_like(plane)
        _third_highest(padded, np.empty((2, plane.shape[1]), np.float32), third)
        return third

    def clamp(plane: np.ndarray) -> np.ndarray:
        high, low = third_highest(plane), -third_highest(-plane)
        # On calm ground nothing is left of a star that could pass for noise, so that it can go back whole.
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
