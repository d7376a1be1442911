"""The fixed-point proximity iteration, on strips that exchange their borders every few steps."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from denoise_cli.methods.tv import fixed_point_kernels as kernels
from denoise_cli.methods.tv.solution import Solution, Stop
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import Progress, parallel_map
from denoise_cli.runtime.simd import aligned_zeros, padded

_STEPS_A_ROUND = 10
_HALO = _STEPS_A_ROUND + 1
_STRIP_ROWS = 128
_PICARD_STEP = 1.9  # times 1 / |B|^2; the iteration diverges from 2
_MOMENTUM_DELAY = 3
# The distance left is below this many times (steps so far) x (movement a step): see docs/tv.md.
_DISTANCE_FACTOR = {True: 0.2, False: 1.0}


def gradient_norm_squared(height: int, width: int) -> float:
    """`|B|^2`, for forward differences that are zero past the last row and column."""
    return sum(4 * math.sin((length - 1) * math.pi / (2 * length)) ** 2 for length in (height, width))


@dataclass
class _Strip:
    """Rows `first` to `stop` of `state` are the strip's own; the rest are halo and padding."""

    state: np.ndarray
    first: int
    stop: int
    primal: np.ndarray
    result: np.ndarray

    @classmethod
    def cut(cls, planes: np.ndarray, weights: np.ndarray, pitch: int, rows: tuple[int, int]) -> "_Strip":
        channels, height, width = planes.shape
        top, bottom = max(rows[0] - _HALO, 0), min(rows[1] + _HALO, height)
        state = aligned_zeros(bottom - top + 2, channels, kernels.FIELDS, pitch)
        image = state[1:-1, :, kernels.IMAGE, :width]
        np.multiply(planes[:, top:bottom].transpose(1, 0, 2), 1 / weights[:, None], out=image)
        first, stop = rows[0] - top + 1, rows[1] - top + 1
        result = aligned_zeros(stop - first, channels, pitch)
        result[...] = state[first:stop, :, kernels.IMAGE]
        return cls(state, first, stop, aligned_zeros(_STEPS_A_ROUND + 1, channels, pitch), result)

    def advance(self, has_right: np.ndarray, momenta: np.ndarray, isotropic: bool, step: float) -> np.ndarray:
        """Take the steps, and return each channel's squared movement."""
        halos = self.first > 1, self.stop < len(self.state) - 1
        kernels.take_steps(self.state, self.primal, has_right * step, momenta, *halos, isotropic, step)
        moved = np.empty(self.state.shape[1])
        kernels.update_result(self.state, self.first, self.result, moved)
        return moved


def _exchange_halos(strips: list[_Strip]) -> None:
    for upper, lower in pairwise(strips):
        upper.state[upper.stop : -1, :, 1:] = lower.state[lower.first : lower.first + _HALO, :, 1:]
        lower.state[1 : lower.first, :, 1:] = upper.state[upper.stop - _HALO : upper.stop, :, 1:]


def solve(
    planes: np.ndarray,
    weights: np.ndarray,
    stop: Stop,
    progress: Progress,
    *,
    isotropic: bool,
    accelerated: bool,
) -> Solution:
    """Minimise `0.5 |u - y|^2 + TV(u)` for `y = planes / weights`, the (C, H, W) channels coupled."""
    _, height, width = planes.shape
    weights, pitch = weights.astype(np.float32), padded(width + 1)
    has_right = aligned_zeros(pitch)
    has_right[: width - 1] = 1
    step_size = (1 if accelerated else _PICARD_STEP) / max(gradient_norm_squared(height, width), 1)
    cuts = spans(height, _STRIP_ROWS)
    strips = parallel_map(partial(_Strip.cut, planes, weights, pitch), cuts)

    steps, distance = 0, math.inf
    while steps < stop.steps and distance > stop.tolerance:
        numbers = np.arange(steps, min(steps + _STEPS_A_ROUND, stop.steps), dtype=np.float32)
        momenta = numbers / (numbers + _MOMENTUM_DELAY) * accelerated
        advance = partial(
            _Strip.advance, has_right=has_right, momenta=momenta, isotropic=isotropic, step=step_size
        )
        moved = float(sum(parallel_map(advance, strips)) @ weights.astype(float) ** 2)  # type: ignore[operator]
        _exchange_halos(strips)
        steps += len(numbers)
        distance = _DISTANCE_FACTOR[accelerated] * math.sqrt(moved / planes.size) * steps / len(numbers)
        progress(stop.share_done(steps, distance))

    result = np.empty_like(planes)

    def finish(index: int) -> float:
        strip = strips[index]
        own = strip.result[:, :, :width].transpose(1, 0, 2)
        np.multiply(own, weights[:, None, None], out=result[:, slice(*cuts[index])])
        return kernels.duality_gap(strip.state, strip.first, strip.stop, has_right, isotropic)

    gap = sum(parallel_map(finish, range(len(strips)))) * float(np.mean(weights.astype(float) ** 2))
    return Solution(result, steps, max(gap, 0.0), distance <= stop.tolerance)
