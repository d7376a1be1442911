"""The fixed-point proximity iteration, on strips that exchange their borders after each round of steps.

The exchange is exact and sums are stored per row, so the result does not depend on the number of strips.
"""

import math
from typing import NamedTuple

import numpy as np

from denoise_cli.methods.tv.fixed_point_kernels import FIELDS, IMAGE, duality_gap, take_steps, update_result
from denoise_cli.methods.tv.solution import Solution, Stop
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime import rounds
from denoise_cli.runtime.jit import kernel, plain_int, subroutine
from denoise_cli.runtime.pool import Progress, free_threads, parallel_map
from denoise_cli.runtime.signatures import Doubles1, Floats1, Floats3, Floats5, Floats6, Longs1, Longs2
from denoise_cli.runtime.simd import WIDE, aligned_arrays, aligned_zeros, load_wide, padded, splat_wide, store

_STEPS_PER_ROUND = 10
_HALO = _STEPS_PER_ROUND + 1
_MIN_STRIP_ROWS = 64
# This much work takes about a tenth of a second. Python then reports progress and can handle Ctrl-C.
_UPDATES_PER_CALL = 2e8
# The step sizes are in units of 1 / |B|^2. The iteration is unstable from 4/3 with momentum, and 2 without.
_ACCELERATED_STEP, _PICARD_STEP = 1.3, 1.9
_MOMENTUM_DELAY = 2.5
# The stopping rule counts at least this many steps, because fast modes hide the slow ones early on.
_MIN_COUNTED_STEPS = 70
# These are indexes into `_Strips.status`. The last holds two values: the movements of the last two rounds.
_STEPS, _NEXT_STEPS, _IS_LAST, _DISTANCE, _MOVEMENTS = range(5)


class _Problem(NamedTuple):
    planes: Floats3
    weights: Floats1
    steps_across: Floats1
    has_right: Floats1
    step_size: float
    isotropic: bool
    accelerated: bool
    tolerance: float
    max_steps: int
    wants_gap: bool


class _Strips(NamedTuple):
    """The arrays that the threads share. The first axis of `cuts`, `states` and `borders` is the strip."""

    cuts: Longs2
    states: Floats5
    borders: Floats6  # Each strip's top and bottom rows, stored separately for even and odd rounds.
    result: Floats3
    sums: Doubles1  # Each row's squared movement in the last round, or its duality gap at the end.
    status: Doubles1
    counters: Longs1


def gradient_norm_squared(height: int, width: int) -> float:
    """Return `|B|^2`, where `B` takes forward differences that are zero past the last row and column."""
    return sum(4 * math.sin((length - 1) * math.pi / (2 * length)) ** 2 for length in (height, width))


@subroutine
def _copy_duals(source: np.ndarray, source_row: int, target: np.ndarray, target_row: int) -> None:
    _, channels, _, pitch = source.shape
    for line in range(_HALO * channels):
        start = (source_row * channels + line) * FIELDS * pitch
        shift = (target_row - source_row) * channels * FIELDS * pitch
        for at in range(start + pitch, start + FIELDS * pitch, WIDE):
            store(target, at + shift, load_wide(source, at))


@subroutine
def _initialise_strip(problem: _Problem, state: np.ndarray, result: np.ndarray, top: int, first: int) -> None:
    """Initialise a strip's state and result. Row `first` of the state is row `top` of the image."""
    for row in range(len(state)):
        for channel in range(len(problem.planes)):
            fields = state[row, channel]
            for at in range(0, fields.size, WIDE):
                store(fields, at, splat_wide(0))
            if 0 < row < len(state) - 1:
                source, target = problem.planes[channel, top + row - first], fields[IMAGE]
                scale = np.float32(1 / problem.weights[channel])
                for x in range(len(source)):
                    target[x] = source[x] * scale
            if first <= row < first + len(result):
                line = result[row - first, channel]
                for at in range(0, len(line), WIDE):
                    store(line, at, load_wide(fields, at) * problem.weights[channel])


@subroutine
def _run_strip(
    problem: _Problem, strips: _Strips, index: int, parity: int, primal: np.ndarray, momenta: np.ndarray
) -> None:
    """Run one round of steps on a strip, or compute its duality gap if no steps are left."""
    top, bottom = strips.cuts[index, 0], strips.cuts[index, 1]
    above, below = index > 0, index < len(strips.cuts) - 1
    first = 1 + _HALO * above
    stop = first + bottom - top
    state, result = strips.states[index][: stop + _HALO * below + 1], strips.result[top:bottom]
    steps, count = int(strips.status[_STEPS]), int(strips.status[_NEXT_STEPS])
    if steps == 0:
        _initialise_strip(problem, state, result, top, first)
    if steps and above:
        _copy_duals(strips.borders[index - 1, 1 - parity], plain_int(_HALO), state, plain_int(1))
    if steps and below:
        _copy_duals(strips.borders[index + 1, 1 - parity], plain_int(0), state, stop)
    if count == 0:
        duality_gap(state, first, problem.has_right, problem.isotropic, strips.sums[top:bottom])
        return

    for step in range(count):
        momenta[step] = problem.accelerated * (steps + step) / (steps + step + _MOMENTUM_DELAY)
    shape = above, below, problem.isotropic, problem.step_size
    take_steps(state, primal, problem.steps_across, momenta[:count], *shape)
    if above:
        _copy_duals(state, first, strips.borders[index, parity], plain_int(0))
    if below:
        _copy_duals(state, stop - _HALO, strips.borders[index, parity], plain_int(_HALO))
    update_result(state, first, problem.weights, result, strips.sums[top:bottom])


@subroutine
def _plan_round(problem: _Problem, status: np.ndarray, squared_movements: np.ndarray) -> None:
    """Estimate the distance to the minimiser, and set the number of steps in the next round.

    The estimate uses the movement per step and the rate at which it decays. See docs/internals/tv.md.
    """
    count, status[_NEXT_STEPS] = status[_NEXT_STEPS], 0
    steps = status[_STEPS] = status[_STEPS] + count
    if status[_IS_LAST]:
        status[_DISTANCE] = problem.tolerance
        return
    squares = 0.0
    for row in range(len(squared_movements)):
        squares += squared_movements[row]
    movement = math.sqrt(squares / problem.planes.size) / count
    factor, decay = 0.25 if problem.accelerated else 1.4, 0.0
    if problem.accelerated and steps > 3 * _STEPS_PER_ROUND and movement > 0:
        decay = math.log(status[_MOVEMENTS + 1] / movement) / math.log(steps / (steps - 2 * _STEPS_PER_ROUND))
    is_steady = 1.9 < decay < 3.2  # A faster decay is only a dip in an oscillation.
    if is_steady:
        factor = max(0.11, 0.18 / (decay - 1))
    status[_MOVEMENTS + 1], status[_MOVEMENTS] = status[_MOVEMENTS], movement
    status[_DISTANCE] = factor * max(steps, _MIN_COUNTED_STEPS) * movement
    if status[_DISTANCE] > problem.tolerance:
        status[_NEXT_STEPS] = min(_STEPS_PER_ROUND, problem.max_steps - steps)
        # The distance falls at least as steps^-1.5 in a steady decay, so a shorter round may be enough.
        needed = steps * ((status[_DISTANCE] / max(problem.tolerance, 1e-30)) ** (2 / 3) - 1)
        if is_steady and needed < status[_NEXT_STEPS]:
            status[_NEXT_STEPS], status[_IS_LAST] = math.floor(needed) + 1, True


@kernel
def _work(problem: _Problem, strips: _Strips, limit: int, primal: Floats3, momenta: Floats1) -> None:
    count = len(strips.cuts)
    while True:
        task = rounds.claim(strips.counters, limit)
        if task < 0:
            return
        _run_strip(problem, strips, task % count, task // count % 2, primal, momenta)
        if rounds.complete(strips.counters):
            goes_on = strips.status[_NEXT_STEPS] > 0
            if goes_on:
                _plan_round(problem, strips.status, strips.sums)
                goes_on = strips.status[_NEXT_STEPS] > 0 or problem.wants_gap
            rounds.open_round(strips.counters, count if goes_on else 0)


def _make_strips(channels: int, height: int, pitch: int, max_steps: int) -> _Strips:
    cuts = np.array(spans(height, max(-(-height // free_threads()), _MIN_STRIP_ROWS)))
    halos = 2 * _HALO if len(cuts) > 1 else 0
    states, borders, result = aligned_arrays(
        (len(cuts), np.diff(cuts).max() + halos + 2, channels, FIELDS, pitch),
        (len(cuts), 2, halos, channels, FIELDS, pitch),
        (height, channels, pitch),
    )
    status = np.zeros(_MOVEMENTS + 2)
    status[_NEXT_STEPS] = min(_STEPS_PER_ROUND, max_steps)
    return _Strips(cuts, states, borders, result, np.zeros(height), status, rounds.first_round(len(cuts)))


def solve(
    planes: np.ndarray,
    weights: np.ndarray,
    stop: Stop,
    progress: Progress,
    *,
    isotropic: bool,
    accelerated: bool,
) -> Solution:
    """Minimise `0.5 |v - y|^2 + TV(v)` for `y = planes / weights`, coupling the (C, H, W) channels.

    The result is `weights * v`.
    """
    channels, height, width = planes.shape
    pitch = padded(width + 1, WIDE)
    has_right, steps_across = aligned_zeros(2, pitch)
    step_size = (_ACCELERATED_STEP if accelerated else _PICARD_STEP) / max(
        gradient_norm_squared(height, width), 1
    )
    has_right[: width - 1], steps_across[: width - 1] = 1, step_size
    arrays = np.ascontiguousarray(planes), weights.astype(np.float32), steps_across, has_right
    stopping = float(stop.tolerance), int(stop.steps), stop.wants_gap
    problem = _Problem(*arrays, step_size, isotropic, accelerated, *stopping)
    strips = _make_strips(channels, height, pitch, stop.steps)

    def work(limit: int) -> None:
        primal = aligned_zeros(_STEPS_PER_ROUND + 2, channels, pitch)
        _work(problem, strips, limit, primal, np.empty(_STEPS_PER_ROUND, np.float32))

    rounds_per_call = math.ceil(_UPDATES_PER_CALL / (_STEPS_PER_ROUND * strips.result.size))
    while not rounds.is_closed(strips.counters):
        limit = rounds.tasks_done(strips.counters) + rounds_per_call * len(strips.cuts)
        parallel_map(work, [limit] * len(strips.cuts))
        steps, distance = int(strips.status[_STEPS]), float(strips.status[_DISTANCE])
        progress(stop.share_done(steps, distance))

    gap = max(float(strips.sums.sum() * np.mean(weights**2)), 0.0) if stop.wants_gap else math.nan
    return Solution(strips.result[:, :, :width].transpose(1, 0, 2), steps, gap, distance <= stop.tolerance)
