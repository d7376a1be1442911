"""Finding points, such as sharp stars, whose tip the filter cut off.

The tip alone may be no higher than noise. The whole point, as it was, stands far out of the ground around it.
"""

import numpy as np

from denoise_cli.noise.model import LEVEL_CELL
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.pool import parallel_map

# Where no comment derives them, these were set by hand on the stars of test_no_harm.py.
_LEAST_HEIGHT = 5.0  # in deviations; Gaussian noise gets there in under one pixel of a million
_LEAST_CUT = 1.0  # the same: a tip that lost less is as near the truth as the noisy one
_REACH = 3  # pixels, from a tip to the ground
_STRIP_ROWS = 256  # of a thread's task


def restore_peaks(change: np.ndarray, result: np.ndarray, sigmas: np.ndarray) -> None:
    """Zero the plane `change` at the tips. `result` is the filter's, and `sigmas` are by `LEVEL_CELL`."""
    is_tip, sigmas = np.zeros(change.shape, bool), np.ascontiguousarray(sigmas, np.float32)
    result = np.ascontiguousarray(result)
    parallel_map(
        lambda rows: _mark_tips(change, result, sigmas, rows, is_tip), spans(len(change), _STRIP_ROWS)
    )
    change[is_tip] = 0


@kernel
def _mark_tips(
    change: np.ndarray, result: np.ndarray, sigmas: np.ndarray, rows: tuple[int, int], is_tip: np.ndarray
) -> None:
    height, width = change.shape
    for y in range(max(rows[0], _REACH), min(rows[1], height - _REACH)):
        for x in range(_REACH, width - _REACH):
            sigma, tip = sigmas[y // LEVEL_CELL, x // LEVEL_CELL], result[y, x] - change[y, x]
            least = np.float32(_LEAST_HEIGHT) * sigma
            if abs(tip - result[y, x - _REACH]) <= least or abs(change[y, x]) <= _LEAST_CUT * sigma:
                continue
            sign, stands_out = -np.sign(change[y, x]), True
            for step in range(-_REACH, _REACH + 1):
                for side in (-_REACH, _REACH):
                    stands_out &= sign * (tip - result[y + side, x + step]) > least
                    stands_out &= sign * (tip - result[y + step, x + side]) > least
            is_tip[y, x] = stands_out
