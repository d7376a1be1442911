"""Projected gradient steps on the dual of total variation, for a weight of 1.

A strip's `state` is (rows, channels, FIELDS, pitch). Its first and last row, and the columns past the
image's width (at least one), hold zeros, so that borders need no branch. The fields are the image `y`,
the dual `p`, and the dual with its momentum `q`; the primal is `u = y + div p`.
"""

import numpy as np

from denoise_cli.runtime.jit import inlined, subroutine
from denoise_cli.runtime.simd import (
    WIDE,
    Vector,
    maximum,
    minimum,
    never_inline,
    one_ahead,
    one_behind,
    sqrt,
    store,
    total,
)
from denoise_cli.runtime.simd import load_wide as load
from denoise_cli.runtime.simd import splat_wide as splat

FIELDS = 5
IMAGE, P_ACROSS, P_DOWN, Q_ACROSS, Q_DOWN = range(FIELDS)
Pair = tuple[Vector, Vector]


@inlined
def _primal(state: np.ndarray, at: int, field: int, pitch: int, row_size: int) -> Vector:
    across, down = at + field * pitch, at + (field + 1) * pitch
    divergence = load(state, across) - load(state, across - 1) + load(state, down)
    return load(state, at) + (divergence - load(state, down - row_size))


@inlined
def _gradient_step(
    state: np.ndarray,
    at: int,
    primal: np.ndarray,
    here: int,
    carry: Pair,
    step_across: Vector,
    step_down: float,
) -> tuple[Vector, Vector, Pair]:
    """Take a gradient step on one vector of the dual, without projecting it.

    Returns the horizontal and vertical components, and the next `carry`. On entry `primal` holds this row's
    `u`, which is replaced by the next row's. `carry` holds the current vector of `u`, and the previous vector
    of the next row's horizontal `q`.
    """
    pitch = state.shape[3]
    under = at + state.shape[1] * FIELDS * pitch
    value, following = carry[0], load(primal, here + WIDE)
    down, across_under = load(state, at + Q_DOWN * pitch), load(state, under + Q_ACROSS * pitch)
    below = load(state, under) + (across_under - one_behind(carry[1], across_under))
    below += load(state, under + Q_DOWN * pitch) - down
    store(primal, here, below)
    across = load(state, at + Q_ACROSS * pitch) + step_across * (one_ahead(value, following) - value)
    return across, down + step_down * (below - value), (following, across_under)


@inlined
def _store_dual(state: np.ndarray, at: int, across: Vector, down: Vector, momentum: float) -> None:
    """Store the projected dual as `p`, and its extrapolation by `momentum` as `q`."""
    pitch = state.shape[3]
    old_across, old_down = load(state, at + P_ACROSS * pitch), load(state, at + P_DOWN * pitch)
    store(state, at + P_ACROSS * pitch, across)
    store(state, at + P_DOWN * pitch, down)
    store(state, at + Q_ACROSS * pitch, across + momentum * (across - old_across))
    store(state, at + Q_DOWN * pitch, down + momentum * (down - old_down))


@inlined
def _projection_factor(squared_norm: Vector) -> Vector:
    """Return the factor that projects a vector with this squared norm onto the unit ball."""
    return 1 / sqrt(maximum(squared_norm, 1))


@subroutine
def _single_row(
    state: np.ndarray,
    start: int,
    primal: np.ndarray,
    line: int,
    steps_across: np.ndarray,
    step_down: float,
    momentum: float,
    isotropic: bool,
) -> None:
    never_inline()
    carry = load(primal, line), splat(0)
    if isotropic:
        for x in range(0, state.shape[3], WIDE):
            across, down, carry = _gradient_step(
                state, start + x, primal, line + x, carry, load(steps_across, x), step_down
            )
            shrink = _projection_factor(across * across + down * down)
            _store_dual(state, start + x, across * shrink, down * shrink, momentum)
    else:
        for x in range(0, state.shape[3], WIDE):
            across, down, carry = _gradient_step(
                state, start + x, primal, line + x, carry, load(steps_across, x), step_down
            )
            _store_dual(
                state, start + x, minimum(maximum(across, -1), 1), minimum(maximum(down, -1), 1), momentum
            )


@subroutine
def _coupled_row(
    state: np.ndarray,
    start: int,
    primal: np.ndarray,
    line: int,
    steps_across: np.ndarray,
    step_down: float,
    momentum: float,
    isotropic: bool,
) -> None:
    """Take one step on a row of coupled channels.

    A first pass over the channels computes the unprojected duals and their norms, and a second projects them.
    """
    never_inline()
    _, channels, _, pitch = state.shape
    norms = (len(primal) - 2) * channels * pitch
    for x in range(0, 2 * pitch, WIDE):
        store(primal, norms + x, splat(0))
    for channel in range(channels):
        carry = load(primal, line + channel * pitch), splat(0)
        for x in range(0, pitch, WIDE):
            at, here = start + channel * FIELDS * pitch + x, line + channel * pitch + x
            across, down, carry = _gradient_step(
                state, at, primal, here, carry, load(steps_across, x), step_down
            )
            store(state, at + Q_ACROSS * pitch, across)
            store(state, at + Q_DOWN * pitch, down)
            store(primal, norms + x, load(primal, norms + x) + across * across)
            store(primal, norms + pitch + x, load(primal, norms + pitch + x) + down * down)
    for at in range(norms, norms + pitch, WIDE):
        across, down = load(primal, at), load(primal, at + pitch)
        if isotropic:
            across = down = across + down
        store(primal, at, _projection_factor(across))
        store(primal, at + pitch, _projection_factor(down))
    for channel in range(channels):
        for x in range(0, pitch, WIDE):
            at = start + channel * FIELDS * pitch + x
            across = load(state, at + Q_ACROSS * pitch) * load(primal, norms + x)
            _store_dual(
                state,
                at,
                across,
                load(state, at + Q_DOWN * pitch) * load(primal, norms + pitch + x),
                momentum,
            )


@subroutine
def take_steps(
    state: np.ndarray,
    primal: np.ndarray,
    steps_across: np.ndarray,
    momenta: np.ndarray,
    halo_above: bool,
    halo_below: bool,
    isotropic: bool,
    step_size: float,
) -> None:
    """Take one step for each value in `momenta`.

    The steps move down the strip together, each one row behind the previous one, so the rows stay in cache.
    `primal` is scratch space of shape (steps + 2, channels, pitch). `steps_across` is `step_size` for each
    column that has a right neighbour, and 0 elsewhere. Each step invalidates one more row of a halo, and the
    later steps skip that row.
    """
    rows, channels, _, pitch = state.shape
    channel_size = FIELDS * pitch
    row_size = channels * channel_size
    for front in range(1, rows + len(momenta)):
        for step in range(len(momenta)):
            row = front - step
            first = 1 + step if halo_above else 1
            if row < first or row >= (rows - 1 - step if halo_below else rows - 1):
                continue
            start, line = row * row_size, step * channels * pitch
            if row == first:
                for channel in range(channels):
                    for x in range(0, pitch, WIDE):
                        value = _primal(state, start + channel * channel_size + x, Q_ACROSS, pitch, row_size)
                        store(primal, line + channel * pitch + x, value)
            step_down = step_size if row < rows - 2 else 0.0
            if channels > 1:
                _coupled_row(state, start, primal, line, steps_across, step_down, momenta[step], isotropic)
            else:
                _single_row(state, start, primal, line, steps_across, step_down, momenta[step], isotropic)


@subroutine
def update_result(
    state: np.ndarray, first: int, weights: np.ndarray, result: np.ndarray, moved: np.ndarray
) -> None:
    """Write `weights * u`, starting at row `first` of the state, to the (rows, channels, pitch) `result`.

    `moved` receives the sum of the squared changes in each row.
    """
    never_inline()
    rows, channels, pitch = result.shape
    for row in range(rows):
        squares = splat(0)
        for channel in range(channels):
            line, weight = row * channels + channel, weights[channel]
            start = (first * channels + line) * FIELDS * pitch
            for x in range(0, pitch, WIDE):
                value = weight * _primal(state, start + x, P_ACROSS, pitch, channels * FIELDS * pitch)
                change = value - load(result, line * pitch + x)
                squares += change * change
                store(result, line * pitch + x, value)
        moved[row] = total(squares)


@subroutine
def duality_gap(
    state: np.ndarray, first: int, has_right: np.ndarray, isotropic: bool, gaps: np.ndarray
) -> None:
    """Write `TV(u) - <p, grad u>` for each row, starting at `first`, to `gaps`.

    The objective at `u` exceeds the minimum by at most the sum over all rows.
    """
    rows, channels, _, pitch = state.shape
    row_size = channels * FIELDS * pitch
    for row in range(first, first + len(gaps)):
        sums, has_below = splat(0), splat(row < rows - 2)
        for x in range(0, pitch, WIDE):
            norm_across, norm_down = splat(0), splat(0)
            for at in range(row * row_size + x, (row + 1) * row_size, FIELDS * pitch):
                value = _primal(state, at, P_ACROSS, pitch, row_size)
                across = (_primal(state, at + 1, P_ACROSS, pitch, row_size) - value) * load(has_right, x)
                down = (_primal(state, at + row_size, P_ACROSS, pitch, row_size) - value) * has_below
                sums -= across * load(state, at + P_ACROSS * pitch) + down * load(state, at + P_DOWN * pitch)
                norm_across += across * across
                norm_down += down * down
            sums += sqrt(norm_across + norm_down) if isotropic else sqrt(norm_across) + sqrt(norm_down)
        gaps[row - first] = total(sums)
