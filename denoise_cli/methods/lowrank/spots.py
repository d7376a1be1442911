"""Finding small spots in what the filter removed. Blurs run row by row, with zeros beyond the edges."""

import numpy as np

from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.blur import gaussian_taps
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.jit import kernel, subroutine
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.simd import LANES, WIDE, load_wide, padded, splat_wide, store

# Where no comment derives them, these were set by hand on the stars and the type of test_no_harm.py.
_BLURS = gaussian_taps(0.7), gaussian_taps(1.4)  # for spots of these widths, in pixels
_DOUBT, _CERTAINTY = 3.7, 5.0  # in deviations: where putting back starts, and where it is complete
_TAIL_SHARE, _GAUSSIAN_TAIL = 0.003, 2.97  # that share of Gaussian noise lies beyond so many deviations
_LONGEST_TAIL = 1.6  # times the Gaussian one; a longer tail is taken for the picture's
# Spreads a height over the pixels around, and scales it to a share.
_FEATHER = gaussian_taps(0.6) / (gaussian_taps(0.6).max() * np.float32(_CERTAINTY - _DOUBT) ** 0.5)
_STRIP_ROWS = 256  # of a thread's task


def put_back_spots(removed: np.ndarray, evened: np.ndarray, model: NoiseModel, component: int) -> None:
    """Shrink the plane `removed` in place, wherever it has a spot. `evened` is it over the noise's level."""
    height, width = removed.shape
    heights, strips = np.empty_like(evened), spans(height, _STRIP_ROWS)

    def new_lines() -> np.ndarray:
        return np.zeros((3, padded(width, WIDE) + 2 * LANES), np.float32)

    def gain(taps: np.ndarray) -> np.float32:
        # Real noise has longer tails than Gaussian noise, and what was removed shows how long.
        step, usual = 3 + max(height, width) // 256, model.filtered_sigmas(taps)[component]
        sample = np.empty_like(evened[::step, ::step])
        _sample_blur(evened, taps, step, new_lines(), sample)
        tail = np.quantile(sample, 1 - _TAIL_SHARE) / _GAUSSIAN_TAIL
        return np.float32(1 / np.clip(tail, usual, _LONGEST_TAIL * usual))

    gains = gain(_BLURS[0]), gain(_BLURS[1])
    parallel_map(lambda rows: _measure_heights(evened, rows, _BLURS, gains, new_lines(), heights), strips)
    parallel_map(lambda rows: _shrink_by_heights(heights, rows, _FEATHER, new_lines(), removed), strips)


@subroutine
def _blur_row(plane: np.ndarray, row: int, taps: np.ndarray, line: np.ndarray, out: np.ndarray) -> None:
    """`line` is scratch, with LANES zeros before and after the plane's width."""
    height, width = plane.shape
    reach, whole = len(taps) // 2, width - width % WIDE
    first, stop = max(row - reach, 0), min(row + reach + 1, height)
    for x in range(0, whole, WIDE):
        sums = splat_wide(0)
        for y in range(first, stop):
            sums += load_wide(plane, y * width + x) * taps[np.uint64(y - row + reach)]
        store(line, LANES + x, sums)
    for x in range(whole, width):
        line[LANES + x] = 0
        for y in range(first, stop):
            line[LANES + x] += plane[y, x] * taps[y - row + reach]
    for x in range(0, width, WIDE):
        sums = splat_wide(0)
        for shift in range(len(taps)):
            sums += load_wide(line, LANES - reach + x + shift) * taps[shift]
        store(out, x, sums)


@kernel
def _sample_blur(plane: np.ndarray, taps: np.ndarray, step: int, lines: np.ndarray, out: np.ndarray) -> None:
    """The blur's magnitude at every `step`th row and column."""
    for row in range(len(out)):
        _blur_row(plane, row * step, taps, lines[0], lines[1])
        for column in range(out.shape[1]):
            out[row, column] = abs(lines[1, column * step])


@kernel
def _measure_heights(
    plane: np.ndarray,
    rows: tuple[int, int],
    blurs: tuple[np.ndarray, np.ndarray],
    gains: tuple[np.float32, np.float32],
    lines: np.ndarray,
    heights: np.ndarray,
) -> None:
    """How far the higher of the two blurs, each times its gain, passes the start of doubt."""
    doubt, narrow, wide = np.float32(_DOUBT), lines[1], lines[2]
    for row in range(*rows):
        _blur_row(plane, row, blurs[0], lines[0], narrow)
        _blur_row(plane, row, blurs[1], lines[0], wide)
        out = heights[row]
        for x in range(len(out)):
            out[x] = max(abs(narrow[x]) * gains[0], abs(wide[x]) * gains[1], doubt) - doubt


@kernel
def _shrink_by_heights(
    heights: np.ndarray, rows: tuple[int, int], feather: np.ndarray, lines: np.ndarray, plane: np.ndarray
) -> None:
    one, shares = np.float32(1), lines[1]
    for row in range(*rows):
        _blur_row(heights, row, feather, lines[0], shares)
        out = plane[row]
        for x in range(len(out)):
            out[x] *= one - min(shares[x], one)
