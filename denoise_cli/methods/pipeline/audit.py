"""Checks a result: the residual must look like noise, and the mean brightness must be preserved."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from denoise_cli.methods.lowrank.brightness import is_camera_noise
from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.canvas import Canvas

# `training/audit.py` fits the next three limits.
# Under white noise, 1% of simulated good results exceed this skewness.
MOST_WHITE_SKEWNESS = 3.5
# Correlated noise is a sum of many terms, so it is less skewed: 0.3% of good results exceed this.
MOST_CORRELATED_SKEWNESS = 1.9
# The mean shifts by more than this in 1% of good results.
MOST_SHIFT = 0.025
ALL_STATISTICS = "skewness", "brighter", "darker"

# A window has this side, in pixels. The skewness of 1,024 Gaussian values has a standard error of 0.08.
_SIDE = 32
# About this many samples are examined at most, which bounds the time.
_MOST_SAMPLES = 1 << 17
# This many samples give the first percentile to within a twentieth of the noise's sigma.
_PERCENTILE_SAMPLES = 5000
# This is a stated limit: a window counts only if this share of its pixels changed. Where fewer changed,
# rounding alone makes the residual skewed.
_LEAST_CHANGED = 0.3
# This is the smallest number of windows whose median ignores an outlier.
_LEAST_WINDOWS = 3


class Audit(NamedTuple):
    """The audit's statistics, each taken from the channel in which its magnitude is largest."""

    skewness: float = 0.0
    """The median over windows of the residual's skewness.

    Removed stars or strokes skew the residual, because they are all brighter or all darker than their
    background.
    """
    mean_shift: float = 0.0
    """The change of the mean, divided by the input's mean minus its first percentile.

    This ratio does not depend on the zero point of the values.
    """

    def counted(self, exempt: Collection[str]) -> "Audit":
        """Return a copy with the exempt statistics ("skewness", "brighter" or "darker") set to 0."""
        is_shift_right = ("brighter" if self.mean_shift > 0 else "darker") in exempt
        return Audit(self.skewness * ("skewness" not in exempt), self.mean_shift * (not is_shift_right))

    def faults(self, model: NoiseModel) -> dict[str, str]:
        """Return a description of each statistic that exceeds its limit."""
        faults = {}
        if abs(self.skewness) > (MOST_CORRELATED_SKEWNESS if model.is_correlated else MOST_WHITE_SKEWNESS):
            faults["skewness"] = "the filter removed what looked like stars or spots rather than noise"
        if abs(self.mean_shift) > MOST_SHIFT:
            faults["mean_shift"] = f"the result came out {'brighter' if self.mean_shift > 0 else 'darker'}"
        return faults


def audit(before: Canvas, result: np.ndarray) -> Audit:
    """Return the audit statistics of a result, which must be in the units of the canvas's image."""
    skewness, shift = max(_skewnesses(before, result), key=abs), max(_shifts(before, result), key=abs)
    return Audit(round(skewness, 3), round(shift, 4))


def _skewnesses(before: Canvas, result: np.ndarray) -> Iterator[float]:
    side = min(_SIDE, before.height, before.width)
    grid_shape = np.array([before.height, before.width]) // side
    counts = np.ceil(grid_shape / max(np.sqrt(before.pixels.size / _MOST_SAMPLES), 1)).astype(int)
    starts = (
        np.linspace(0, room - 1, n).astype(int) * side for room, n in zip(grid_shape, counts, strict=True)
    )
    corners = np.reshape(np.meshgrid(*starts), (2, -1))
    removed = before.blocks_of(before.image, corners, side) - before.blocks_of(result, corners, side)
    if (known := before.known_at(corners, side)) is not None:
        removed[~known] = 0
    for windows in removed.reshape(len(removed), -1, side**2):
        windows = windows[np.count_nonzero(windows, axis=1) > _LEAST_CHANGED * side**2]
        windows -= windows.mean(axis=1, keepdims=True)
        squares = windows * windows
        cubes = np.einsum("ij,ij->i", squares, windows) / side**2
        skews = cubes / (squares.mean(axis=1).astype(float) ** 1.5 + 1e-300)
        yield float(np.median(skews)) if len(skews) >= _LEAST_WINDOWS else 0.0


def _shifts(before: Canvas, result: np.ndarray) -> Iterator[float]:
    # An odd step samples both the even and the odd rows of a mosaic.
    step = before.pixels.size // _MOST_SAMPLES | 1
    rows = Canvas(before.image[::step], None if before.given_valid is None else before.given_valid[::step])
    inputs, outputs = (rows.normalised(each, rows.whole) for each in (rows.image, result[::step]))
    known = rows.known(rows.whole)
    for channel, (old, new) in enumerate(zip(inputs, outputs, strict=True)):
        old, new = (each.ravel() if known is None else each[known[channel]] for each in (old, new))
        few = np.sort(old[:: old.size // _PERCENTILE_SAMPLES | 1])
        light = float(old.mean() - few[few.size // 100]) if old.size else 0.0
        yield float(np.mean(new - old)) / light if light > 0 else 0.0


def expected_mean_shifts(model: NoiseModel) -> set[str]:
    """Return the directions in which the filter is expected to shift the mean under this noise model.

    The filter restores the brightness that skewed noise took from a photo, and the white of clipped paper. A
    grey picture that is clipped at black may be a measurement, so it must not get darker.
    """
    is_colour, clipping = len(model.basis) == 3, model.clipping
    brighter = is_camera_noise(model) or (clipping and np.isfinite(clipping.high))
    return {*["brighter"] * bool(brighter), *["darker"] * bool(clipping and is_colour)}
