"""Removes row stripes. Each row has its own offset and gain, which do not apply to clipped pixels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from denoise_cli.pixels.blur import gaussian_taps
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import parallel_map

# Unless a comment derives them, these constants were set by hand on real thermal frames and test_patterns.py.

# At most this many points of each row are measured.
_POINTS = 1024
# A step (a difference between adjacent rows) of more than this many sigmas belongs to the picture.
_OUTLIER = 4.0
# This is the upper quartile of a Gaussian variable's magnitude, in sigmas.
_UPPER_QUARTILE = 1.15
# Blurs with these sigmas, in rows, split the stripes into bands. Whatever survives the widest blur is kept as
# part of the picture.
_WIDTHS = 0.75, 1.5, 3.0, 6.0
# A band's power and error are averaged over a window this many times as wide as its blur.
_POWER_WINDOW = 8.0
# A vertical blur with this sigma estimates a pixel's brightness without its stripe.
_BRIGHTNESS_BLUR = 2.0
# The stripes' strength is measured at `_TONES` levels of brightness.
# Each level needs at least `_POINTS_A_TONE` points.
_TONES, _POINTS_A_TONE = 12, 100
# At any brightness, stripes have at most this many times their usual strength. More would be the picture.
_MOST_RESPONSE = 3.0
# The 10th and 90th percentiles of a Gaussian are this many sigmas apart.
_INTERDECILE_RANGE = 2.56
# This share of the picture's variance along a row is taken to reach the row's interquartile mean.
_PICTURE_SHARE = 0.1
# A step's error variance is at least this share of the variance of the offsets.
_LEAST_ERROR = 0.01
# This many columns are corrected at a time, which bounds the memory.
_STRIP_COLUMNS = 256


def destripe(canvas: Canvas, channels: list[int], share: float) -> np.ndarray:
    """Return (H, W, C) floats in the image's own units, with `share` of the `channels`' stripes removed."""
    result = canvas.pixels.astype(np.result_type(canvas.pixels.dtype, np.float32))
    low, high = canvas.limits

    def read(channel: int, columns: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the normalised values, a mask of those with data, and -1 or 1 where they are clipped."""
        stored = canvas.pixels[:, columns, channel]
        known = np.isfinite(stored)
        if canvas.valid is not None:
            known &= np.broadcast_to(canvas.valid, canvas.pixels.shape)[:, columns, channel]
        with np.errstate(over="ignore"):
            values = np.where(known, (stored - np.float64(canvas.offset)) / canvas.scale, 0).clip(-1e6, 1e6)
        return values.astype(np.float32), known, (stored >= high).astype(np.int8) - (stored <= low)

    def level(channel: int) -> None:
        values, known, clipped = read(
            channel, np.linspace(0, canvas.width - 1, min(_POINTS, canvas.width)).astype(int)
        )
        stripes = _Stripes(values, known & (clipped == 0))
        for span in spans(canvas.width, _STRIP_COLUMNS):
            values, known, clipped = read(channel, slice(*span))
            change = (_unclipped(values - stripes.at(values), values, clipped) - values) * known
            result[:, slice(*span), channel] += change * np.float64(share * canvas.scale)

    parallel_map(level, channels)
    return result


class _Stripes:
    """A model of the stripes, fitted to the `usable` ones among (rows, points) values.

    Each term is fitted to the residual of the terms before it.
    """

    def __init__(self, values: np.ndarray, usable: np.ndarray) -> None:
        def steps_of(rest: np.ndarray) -> np.ndarray:
            return np.diff(np.where(usable, rest, np.float32(np.nan)), axis=0)

        def offsets_in(steps: np.ndarray) -> np.ndarray:
            whole, first, second = (central_means(steps[:, points]) for points in samples)
            return _profile_from_steps(whole, first, second, _picture_variances(steps))

        samples = slice(None), slice(values.shape[1] // 2), slice(values.shape[1] // 2, None)
        self.offsets = offsets_in(steps_of(values))
        self.gains = self.rest = np.zeros_like(self.offsets)
        brightness = self._brightness(values)
        self.usual = brightness.mean(axis=1, keepdims=True)
        between = (brightness[1:] + brightness[:-1]) / 2
        self.tones, self.responses = _responses(steps_of(values), np.diff(self.offsets, axis=0), between)
        left = steps_of(values - self.at(values))
        whole, first, second = (_slopes(left[:, points], between[:, points]) for points in samples)
        self.gains = _profile_from_steps(
            whole, first, second, _picture_variances(left) / (between.var() + 1e-12)
        )
        self.rest = offsets_in(steps_of(values - self.at(values)))

    def at(self, values: np.ndarray) -> np.ndarray:
        """Return what the stripes add to these (rows, points) values."""
        brightness = self._brightness(values)
        responses = np.interp(brightness, self.tones, self.responses).astype(np.float32)
        return self.offsets * responses + self.gains * (brightness - self.usual) + self.rest

    def _brightness(self, values: np.ndarray) -> np.ndarray:
        return _blur_vertically(values - self.offsets, _BRIGHTNESS_BLUR)


def _picture_variances(steps: np.ndarray) -> np.ndarray:
    """Return the variance that the picture may add to each row's mean step.

    Where a row's steps vary more than those of a flat row, the picture changes there.
    """
    ordered, counts = np.sort(steps, axis=1), np.isfinite(steps).sum(axis=1)
    low, high = (ordered[np.arange(len(steps)), at] for at in (counts // 10, counts - 1 - counts // 10))
    variances = np.nan_to_num((high - low) / _INTERDECILE_RANGE, nan=1e6).astype(float) ** 2
    return np.maximum(variances - np.quantile(variances, 0.25), 0) * _PICTURE_SHARE


def _responses(steps: np.ndarray, usual: np.ndarray, brightness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return levels of brightness, and the stripes' strength at each relative to the `usual` steps.

    A tone curve makes the strength depend on the brightness.
    """
    is_informative = np.isfinite(steps) & (np.abs(usual) > np.median(np.abs(usual)))
    if np.count_nonzero(is_informative) < _TONES * _POINTS_A_TONE:
        return np.zeros(1), np.ones(1)
    pairs = np.stack(
        [
            brightness[is_informative],
            steps[is_informative] / np.broadcast_to(usual, steps.shape)[is_informative],
        ]
    )
    bins = np.array_split(pairs[:, np.argsort(pairs[0], kind="stable")], _TONES, axis=1)
    tones, responses = np.transpose([central_means(each) for each in bins])
    return tones, responses.clip(0, _MOST_RESPONSE)


def _slopes(steps: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Return the slope of each row's steps against brightness.

    Edges have little influence, and a row of constant brightness gets a slope of 0.
    """
    usable = np.isfinite(steps)
    residuals = np.where(usable, steps - central_means(steps)[:, None], 0)
    limit = _OUTLIER * np.median(np.abs(residuals))
    means = np.sum(brightness * usable, axis=1, keepdims=True) / usable.sum(axis=1, keepdims=True).clip(1)
    centred = (brightness - means) * usable
    # The ridge term discounts differences of brightness that are no larger than the noise.
    ridge = steps.shape[1] * (limit / _OUTLIER) ** 2 + 1e-12
    return np.sum(residuals.clip(-limit, limit) * centred, axis=1) / (np.sum(centred**2, axis=1) + ridge)


def _unclipped(level: np.ndarray, values: np.ndarray, clipped: np.ndarray) -> np.ndarray:
    """Return the destriped values `level`, with clipped pixels interpolated from the rows around them.

    A clipped pixel moves no further than subtracting its stripe would move it.
    """
    if not clipped.any():
        return level
    bounds = np.minimum(level, values), np.maximum(level, values)
    result = np.where(clipped == 0, level, values)
    for _ in range(3):
        result = np.where(clipped == 0, level, _blur_vertically(result, 1.0).clip(*bounds))
    return result


def _blur_vertically(values: np.ndarray, width: float) -> np.ndarray:
    taps = gaussian_taps(width)
    tall = np.pad(values, ((len(taps) // 2,) * 2, (0, 0)), "reflect")
    return sum((tap * tall[at : at + len(values)] for at, tap in enumerate(taps)), np.zeros_like(values))


def central_means(values: np.ndarray) -> np.ndarray:
    """Return the interquartile means along the last axis, ignoring NaN, or 0 where values are too few."""
    counts = np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    sums = np.cumsum(np.sort(values, axis=-1), axis=-1)
    first = np.maximum(counts // 4, 1)
    inside = np.take_along_axis(sums, counts - first - 1, -1) - np.take_along_axis(sums, first - 1, -1)
    return np.where(counts >= 8, inside / np.maximum(counts - 2 * first, 1), 0)[..., 0]


def _profile_from_steps(
    steps: np.ndarray, first: np.ndarray, second: np.ndarray, picture_variances: np.ndarray | float
) -> np.ndarray:
    """Integrate the steps between rows into each row's own stripe, as (rows, 1).

    `steps` is measured on whole rows, and `first` and `second` on their two halves. `picture_variances` is
    the variance that the picture may add to each step. The difference between the halves also comes from the
    picture, so it shows how far each frequency band of the result can be trusted.
    """
    disagreement = (first - second) / 2
    errors = picture_variances + disagreement**2
    usual = np.quantile(np.abs(steps[errors <= np.median(errors)]), 0.75) / _UPPER_QUARTILE + 1e-9
    # An edge is a step that persists, so it survives a median filter. A single bad row does not, and counts
    # as a stripe however strong it is.
    lasting = np.median(sliding_window_view(np.pad(np.cumsum(np.r_[0, steps]), 1, "reflect"), 3), axis=1)
    is_edge = np.minimum(np.abs(np.diff(lasting)), np.abs(steps)) > _OUTLIER * usual
    weights = ~is_edge / (2 * errors / np.maximum(usual, np.abs(steps)) ** 2 + _LEAST_ERROR)
    profiles = _summed(np.stack([steps, disagreement], axis=1), weights)
    own, finer = np.zeros(len(profiles)), profiles
    for width in _WIDTHS:
        coarser = _blur_vertically(profiles, width)
        band, finer = finer - coarser, coarser
        power, error = _blur_vertically(band**2, _POWER_WINDOW * width).T
        own += band[:, 0] * np.clip(1 - error / (power + 1e-30), 0, 1)
    return own[:, None].astype(np.float32)


def _summed(steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the (rows, K) `x` that minimises `sum(x**2) + sum(weights * (diff(x) - steps)**2)`.

    The system is tridiagonal, and is solved by Gaussian elimination.
    """
    sides = np.pad(weights.astype(float), 1)
    diagonal = 1 + sides[:-1] + sides[1:]
    x = -np.diff(np.pad(steps * sides[1:-1, None], ((1, 1), (0, 0))), axis=0)
    for row in range(1, len(x)):
        diagonal[row] -= sides[row] ** 2 / diagonal[row - 1]
        x[row] += x[row - 1] * sides[row] / diagonal[row - 1]
    x[-1] /= diagonal[-1]
    for row in reversed(range(len(x) - 1)):
        x[row] = (x[row] + sides[row + 1] * x[row + 1]) / diagonal[row]
    return x
