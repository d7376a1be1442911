"""Exact one-dimensional total variation in linear time, on LANES lines at once.

The lines are stored as (length, LANES), with one line in each SIMD lane. `jumps` has the same shape, and
holds the sign of the solution's difference from each sample to the next.
"""

import numpy as np

from denoise_cli.runtime.jit import kernel, subroutine
from denoise_cli.runtime.signatures import Doubles2, Floats2
from denoise_cli.runtime.simd import LANES, if_below, lanes_below, load, maximum, never_inline, splat, store

_MOST_SWEEPS = 24
_ROUNDING_TOLERANCE = 1e-4  # This fraction of the weight allows for float32 rounding in the sums along a run.


def line_scratch(length: int) -> np.ndarray:
    return np.empty((2 * length + 2, 4))


@subroutine
def _solve_line(line: np.ndarray, weight: float, scratch: np.ndarray) -> None:
    """Replace `line` by the minimiser of `0.5 |x - line|^2 + weight * sum |x[i + 1] - x[i]|`.

    This is Johnson's dynamic programme. The derivative of the best cost so far, as a function of the latest
    value, is piecewise linear. Its knots are kept in a double-ended queue as (position, change of slope,
    change of intercept). Each sample adds two knots and each knot is removed at most once, so the worst-case
    time is linear.
    """
    length = np.uint64(len(line))
    one = np.uint64(1)
    left, right = length + one, length
    # The first sample has no predecessor, so no difference is penalised there.
    edge = 0.0
    for index in range(length - one):
        sample = np.float64(line[index])
        slope, intercept = 1.0, weight - edge - sample
        while left <= right and slope * scratch[left, 0] + intercept < 0:
            slope += scratch[left, 1]
            intercept += scratch[left, 2]
            left += one
        low = -intercept / slope
        top_slope, top_intercept = 1.0, edge - weight - sample
        while left <= right and top_slope * scratch[right, 0] + top_intercept > 0:
            top_slope -= scratch[right, 1]
            top_intercept -= scratch[right, 2]
            right -= one
        high = -top_intercept / top_slope
        left -= one
        right += one
        scratch[left, 0], scratch[left, 1], scratch[left, 2] = low, slope, intercept
        scratch[right, 0], scratch[right, 1], scratch[right, 2] = high, -top_slope, -top_intercept
        line[index], scratch[index, 3] = low, high
        edge = weight

    slope, intercept = 1.0, -edge - line[length - one]
    while left <= right and slope * scratch[left, 0] + intercept < 0:
        slope += scratch[left, 1]
        intercept += scratch[left, 2]
        left += one
    value = -intercept / slope
    line[length - one] = value
    for back in range(len(line) - 2, -1, -1):
        value = min(max(value, line[back]), scratch[back, 3])
        line[back] = value


@subroutine
def _sweep(lines: np.ndarray, weight: float, jumps: np.ndarray, solved: np.ndarray) -> int:
    """Solve for the given jumps, then correct those that violate the optimality conditions.

    Between two jumps the solution is constant: the samples' mean, shifted by the jumps at both ends. It is
    optimal if the running sum of `solved - lines` stays within the weight, and each jump has the sign that
    was assumed. Returns a bit mask of the lines that violated a condition.
    """
    never_inline()
    last = (len(lines) - 1) * LANES
    sums, count = splat(0), splat(0)
    for at in range(0, last, LANES):
        sign = load(jumps, at)
        sums, count, pull = sums + load(lines, at), count + 1, sign * weight
        store(solved, at, (sums + pull) / count)
        sums, count = if_below(sign * sign, 0.5, sums, 0 - pull), if_below(sign * sign, 0.5, count, 0)

    next_sample = load(lines, last)
    value = (sums + next_sample) / (count + 1)
    store(solved, last, value)
    running, violated = splat(0), splat(0)
    for at in range(last - LANES, -1, -LANES):
        sign, sample, run_value = load(jumps, at), load(lines, at), load(solved, at)
        running = if_below(sign * sign, 0.5, running + (next_sample - value), sign * weight)
        side = if_below(running, 0, -1, 1)
        # Where the running sum exceeds the weight, add a jump only at its peak. More jumps would overshoot.
        past_peak = maximum((sample - value) * side, (value - next_sample) * side)
        opened = if_below(
            weight * (1 + _ROUNDING_TOLERANCE), running * side, if_below(0, past_peak, 0, side), 0
        )
        kept = if_below((value - run_value) * sign, -0.01 * _ROUNDING_TOLERANCE * weight, 0, sign)
        corrected = if_below(sign * sign, 0.5, opened, kept)
        violated = maximum(violated, (corrected - sign) * (corrected - sign))
        value, next_sample = if_below(sign * sign, 0.5, value, run_value), sample
        store(jumps, at, corrected)
        store(solved, at, value)
    return lanes_below(0 - violated, 0)


@kernel
def solve_lines(lines: Floats2, weight: float, jumps: Floats2, solved: Floats2, scratch: Doubles2) -> None:
    """Write each line's minimiser to `solved`. `jumps` is an initial guess, and is corrected in place.

    Few jumps change from one ADMM step to the next, so a few vectorised sweeps usually find them. A line that
    has not converged after a fixed number is solved by dynamic programming, to keep the worst case linear.
    """
    unsettled = 0
    for _ in range(_MOST_SWEEPS):
        unsettled = _sweep(lines, weight, jumps, solved)
        if not unsettled:
            return
    for lane in range(LANES):
        if unsettled >> lane & 1:
            for index in range(len(lines)):
                solved[index, lane] = lines[index, lane]
            _solve_line(solved[:, lane], weight, scratch)
            for index in range(len(lines) - 1):
                jumps[index, lane] = np.sign(solved[index + 1, lane] - solved[index, lane])
