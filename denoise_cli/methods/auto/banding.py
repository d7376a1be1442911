"""Offsets that run the whole length of each row or column, as a sensor's or a scanner's readout leaves.

A horizon, ruled paper and a wall also run the whole length. But they leave most lines alone, or repeat, or
change smoothly, while banding gives every line a small offset of its own.
"""

import numpy as np

from denoise_cli.methods.auto.step import Context, Step
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import parallel_map

_LEAST_SIDE = 48
_TESTED_LINES, _TESTED_POINTS, _MEASURED_POINTS = 256, 128, 1024
_PARTS = 4  # of a line, which must agree
_LEAST_AGREEMENT = 0.5  # the correlation between the steps of any two parts
_LEAST_ALTERNATION = 0.25  # steps between independent offsets have a correlation of -0.5 with the next
_MOST_REPETITION = 0.45
_STRONGEST = 3.0  # in deviations of the other noise
_OUTLIER = 4.0  # in deviations of a step; a larger one is the picture's
_WIDEST_BAND = 6.0  # lines; slower changes are the picture's


def row_banding(canvas: Canvas, context: Context) -> Step | None:
    return _banding(canvas, context, "row")


def column_banding(canvas: Canvas, context: Context) -> Step | None:
    return _banding(canvas, context, "column")


def _banding(canvas: Canvas, context: Context, name: str) -> Step | None:
    def by_line(array: np.ndarray) -> np.ndarray:
        return array if name == "row" else array.swapaxes(0, 1)

    def steps(channel: int, lines: slice, points: int) -> np.ndarray:
        """(lines - 1, points), from each line to the next, and NaN at holes."""
        chosen = np.linspace(0, length - 1, min(points, length) // _PARTS * _PARTS).astype(int)
        values = (
            by_line(canvas.pixels)[lines, :, channel][:, chosen] - np.float64(canvas.offset)
        ) / canvas.scale
        known = (
            np.isfinite(values)
            if valid is None
            else np.isfinite(values) & valid[lines, :, channel][:, chosen]
        )
        return np.diff(np.where(known, values.clip(-1e6, 1e6), np.nan).astype(np.float32), axis=0)

    count, length = by_line(canvas.pixels).shape[:2]
    if min(count, length) < _LEAST_SIDE:
        return None
    valid = None if canvas.valid is None else by_line(np.broadcast_to(canvas.valid, canvas.pixels.shape))
    middle = slice(max(count - _TESTED_LINES, 0) // 2, (count + _TESTED_LINES) // 2)
    banded = [at for at in range(canvas.channels) if _is_banded(steps(at, middle, _TESTED_POINTS))]
    if not banded:
        return None
    levelled = canvas.pixels.astype(np.result_type(canvas.pixels.dtype, np.float32))
    for channel in banded:

        def measure(lines: tuple[int, int], channel: int = channel) -> np.ndarray:
            return _central_means(steps(channel, slice(lines[0], lines[1] + 1), _MEASURED_POINTS))

        offsets = _offsets(np.concatenate(parallel_map(measure, spans(count - 1, 512))))
        offsets *= canvas.scale * min(context.strength, 1)
        lines = by_line(levelled)[..., channel]
        # Blown highlights and clipped shadows show no banding, and must not be given any.
        movable = (
            (lines > canvas.limits[0]) & (lines < canvas.limits[1]) & (valid is None or valid[..., channel])
        )
        np.subtract(lines, offsets[:, None], out=lines, where=movable)
    result = canvas.with_image(levelled.reshape(canvas.image.shape))
    return Step(f"{name}-banding", f"{name} banding", f"{name}s levelled", result)


def _central_means(values: np.ndarray) -> np.ndarray:
    """Of the middle half of the values along the last axis, NaN apart; 0 if there are too few."""
    counts = np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    sums = np.cumsum(np.sort(values, axis=-1), axis=-1)
    first = np.maximum(counts // 4, 1)
    inside = np.take_along_axis(sums, counts - first - 1, -1) - np.take_along_axis(sums, first - 1, -1)
    return np.where(counts >= 8, inside / np.maximum(counts - 2 * first, 1), 0)[..., 0]


def _deviation(values: np.ndarray) -> float:
    """That a few large values cannot move."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _is_banded(steps: np.ndarray) -> bool:
    by_part = _central_means(steps.reshape(len(steps), _PARTS, -1)).T
    by_part = by_part[by_part.any(axis=1)]
    if len(by_part) < _PARTS - 1 or not (usual := _deviation(whole := by_part.mean(axis=0))):
        return False
    whole = whole - np.median(whole)
    ordinary = np.abs(whole) < _OUTLIER * usual
    parts = by_part[:, ordinary]
    if not parts.std(axis=1).all() or np.corrcoef(parts).min() < _LEAST_AGREEMENT:
        return False
    whole *= ordinary
    echoes = np.correlate(whole, whole, "full")[len(whole) :][: len(whole) // 2] / (whole @ whole)
    rest = (steps - whole[:, None])[ordinary]
    is_slight = usual < _STRONGEST * _deviation(rest[~np.isnan(rest)])
    return bool(is_slight and echoes[0] < -_LEAST_ALTERNATION and echoes[1:].max() < _MOST_REPETITION)


def _offsets(steps: np.ndarray) -> np.ndarray:
    """Each line's, from the steps between lines."""
    steps = steps - np.median(steps)
    steps[np.abs(steps) > _OUTLIER * _deviation(steps)] = 0
    profile = np.cumsum(np.r_[0, steps])
    return profile - blurred(profile[:, None], _WIDEST_BAND)[:, 0]
