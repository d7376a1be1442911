"""Adding a half-size plane to a full-size one, without allocating the enlarged plane."""

import numpy as np

from denoise_cli.runtime.jit import kernel, subroutine
from denoise_cli.runtime.signatures import Floats1, Floats2


def add_doubled(plane: np.ndarray, coarse: np.ndarray, gain: float = 1.0) -> None:
    """Add `gain` times `resample.doubled(coarse)`, cut to its size, to a contiguous (H, W) float32 plane."""
    lines = np.empty((2, 2 * coarse.shape[1] + 2), np.float32)
    _add_doubled(plane, np.ascontiguousarray(coarse), np.float32(gain / 16), lines[0], lines[1])


@kernel
def _add_doubled(plane: Floats2, coarse: Floats2, gain: np.float32, narrow: Floats1, wide: Floats1) -> None:
    for row in range(len(plane)):
        double_row(coarse, row, gain, narrow, wide)
        out = plane[row]
        for x in range(len(out)):
            out[x] += wide[x]


@subroutine
def double_row(coarse: np.ndarray, row: int, gain: np.float32, narrow: np.ndarray, wide: np.ndarray) -> None:
    """Write one row of the bilinear 2x enlargement of `coarse`, times `16 * gain`, to `wide`.

    `narrow` is scratch space.
    """
    (height, width), three = coarse.shape, np.float32(3)
    near, far = coarse[row // 2], coarse[min(max(row // 2 + 2 * (row % 2) - 1, 0), height - 1)]
    for x in range(width):
        narrow[x + 1] = (three * near[x] + far[x]) * gain
    narrow[0], narrow[width + 1] = narrow[1], narrow[width]
    for x in range(width):
        wide[np.uint64(2 * x)] = three * narrow[x + 1] + narrow[x]
        wide[np.uint64(2 * x + 1)] = three * narrow[x + 1] + narrow[x + 2]
