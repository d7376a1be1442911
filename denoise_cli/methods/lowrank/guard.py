"""The guard after the filter: what was removed, and cannot be noise of the model, goes back.

A star or a full stop has no look-alikes to form a group with, so the filter takes it for noise. But it then
stands out of what was removed, as noise never would. So does an area that lost far more power than its
noise has.
"""

import numpy as np

from denoise_cli.methods.lowrank.spots import put_back_spots
from denoise_cli.noise.model import LEVEL_CELL, NoiseModel
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.resample import cell_powers, doubled, scaled_by_cell
from denoise_cli.runtime.pool import parallel_map

# Where no comment derives them, these were set by hand on the sets of docs/performance.md.
_MOST_POWER, _AREA = 1.35, 1.0  # of what was removed over the noise's, and the width of its blur, in cells


def guarded(change: np.ndarray, model: NoiseModel, levels: np.ndarray) -> np.ndarray:
    """Shrink, in place, the filter's (C, H, W) change of the model's components. `levels` is by cell."""

    def guard(component: int) -> None:
        removed = change[component]
        evened = scaled_by_cell(removed, 1 / np.maximum(levels[component], np.float32(1e-3)), LEVEL_CELL)
        put_back_spots(removed, evened, model, component)
        variance = np.float32(model.component_sigmas[component] ** 2)
        power = blurred(cell_powers(evened, 2 * LEVEL_CELL) / variance, _AREA)
        if power.max() > _MOST_POWER:
            kept = doubled(_MOST_POWER / np.maximum(power, _MOST_POWER))
            scaled_by_cell(removed, kept, LEVEL_CELL, out=removed)

    parallel_map(guard, range(len(change)))
    return change
