"""What counts as faint, place by place: the unit in which the network sees each part of an image.

It is the image's spread, unless the detail there is so fine that `FLOOR` would hide it, as it is beside a
lamp or on a steep slope in deep data.
"""

import numpy as np

from denoise_cli.noise.estimation.network.architecture import COARSEST
from denoise_cli.noise.model import CELL
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.resample import cell_powers, doubled

# Limits that docs/auto.md states.
_MOST_CONTRAST = 128  # the largest unit, in deviations of the fine detail around
_LEVELS = 255  # the smallest unit, in steps between the image's values; so 8-bit data has one unit
_LEAST_UNIT = 1e-4  # under it, `FLOOR` would be lost in the rounding of float32


def least_unit(values: np.ndarray) -> float:
    """From a sample of an image's values, in units of its spread."""
    steps = np.diff(np.unique(values))
    return float(np.clip(_LEVELS * steps.min(initial=1.0), _LEAST_UNIT, 1))


def local_units(luma: np.ndarray, least: float) -> np.ndarray:
    """By `CELL`, for a plane whose sides are multiples of `COARSEST`."""
    (down, across), cells = (side // COARSEST for side in luma.shape), COARSEST // CELL
    if least >= 1:
        return np.ones((down * cells, across * cells), np.float32)
    finest = (luma[::2, ::2] - luma[1::2, ::2] - luma[::2, 1::2] + luma[1::2, 1::2]) / 2
    detail = np.sqrt(cell_powers(finest, CELL // 2)).reshape(down, cells, across, cells)
    usual = np.median(detail.swapaxes(1, 2).reshape(down, across, -1), axis=2)
    # A flat area has no say, so that it neither hides the noise beside it nor magnifies an edge.
    votes = np.where(usual > 0, np.float32(1), np.float32(1e-6))
    units = np.where(usual > 0, np.clip(_MOST_CONTRAST * usual, least, 1), 1).astype(np.float32)
    return doubled(doubled(blurred(units * votes, 0.7) / blurred(votes, 0.7)))
