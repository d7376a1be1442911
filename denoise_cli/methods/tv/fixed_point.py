"""The fixed-point proximity iteration, on strips that exchange their borders after each round of steps."""

import math
from typing import NamedTuple

import numpy as np

from denoise_cli.methods.tv.fixed_point_kernels import FIELDS, IMAGE, duality_gap, take_steps, update_result
from denoise_cli.methods.tv.solution import Solution, Stop
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime import rounds
from denoise_cli.runtime.jit import kernel, plain_int, subroutine
from denoise_cli.runtime.pool import Progress, parallel_map, thread_budget
from denoise_cli.runtime.simd import WIDE, aligned_zeros, load_wide, padded, store

_STEPS_A_ROUND = 10
_HALO = _STEPS_A_ROUND + 1
_STRIP_ROWS = 128
_UPDATES_A_CALL = 2e8  # about a tenth of a second, after which Python sees progress and Ctrl-C
# Times 1 / |B|^2. The iteration is unstable from 4/3 with momentum, and from 2 without.
_ACCELERATED_STEP, _PICARD_STEP = 1.3, 1.9
_MOMENTUM_DELAY = 2.5
_STEPS, _DISTANCE, _STOPPED, _MOVEMENTS = range(4)


class _Problem(NamedTuple):
    planes: np.ndarray
    weights: np.ndarray
    steps_across: np.ndarray
    has_right: np.ndarray
    step_size: float
    isotropic: bool
    accelerated: bool
    tolerance: float
    most_steps: int


class _Strips(NamedTuple):
    """What the threads share. The first axis of `cuts`, `states`, `borders` and `sums` is the strip."""

    cuts: np.ndarray
    states: np.ndarray
    borders: np.ndarray  # its first and last own rows, after even rounds and after odd ones
    sums: np.ndarray  # its squared movement in the last round, and at the end its duality gap
    result: np.ndarray
    status: np.ndarray
    counters: np.ndarray


def gradient_norm_squared(height: int, width: int) -> float:
    """`|B|^2`, for forward differences that are zero past the last row and column."""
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
def _run_strip(
    problem: _Problem, strips: _Strips, index: int, parity: int, primal: np.ndarray, momenta: np.ndarray
) -> float:
    """One round of steps. Returns the squared movement, or once the iteration has stopped, the gap."""
    top, bottom = strips.cuts[index, 0], strips.cuts[index, 1]
    above, below = index > 0, index < len(strips.cuts) - 1
    first = 1 + _HALO * above
    stop = first + bottom - top
    state, result = strips.states[index][: stop + _HALO * below + 1], strips.result[top:bottom]
    steps = int(strips.status[_STEPS])
    if steps == 0:
        for row in range(1, len(state) - 1):
            for channel in range(len(problem.planes)):
                source, target = problem.planes[channel, top + row - first], state[row, channel, IMAGE]
                scale = np.float32(1 / problem.weights[channel])
                for x in range(len(source)):
                    target[x] = source[x] * scale
        update_result(state, first, problem.weights, result)
    if steps and above:
        _copy_duals(strips.borders[index - 1, 1 - parity], plain_int(_HALO), state, plain_int(1))
    if steps and below:
        _copy_duals(strips.borders[index + 1, 1 - parity], plain_int(0), state, stop)
    if strips.status[_STOPPED]:
        return duality_gap(state, first, stop, problem.has_right, problem.isotropic)

    count = min(_STEPS_A_ROUND, problem.most_steps - steps)
    for step in range(count):
        momenta[step] = problem.accelerated * (steps + step) / (steps + step + _MOMENTUM_DELAY)
    take_steps(
        state,
        primal,
        problem.steps_across,
        momenta[:count],
        above,
        below,
        problem.isotropic,
        problem.step_size,
    )
    if above:
        _copy_duals(state, first, strips.borders[index, parity], plain_int(0))
    if below:
        _copy_duals(state, stop - _HALO, strips.borders[index, parity], plain_int(_HALO))
    return update_result(state, first, problem.weights, result)


@subroutine
def _judge_round(problem: _Problem, status: np.ndarray, squared_movement: float) -> None:
    """Estimate the distance to the minimiser from the movement and its decay; docs/tv.md has the rule."""
    count = min(_STEPS_A_ROUND, problem.most_steps - status[_STEPS])
    steps = status[_STEPS] + count
    movement = math.sqrt(squared_movement / problem.planes.size) / count
    factor = 0.2 if problem.accelerated else 1.4
    if problem.accelerated and steps > 3 * _STEPS_A_ROUND and movement > 0:
        decay = math.log(status[_MOVEMENTS + 1] / movement) / math.log(steps / (steps - 2 * _STEPS_A_ROUND))
        if 1.9 < decay < 3.2:  # faster than that is a dip in an oscillation
            factor = max(0.11, 0.18 / (decay - 1))
    status[_MOVEMENTS + 1], status[_MOVEMENTS] = status[_MOVEMENTS], movement
    status[_STEPS], status[_DISTANCE] = steps, factor * steps * movement
    status[_STOPPED] = status[_DISTANCE] <= problem.tolerance or steps >= problem.most_steps


@kernel
def _work(problem: _Problem, strips: _Strips, limit: int, primal: np.ndarray, momenta: np.ndarray) -> None:
    count = len(strips.cuts)
    while True:
        task = rounds.claim(strips.counters, limit)
        if task < 0:
            return
        strips.sums[task % count] = _run_strip(
            problem, strips, task % count, task // count % 2, primal, momenta
        )
        if rounds.complete(strips.counters):
            finished = strips.status[_STOPPED] != 0
            if not finished:
                squared_movement = 0.0
                for index in range(count):
                    squared_movement += strips.sums[index]
                _judge_round(problem, strips.status, squared_movement)
            rounds.open_round(strips.counters, 0 if finished else count)


def solve(
    planes: np.ndarray,
    weights: np.ndarray,
    stop: Stop,
    progress: Progress,
    *,
    isotropic: bool,
    accelerated: bool,
) -> Solution:
    """Minimise `0.5 |v - y|^2 + TV(v)` for `y = planes / weights`, the (C, H, W) channels coupled.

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
    problem = _Problem(*arrays, step_size, isotropic, accelerated, float(stop.tolerance), int(stop.steps))
    cuts = np.array(spans(height, _STRIP_ROWS))
    halos = 2 * _HALO if len(cuts) > 1 else 0
    strips = _Strips(
        cuts,
        states=aligned_zeros(len(cuts), np.diff(cuts).max() + halos + 2, channels, FIELDS, pitch),
        borders=aligned_zeros(len(cuts), 2, halos, channels, FIELDS, pitch),
        sums=np.zeros(len(cuts)),
        result=aligned_zeros(height, channels, pitch),
        status=np.zeros(_MOVEMENTS + 2),
        counters=rounds.first_round(len(cuts)),
    )

    def work(limit: int) -> None:
        primal = aligned_zeros(_STEPS_A_ROUND + 2, channels, pitch)
        _work(problem, strips, limit, primal, np.empty(_STEPS_A_ROUND, np.float32))

    tasks_a_call = len(cuts) * math.ceil(_UPDATES_A_CALL / (_STEPS_A_ROUND * channels * height * pitch))
    while not rounds.is_closed(strips.counters):
        limit = rounds.tasks_done(strips.counters) + tasks_a_call
        parallel_map(work, [limit] * min(thread_budget(), len(cuts)))
        steps, distance = int(strips.status[_STEPS]), float(strips.status[_DISTANCE])
        progress(stop.share_done(steps, distance))

    gap = max(float(strips.sums.sum() * np.mean(weights**2)), 0.0)
    return Solution(strips.result[:, :, :width].transpose(1, 0, 2), steps, gap, distance <= stop.tolerance)
