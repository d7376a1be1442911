"""The local unit in which the network sees each part of an image, which decides what counts as faint.

The unit is normally the image's spread. It is smaller where the detail is so faint that `FLOOR` would hide
it, as happens in deep data beside a lamp or on a steep gradient.
"""

import numpy as np

from denoise_cli.noise.estimation.network.architecture import COARSEST
from denoise_cli.noise.model import CELL
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.resample import cell_powers, doubled

# docs/internals/auto.md states these limits.

# The unit is at most this many standard deviations of the fine detail nearby.
_MOST_CONTRAST = 128
# The unit is at least this many quantisation steps, so 8-bit data has the same unit everywhere.
_LEVELS = 255
# With a smaller unit, `FLOOR` would be lost in float32 rounding.
_LEAST_UNIT = 1e-4


def least_unit(values: np.ndarray) -> float:
    """Return the smallest allowed unit, given a sample of an image's values in units of its spread."""
    steps = np.diff(np.unique(values))
    return float(np.clip(_LEVELS * steps.min(initial=1.0), _LEAST_UNIT, 1))


def local_units(luma: np.ndarray, least: float) -> np.ndarray:
    """Return the unit of each `CELL` of a plane whose sides are multiples of `COARSEST`."""
    (down, across), cells = (side // COARSEST for side in luma.shape), COARSEST // CELL
    if least >= 1:
        return np.ones((down * cells, across * cells), np.float32)
    finest = (luma[::2, ::2] - luma[1::2, ::2] - luma[::2, 1::2] + luma[1::2, 1::2]) / 2
    detail = np.sqrt(cell_powers(finest, CELL // 2)).reshape(down, cells, across, cells)
    usual = np.median(detail.swapaxes(1, 2).reshape(down, across, -1), axis=2)
    # A flat area gets almost no weight, so that it neither hides the noise beside it nor magnifies an edge.
    votes = np.where(usual > 0, np.float32(1), np.float32(1e-6))
    units = np.where(usual > 0, np.clip(_MOST_CONTRAST * usual, least, 1), 1).astype(np.float32)
    return doubled(doubled(blurred(units * votes, 0.7) / blurred(votes, 0.7)))
