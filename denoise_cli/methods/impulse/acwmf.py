"""Impulse detection by the adaptive centre-weighted median filter (ACWMF), on a 0-255 scale."""

import numpy as np

from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.jit import inlined, kernel
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.signatures import Flags2, Floats2

_STRIP_ROWS = 128


def acwmf(plane: np.ndarray, mad_scale: float, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a float32 plane's impulse candidates and 3x3 medians. `slack` is added to every threshold."""
    padded = np.pad(plane, 1, mode="symmetric")
    flags, medians = np.empty(plane.shape, bool), np.empty(plane.shape, np.float32)

    def test(rows: tuple[int, int]) -> None:
        _test_rows(padded, *rows, np.float32(mad_scale), np.float32(slack), flags, medians)

    parallel_map(test, spans(len(plane), _STRIP_ROWS))
    return flags, medians


@inlined
def _sorted_3(a: float, b: float, c: float) -> tuple[float, float, float]:
    low, high = min(a, b), max(a, b)
    return min(low, c), max(low, min(high, c)), max(high, c)


@inlined
def _sorted_9(w: tuple[float, ...]) -> tuple[float, ...]:
    """Sort a 3x3 window with a sorting network: first its rows, then its columns, then the middle seven."""
    a, b, c = _sorted_3(w[0], w[1], w[2])
    d, e, f = _sorted_3(w[3], w[4], w[5])
    g, h, i = _sorted_3(w[6], w[7], w[8])
    a, d, g = _sorted_3(a, d, g)
    b, e, h = _sorted_3(b, e, h)
    c, f, i = _sorted_3(c, f, i)
    c, e, g = _sorted_3(c, e, g)
    b, c, d = _sorted_3(b, c, d)
    f, g, h = _sorted_3(f, g, h)
    return a, b, c, d, e, f, g, h, i


@kernel
def _test_rows(
    padded: Floats2,
    top: int,
    bottom: int,
    mad_scale: np.float32,
    slack: np.float32,
    flags: Flags2,
    medians: Floats2,
) -> None:
    for row in range(top, bottom):
        above, level, below = padded[row], padded[row + 1], padded[row + 2]
        for x in range(flags.shape[1]):
            value = level[x + 1]
            s = _sorted_9(
                (
                    above[x],
                    above[x + 1],
                    above[x + 2],
                    level[x],
                    value,
                    level[x + 2],
                    below[x],
                    below[x + 1],
                    below[x + 2],
                )
            )
            median = s[4]
            # The five values nearest to the median are consecutive in the sorted window.
            mad = min(median - s[0], s[8] - median, max(median - s[1], s[5] - median))
            mad = min(mad, max(median - s[2], s[6] - median), max(median - s[3], s[7] - median))
            # With weight 2k, the centre-weighted median is the value clamped between s[4 - k] and s[4 + k].
            excess = max(
                abs(value - median) - np.float32(40),
                max(value - s[5], s[3] - value) - np.float32(25),
                max(value - s[6], s[2] - value) - np.float32(10),
                max(value - s[7], s[1] - value) - np.float32(5),
            )
            flags[row, x] = excess > mad_scale * mad + slack
            medians[row, x] = median
