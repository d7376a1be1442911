"""Taking out the ripples that the filter draws in flat areas under strong white noise.

With no picture to match on, a group gathers noise that looks alike, and keeps what it shares. That is a
small, steady share of the noise, so detail that is no stronger than it is shrunk, scale by scale.
"""

import numpy as np

from denoise_cli.methods.lowrank.doubling import add_doubled
from denoise_cli.noise.model import LEVEL_CELL
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.resample import cell_powers, halved, scaled_by_cell

# Of the deviation, at full, half and quarter size; docs/mcwnnm.md says how they were chosen.
_LET_THROUGH = 0.09, 0.05, 0.03
_WINDOW = 1.0  # in cells


def without_ripples(result: np.ndarray, sigmas: np.ndarray, depth: int = 0) -> np.ndarray:
    """A new (H, W) plane. `sigmas` are the noise's before the filter, by `LEVEL_CELL` of that plane."""
    if depth == len(_LET_THROUGH):
        return result
    coarse, detail = halved(result), result.copy()
    add_doubled(detail, coarse, -1)
    power = blurred(cell_powers(detail, LEVEL_CELL), _WINDOW)
    excess = np.square(np.minimum(power / ((_LET_THROUGH[depth] * sigmas) ** 2 + np.float32(1e-20)), 1e4))
    scaled_by_cell(detail, excess / (1 + excess), LEVEL_CELL, out=detail)
    add_doubled(detail, without_ripples(coarse, halved(sigmas), depth + 1))
    return detail
