"""Anisotropic total variation by ADMM, which alternates between solving the columns and the rows."""

import math

import numpy as np

from denoise_cli.methods.tv import admm_kernels as kernels
from denoise_cli.methods.tv.lines import line_scratch
from denoise_cli.methods.tv.solution import Solution, Stop
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import Progress, parallel_map
from denoise_cli.runtime.simd import LANES, aligned_zeros, padded

_BUNDLES_PER_TASK = 16
_RELAXATION = 1.65
# The best penalty is about this factor times the mean length of the flat runs in the result.
_PENALTY_PER_RUN_LENGTH = 0.8
# The penalty adapts for this many steps only, because ADMM needs it to settle in order to converge.
_ADAPTIVE_STEPS = 8
# The remaining distance is below this factor times the number of steps times the last residual.
_DISTANCE_FACTOR = 0.3
# That bound counts at most this many steps, because convergence eventually becomes linear.
_MAX_COUNTED_STEPS = 60


def _in_bundles(plane: np.ndarray) -> np.ndarray:
    """Return a plane's columns as (bundles, height, LANES). Its sides must be multiples of LANES."""
    bundles = aligned_zeros(plane.shape[1] // LANES, len(plane), LANES)
    bundles[...] = plane.reshape(len(plane), -1, LANES).swapaxes(0, 1)
    return bundles


class _Splitting:
    """The ADMM variables, which include two copies of the solution.

    `by_columns` carries the data term and the vertical differences, and `by_rows` the horizontal differences.
    """

    def __init__(self, image: np.ndarray, weight: float) -> None:
        self.weight = weight
        self.height, self.width = image.shape
        plane = np.pad(image, [(0, padded(side) - side) for side in image.shape])
        self.image, self.by_rows = _in_bundles(plane), _in_bundles(plane.T)
        self.by_columns, self.column_jumps = (aligned_zeros(*self.image.shape) for _ in range(2))
        self.dual, self.row_jumps, self.pull = (aligned_zeros(*self.by_rows.shape) for _ in range(3))

    def solve_columns(self, penalty: float) -> None:
        np.multiply(self.by_rows, np.float32(penalty), out=self.pull)
        self.pull -= self.dual
        planes = self.image, self.pull, self.by_columns, self.column_jumps

        def work(bundles: tuple[int, int]) -> None:
            scratch = aligned_zeros(*self.image.shape[1:]), line_scratch(self.height)
            kernels.column_step(*planes, bundles, self.height, self.weight, penalty, *scratch)

        parallel_map(work, spans(len(self.image), _BUNDLES_PER_TASK))

    def solve_rows(self, penalty: float, relaxation: float) -> tuple[float, float]:
        """Update `by_rows` and the dual, and return the residual and the mean length of a flat run.

        The residual is the larger of the RMS change in `by_rows` and its RMS difference from `by_columns`.
        """
        planes = self.by_columns, self.by_rows, self.dual, self.row_jumps

        def work(bundles: tuple[int, int]) -> tuple[float, float, float]:
            scratch = aligned_zeros(3, *self.by_rows.shape[1:]), line_scratch(self.width)
            return kernels.row_step(*planes, bundles, self.width, self.weight, penalty, relaxation, *scratch)

        *residuals, jumps = np.sum(parallel_map(work, spans(len(self.by_rows), _BUNDLES_PER_TASK)), axis=0)
        size = self.height * self.width
        return math.sqrt(max(residuals) / size), size / (float(jumps) + self.height)

    def finish(self, wants_gap: bool) -> tuple[np.ndarray, float]:
        """Return the primal solution for the current dual, and its duality gap (NaN if not wanted)."""
        self.solve_columns(0.0)
        result = self.by_columns.swapaxes(0, 1).reshape(self.image.shape[1], -1)
        if not wants_gap:
            return result[: self.height, : self.width], math.nan
        pairing = np.einsum("bxl,blx->b", self.dual, result.reshape(len(self.dual), LANES, -1)).sum(
            dtype=float
        )
        result = result[: self.height, : self.width]
        variation = np.abs(np.diff(result, axis=1)).sum(axis=1).sum(dtype=float)
        return result, max(float(self.weight * variation - pairing), 0.0)


def solve(
    planes: np.ndarray, weights: np.ndarray, stop: Stop, progress: Progress, *, penalty: float | None
) -> Solution:
    """Minimise `0.5 |u - y|^2 + weight TV(u)` on one (1, H, W) plane. A `penalty` of None adapts."""
    splitting = _Splitting(planes[0], float(weights[0]))
    current_penalty = 1.0 if penalty is None else float(penalty)
    steps, distance = 0, math.inf
    while steps < stop.steps and distance > stop.tolerance:
        splitting.solve_columns(current_penalty)
        residual, mean_run = splitting.solve_rows(current_penalty, _RELAXATION if steps else 1.0)
        steps += 1
        # A penalty far from 1 makes the steps small, so the residual understates the remaining distance.
        distance = residual * max(
            _DISTANCE_FACTOR * min(steps, _MAX_COUNTED_STEPS), current_penalty, 1 / current_penalty
        )
        if penalty is None and steps <= _ADAPTIVE_STEPS:
            current_penalty = _PENALTY_PER_RUN_LENGTH * mean_run
        progress(stop.share_done(steps, distance))
    result, gap = splitting.finish(stop.wants_gap)
    return Solution(result[None], steps, gap, distance <= stop.tolerance)
