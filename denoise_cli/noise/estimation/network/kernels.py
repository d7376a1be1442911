"""Convolutions of (rows, columns, inputs) grids: four positions by WIDE outputs at a time, in registers.

A window is read through `offsets` from its first value in the flat, padded source. Weights are
(groups of outputs, offsets, WIDE).
"""

import numpy as np

from denoise_cli.runtime.jit import inlined, kernel
from denoise_cli.runtime.simd import LANES, WIDE, Vector, load, splat, store


@kernel
def pad_rows(source: np.ndarray, top: int, least: np.float32, out: np.ndarray) -> None:
    """The source's rows from `top` on, raised to `least`. Edges repeat, as far as `out` is larger."""
    height, width, inputs = source.shape
    margin, length = (out.shape[1] - width) // 2 * inputs, width * inputs
    for row in range(len(out)):
        given, line = source[min(max(top + row, 0), height - 1)].flat, out[row].flat
        for at in range(length):
            line[np.uint64(margin + at)] = max(given[np.uint64(at)], least)
        for at in range(margin):
            line[at] = line[margin + at % inputs]
            line[margin + length + at] = line[margin + length - inputs + at % inputs]


@inlined
def _responses(
    source: np.ndarray, windows: tuple[int, ...], offsets: np.ndarray, weights: np.ndarray, group: int
) -> tuple[Vector, ...]:
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
    at = group * len(offsets) * WIDE
    for offset in offsets:
        first, second = load(weights, at), load(weights, at + LANES)
        a, b = source[np.uint64(windows[0] + offset)], source[np.uint64(windows[1] + offset)]
        c, d = source[np.uint64(windows[2] + offset)], source[np.uint64(windows[3] + offset)]
        a0, a1, b0, b1 = a0 + first * a, a1 + second * a, b0 + first * b, b1 + second * b
        c0, c1, d0, d1 = c0 + first * c, c1 + second * c, d0 + first * d, d1 + second * d
        at += WIDE
    return a0, a1, b0, b1, c0, c1, d0, d1


@kernel
def convolution(
    source: np.ndarray,
    steps: tuple[int, int],
    offsets: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    adds: bool,
    out: np.ndarray,
) -> None:
    """`steps` lead from a window to the next one down and across. If it `adds`, `out` keeps what it holds."""
    rows, columns, width = out.shape
    down, across = steps
    for row in range(rows):
        last = row * down + (columns - 1) * across
        for group in range(len(weights)):
            for column in range(0, columns, 4):
                at = row * down + column * across
                windows = at, min(at + across, last), min(at + 2 * across, last), min(at + 3 * across, last)
                sums = _responses(source, windows, offsets, weights, group)
                for index in range(4):
                    if column + index < columns:
                        to = (row * columns + column + index) * width + group * WIDE
                        first = sums[2 * index] + load(bias, group * WIDE)
                        second = sums[2 * index + 1] + load(bias, group * WIDE + LANES)
                        if adds:
                            first, second = first + load(out, to), second + load(out, to + LANES)
                        store(out, to, first)
                        store(out, to + LANES, second)


@kernel
def mean_squares(
    source: np.ndarray,
    steps: tuple[int, int],
    offsets: np.ndarray,
    weights: np.ndarray,
    floor: float,
    gains: np.ndarray,
    out: np.ndarray,
) -> None:
    """`floor` plus each position's gain times the convolution's mean square over its 2x2 windows."""
    rows, columns, width = out.shape
    down, across = steps
    for row in range(rows):
        for column in range(columns):
            at, gain = 2 * (row * down + column * across), gains[row, column] * np.float32(0.25)
            for group in range(len(weights)):
                s = _responses(
                    source, (at, at + across, at + down, at + down + across), offsets, weights, group
                )
                first = s[0] * s[0] + s[2] * s[2] + s[4] * s[4] + s[6] * s[6]
                second = s[1] * s[1] + s[3] * s[3] + s[5] * s[5] + s[7] * s[7]
                to = (row * columns + column) * width + group * WIDE
                store(out, to, first * gain + floor)
                store(out, to + LANES, second * gain + floor)
