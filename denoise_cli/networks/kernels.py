"""Convolution kernels for feature maps of shape (rows, columns, inputs).

The inner loop keeps the sums for a few positions and one group of output channels in registers. The source is
padded and flattened, and `offsets` locates each value of a window relative to its first. Weights have the
shape (groups, offsets, outputs in a group), and a group has WIDE or `WIDEST_GROUP` outputs.
"""

import numpy as np

from denoise_cli.runtime.jit import inlined, kernel
from denoise_cli.runtime.signatures import Floats1, Floats2, Floats3, Longs1
from denoise_cli.runtime.simd import (
    HAS_WIDE_REGISTERS,
    WIDE,
    Vector,
    load_like,
    load_wide,
    maximum,
    splat_twice_wide,
    splat_wide,
    store,
)

# With one register of outputs, each multiply-add waits for a load. AVX-512 has registers enough for two.
WIDEST_GROUP = 2 * WIDE if HAS_WIDE_REGISTERS else WIDE
# This many windows are computed together, because eight registers of sums hide the latency of a multiply-add.
_WINDOWS = 8 if HAS_WIDE_REGISTERS else 4


@kernel
def pad_rows(source: Floats3, top: int, least: np.float32, out: Floats3) -> None:
    """Fill `out` with `max(source, least)` from row `top` on, repeating the edge values as padding."""
    height, width, inputs = source.shape
    margin, length = (out.shape[1] - width) // 2 * inputs, width * inputs
    for row in range(len(out)):
        given, line = source[min(max(top + row, 0), height - 1)].flat, out[row].flat
        for at in range(length):
            line[np.uint64(margin + at)] = max(given[np.uint64(at)], least)
        for at in range(margin):
            line[at] = line[margin + at % inputs]
            line[margin + length + at] = line[margin + length - inputs + at % inputs]


@kernel
def split_signs(source: Floats3, out: Floats3) -> None:
    """Compute `Layers.both_signs` for features whose channel count is a multiple of WIDE."""
    width = source.shape[2]
    for start in range(0, source.size, width):
        for at in range(start, start + width, WIDE):
            values = load_wide(source, at)
            positive = maximum(values, 0)
            store(out, start + at, positive)
            store(out, start + at + width, positive - values)


@kernel
def upsample_nearest(coarse: Floats3, adds: bool, out: Floats3) -> None:
    """Upsample `coarse` by two into `out`, by repeating each position, or add it to `out` if `adds` is set.

    The channel count must be a multiple of WIDE.
    """
    rows, columns, width = out.shape
    for row in range(rows):
        for column in range(columns):
            at, to = (row // 2 * coarse.shape[1] + column // 2) * width, (row * columns + column) * width
            for lane in range(0, width, WIDE):
                _store_or_add(out, to + lane, load_wide(coarse, at + lane), adds)


@inlined
def _store_or_add(out: np.ndarray, to: int, sums: Vector, adds: bool) -> None:
    store(out, to, sums + load_like(out, to, sums) if adds else sums)


@inlined
def _responses(
    source: np.ndarray,
    windows: tuple[int, ...],
    offsets: np.ndarray,
    weights: np.ndarray,
    group: int,
    zero: Vector,
) -> tuple[Vector, ...]:
    """Return one group's outputs for eight windows. Those after the first `_WINDOWS` are left at 0."""
    a, b, c, d = source[windows[0] :], source[windows[1] :], source[windows[2] :], source[windows[3] :]
    e, f, g, h = source[windows[4] :], source[windows[5] :], source[windows[6] :], source[windows[7] :]
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zero
    for index in range(len(offsets)):
        taps, at = (
            load_like(weights, (group * len(offsets) + index) * weights.shape[2], zero),
            np.uint64(offsets[index]),
        )
        s0, s1, s2, s3 = s0 + taps * a[at], s1 + taps * b[at], s2 + taps * c[at], s3 + taps * d[at]
        if _WINDOWS == 8:
            s4, s5, s6, s7 = s4 + taps * e[at], s5 + taps * f[at], s6 + taps * g[at], s7 + taps * h[at]
    return s0, s1, s2, s3, s4, s5, s6, s7


@inlined
def _row_of_windows(at: int, across: int, last: int) -> tuple[int, ...]:
    return min(at, last), min(at + across, last), min(at + 2 * across, last), min(at + 3 * across, last)


@inlined
def _square_of_windows(at: int, down: int, across: int) -> tuple[int, ...]:
    return at, at + across, at + down, at + down + across


@kernel
def convolution(
    source: Floats1,
    steps: tuple[int, int],
    offsets: Longs1,
    weights: Floats3,
    bias: Floats1,
    adds: bool,
    out: Floats3,
) -> None:
    """Write the convolution plus `bias` to `out`, or add it to `out` if `adds` is set.

    `steps` are the distances in `source` from one window to the next, down and across.
    """
    if HAS_WIDE_REGISTERS and weights.shape[2] > WIDE:
        _convolution(source, steps, offsets, weights, bias, adds, out, splat_twice_wide(0))
    else:
        _convolution(source, steps, offsets, weights, bias, adds, out, splat_wide(0))


@inlined
def _convolution(
    source: np.ndarray,
    steps: tuple[int, int],
    offsets: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    adds: bool,
    out: np.ndarray,
    zero: Vector,
) -> None:
    (rows, columns, width), (down, across) = out.shape, steps
    for row in range(rows):
        last = row * down + (columns - 1) * across
        for column in range(0, columns, _WINDOWS):
            at = row * down + column * across
            windows = _row_of_windows(at, across, last) + _row_of_windows(at + 4 * across, across, last)
            for group in range(len(weights)):
                sums = _responses(source, windows, offsets, weights, group, zero)
                first = group * weights.shape[2]
                to, own_bias = (row * columns + column) * width + first, load_like(bias, first, zero)
                for index in range(_WINDOWS):
                    if column + index < columns:
                        _store_or_add(out, to + index * width, sums[index] + own_bias, adds)


@kernel
def mean_squares(
    source: Floats1,
    steps: tuple[int, int],
    offsets: Longs1,
    weights: Floats3,
    floor: float,
    gains: Floats2,
    out: Floats3,
) -> None:
    """Write `floor + gain * power` to `out`, with one of `gains` for each position.

    The power is the mean square of the convolution over a 2x2 block of windows, so `out` has half the
    resolution. The weights must be in groups of WIDE outputs.
    """
    rows, columns, width = out.shape
    down, across = steps
    for row in range(rows):
        for column in range(0, columns, _WINDOWS // 4):
            second = min(column + 1, columns - 1)
            windows = _square_of_windows(2 * (row * down + column * across), down, across)
            windows_beside = _square_of_windows(2 * (row * down + second * across), down, across)
            for group in range(len(weights)):
                s = _responses(source, windows + windows_beside, offsets, weights, group, splat_wide(0))
                to, quarter = row * columns * width + group * WIDE, np.float32(0.25)
                squares = s[0] * s[0] + s[1] * s[1] + s[2] * s[2] + s[3] * s[3]
                store(out, to + column * width, squares * (gains[row, column] * quarter) + floor)
                if _WINDOWS == 8:
                    squares = s[4] * s[4] + s[5] * s[5] + s[6] * s[6] + s[7] * s[7]
                    store(out, to + second * width, squares * (gains[row, second] * quarter) + floor)
