"""Motion estimation: a coarse-to-fine search for where each block of one plane lies in another."""

import numpy as np

from denoise_cli.pixels.resample import halved
from denoise_cli.runtime.jit import kernel, plain_int
from denoise_cli.runtime.signatures import Floats2, Floats3, Floats4, Ints3, Ints4
from denoise_cli.runtime.simd import LANES, load, splat, store, total

# Unless a comment derives them, these constants were set by hand on the stacks of docs/performance.md.
BLOCK = 16  # A block of this many pixels on a side has one motion vector.

_MARGIN = 4  # This margin around a block is compared too, and makes the window a whole number of vectors.
_WINDOW = BLOCK + 2 * _MARGIN
# The search starts from a pyramid of at most `_MOST_HALVINGS` halvings. No halved level has a side shorter
# than `_LEAST_SIDE`.
_MOST_HALVINGS, _LEAST_SIDE = 4, 24
# A new shift must lower the cost by this fraction. Otherwise flat areas would move to wherever the noise
# happens to match.
_LEAST_IMPROVEMENT = 0.08
# This fraction of the cost is added to its curvature, because a minimum that shallow may be noise.
_ADDED_CURVATURE = 0.15
_LEAST_FRACTION = 0.08  # A smaller fraction of a pixel is ignored, so that a still scene is not resampled.
_OUTSIDE_COST = 1e30  # A cost of at least this marks a window that lies mostly outside the frame.
_TAPS = 8  # Resampling uses a windowed sinc with this many taps, which keeps noise nearly white.
# These are the offsets of a position and of its eight neighbours.
_STEPS_3X3 = np.array([(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)])
_NEIGHBOUR_STEPS = np.delete(_STEPS_3X3, 4, axis=0)  # These leave out the centre.


def pyramid_of(plane: np.ndarray) -> list[np.ndarray]:
    """Return an (H, W) plane and its successive halvings, with the margins that `find_motion` needs."""
    levels = [plane]
    while len(levels) <= _MOST_HALVINGS and min(levels[-1].shape) >= 2 * _LEAST_SIDE:
        levels.append(halved(levels[-1]))
    return [
        np.pad(
            each - each.mean(), [(_MARGIN, _MARGIN + -side % BLOCK) for side in each.shape], mode="reflect"
        )
        for each in levels
    ]


def find_motion(own: list[np.ndarray], other: list[np.ndarray]) -> np.ndarray:
    """Return the offset, down and across, of each block's match, as (blocks down, blocks across, 2)."""
    shifts = np.zeros((1, 1, 2), np.int32)
    for plane, target in zip(own[::-1], other[::-1], strict=True):
        rows, columns = (np.arange(side // BLOCK) for side in plane.shape)
        shifts = 2 * shifts.take(rows // 2, axis=0, mode="clip").take(columns // 2, axis=1, mode="clip")
        shifts = _best_shifts(plane, target, shifts, shifts[:, :, None] + _NEIGHBOUR_STEPS)
        # A block at the edge of a moving object may move with an adjacent block, or stand still.
        beside = [shifts.take(rows + step, axis=0, mode="clip") for step in (-1, 1)]
        beside += [shifts.take(columns + step, axis=1, mode="clip") for step in (-1, 1)]
        shifts = _best_shifts(plane, target, shifts, np.stack([*beside, 0 * shifts], axis=2))
        shifts = _best_shifts(plane, target, shifts, shifts[:, :, None] + _NEIGHBOUR_STEPS)
    costs = _costs(own[0], other[0], shifts[:, :, None] + _STEPS_3X3)
    return shifts + _subpixel_offsets(costs.reshape(*costs.shape[:2], 3, 3))


def moved(planes: np.ndarray, motion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (C, H, W) planes with each block resampled from the position of its match.

    The second result is the fraction of white noise's variance that the resampling keeps in each block.
    """
    whole = np.floor(motion)
    distances = np.arange(_TAPS) - (_TAPS // 2 - 1) - (motion - whole)[..., None]
    taps = np.sinc(distances) * np.sinc(distances / (_TAPS / 2 + 0.5))
    taps = (taps / taps.sum(axis=-1, keepdims=True)).astype(np.float32)
    height, width = planes.shape[1:]
    margin = int(np.abs(motion).max()) + BLOCK + _TAPS
    starts = (whole + margin - (_TAPS // 2 - 1)).astype(np.int32)
    out = np.empty((len(planes), len(motion) * BLOCK, motion.shape[1] * BLOCK), np.float32)
    for plane, target in zip(planes, out, strict=True):
        wide, lines = np.pad(plane, margin, mode="edge"), np.empty((BLOCK + _TAPS, BLOCK), np.float32)
        _resample(wide, starts, taps, lines, target)
    return out[:, :height, :width], np.sum(taps**2, axis=-1).prod(axis=-1)


def _subpixel_offsets(costs: np.ndarray) -> np.ndarray:
    """Return the minimum of a quadratic fitted to each block's 3x3 costs, or nearly 0 if noise hides it."""
    middle = costs[..., 1, 1]
    costs = np.where(costs < _OUTSIDE_COST, costs, middle[..., None, None]) / (
        middle[..., None, None] + 1e-30
    )
    slope = np.stack([costs[..., 2, 1] - costs[..., 0, 1], costs[..., 1, 2] - costs[..., 1, 0]], axis=-1) / 2
    down = np.maximum(costs[..., 2, 1] + costs[..., 0, 1] - 2, 0) + _ADDED_CURVATURE
    across = np.maximum(costs[..., 1, 2] + costs[..., 1, 0] - 2, 0) + _ADDED_CURVATURE
    both = (costs[..., 0, 0] + costs[..., 2, 2] - costs[..., 0, 2] - costs[..., 2, 0]) / 4
    both = both.clip(-0.9 * np.sqrt(down * across), 0.9 * np.sqrt(down * across))
    steps = both * slope[..., 1] - across * slope[..., 0], both * slope[..., 0] - down * slope[..., 1]
    fractions = np.nan_to_num(np.stack(steps, axis=-1) / (down * across - both**2)[..., None]).clip(-1, 1)
    return fractions * (np.abs(fractions) > _LEAST_FRACTION)


def _costs(plane: np.ndarray, target: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    costs = np.empty(candidates.shape[:3], np.float32)
    _fill_costs(plane, target, np.ascontiguousarray(candidates, np.int32), costs)
    return np.maximum(costs, 0, dtype=float)  # Rounding can make a perfect match's cost negative.


def _best_shifts(plane: np.ndarray, target: np.ndarray, shifts: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    candidates = np.concatenate([shifts[:, :, None], rivals], axis=2)
    costs = _costs(plane, target, candidates)
    costs[..., 0] *= 1 - _LEAST_IMPROVEMENT
    return np.take_along_axis(candidates, costs.argmin(axis=2)[..., None, None], axis=2)[:, :, 0]


@kernel
def _fill_costs(plane: Floats2, target: Floats2, candidates: Ints4, costs: Floats3) -> None:
    """Fill `costs` with the variance of the difference between each block's window and each candidate's.

    Unlike the mean square, the variance ignores a change of brightness.
    """
    height, width = plane.shape
    for row in range(costs.shape[0]):
        for column in range(costs.shape[1]):
            start = row * BLOCK * width + column * BLOCK
            for index in range(costs.shape[2]):
                top = row * BLOCK + plain_int(candidates[row, column, index, 0])
                left = column * BLOCK + plain_int(candidates[row, column, index, 1])
                # Near the frame's edge, only the part of the window that stays inside is compared.
                first_row, last_row = max(-top, 0), min(height - top, _WINDOW)
                first, last = max(-left, 0), min(width - left, _WINDOW) - LANES
                sums = squares = splat(0)
                count = 0
                for y in range(first_row, last_row):
                    for x in range(first, last + 1, LANES):
                        gap = load(plane, start + y * width + x) - load(target, (top + y) * width + left + x)
                        sums, squares, count = sums + gap, squares + gap * gap, count + LANES
                costs[row, column, index] = 2 * _OUTSIDE_COST
                if 3 * count >= _WINDOW**2:
                    costs[row, column, index] = total(squares) / count - (total(sums) / count) ** 2


@kernel
def _resample(wide: Floats2, starts: Ints3, taps: Floats4, lines: Floats2, out: Floats2) -> None:
    for row in range(starts.shape[0]):
        for column in range(starts.shape[1]):
            top, left = row * BLOCK + starts[row, column, 0], column * BLOCK + starts[row, column, 1]
            down, across = taps[row, column, 0], taps[row, column, 1]
            for y in range(BLOCK + _TAPS - 1):
                for x in range(0, BLOCK, LANES):
                    sums = splat(0)
                    for tap in range(_TAPS):
                        sums += load(wide, (top + y) * wide.shape[1] + left + x + tap) * across[tap]
                    store(lines, y * BLOCK + x, sums)
            for y in range(BLOCK):
                for x in range(0, BLOCK, LANES):
                    sums = splat(0)
                    for tap in range(_TAPS):
                        sums += load(lines, (y + tap) * BLOCK + x) * down[tap]
                    store(out, (row * BLOCK + y) * out.shape[1] + column * BLOCK + x, sums)
