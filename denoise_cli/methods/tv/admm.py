"""Anisotropic total variation by ADMM between a problem by columns and a problem by rows."""

import math

import numpy as np

from denoise_cli.methods.tv import admm_kernels as kernels
from denoise_cli.methods.tv.solution import Solution, Stop
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import Progress, parallel_map

_LINES_A_TASK = 4 * kernels.COLUMNS_AT_ONCE
_RELAXATION = 1.65
# The best penalty follows the mean length of the result's flat runs. It must settle for ADMM to converge.
_PENALTY_A_RUN = 0.8
_ADAPTIVE_STEPS = 8
_DISTANCE_FACTOR = 0.3  # as in fixed_point.py


class _Splitting:
    """`by_columns` carries the data and the vertical differences, `by_rows` the horizontal ones."""

    def __init__(self, image: np.ndarray, weight: float) -> None:
        self.image, self.weight = image, weight
        self.by_rows, self.by_columns, self.dual = image.copy(), np.empty_like(image), np.zeros_like(image)

    def solve_columns(self, penalty: float) -> None:
        height, width = self.image.shape
        planes = self.image, self.by_rows, self.dual, self.by_columns

        def work(left: int) -> None:
            lines = np.empty((kernels.COLUMNS_AT_ONCE, height), np.float32)
            right = min(left + _LINES_A_TASK, width)
            kernels.column_step(
                *planes, left, right, self.weight, penalty, lines, kernels.line_scratch(height)
            )

        parallel_map(work, range(0, width, _LINES_A_TASK))

    def solve_rows(self, penalty: float, relaxation: float) -> float:
        """Returns the larger of the RMS movement and the RMS mismatch between the two halves."""
        height, width = self.image.shape

        def work(span: tuple[int, int]) -> tuple[float, float]:
            rows = slice(*span)
            planes = self.by_columns[rows], self.by_rows[rows], self.dual[rows]
            line, scratch = np.empty(width, np.float32), kernels.line_scratch(width)
            return kernels.row_step(*planes, self.weight, penalty, relaxation, line, scratch)

        residuals = np.sum(parallel_map(work, spans(height, _LINES_A_TASK)), axis=0)
        return math.sqrt(residuals.max() / self.image.size)

    def mean_run(self) -> float:
        jumps = np.count_nonzero(self.by_rows[:, 1:] != self.by_rows[:, :-1])
        return self.image.size / (int(jumps) + len(self.image))

    def finish(self) -> float:
        """Make `by_columns` the primal point of the multiplier, and return its duality gap."""
        self.solve_columns(0.0)
        result = self.by_columns
        variation = np.abs(np.diff(result, axis=1)).sum(dtype=np.float64)
        return max(float(self.weight * variation - (self.dual * result).sum(dtype=np.float64)), 0.0)


def solve(
    planes: np.ndarray, weights: np.ndarray, stop: Stop, progress: Progress, *, penalty: float | None
) -> Solution:
    """Minimise `0.5 |u - y|^2 + weight TV(u)` on one (1, H, W) plane. With no `penalty`, it adapts."""
    splitting = _Splitting(planes[0], float(weights[0]))
    current = 1.0 if penalty is None else float(penalty)
    steps, distance = 0, math.inf
    while steps < stop.steps and distance > stop.tolerance:
        if penalty is None and 0 < steps <= _ADAPTIVE_STEPS:
            current = _PENALTY_A_RUN * splitting.mean_run()
        splitting.solve_columns(current)
        residual = splitting.solve_rows(current, _RELAXATION if steps else 1.0)
        steps += 1
        # A penalty far from 1 makes small steps, which then say less about the way left to go.
        distance = residual * max(_DISTANCE_FACTOR * steps, current, 1 / current)
        progress(stop.share_done(steps, distance))
    gap = splitting.finish()
    return Solution(splitting.by_columns[None], steps, gap, distance <= stop.tolerance)
