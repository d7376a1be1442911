"""The noise of a sensor's raw values, from the four planes of its mosaic.

The noise is white, and its variance is the same linear function of brightness in all four planes. The line is
fitted to the finest frequencies of smooth blocks. Texture can only add power there, so every uncertainty is
resolved towards a lower line.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from denoise_cli.noise.estimation.blocks import band_weights, frequencies, lowest
from denoise_cli.noise.estimation.white import constant_white
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.photons import fit_photons
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import cosine_basis

# The side of a block, in pixels of a plane.
_SIDE = 8
# This many blocks bound the time.
_BLOCKS = 12_000
# About half of a block's frequencies lie above this one, in cycles per pixel.
_FINE = 0.36
# Half of the frequencies below `_FINE` lie above this one.
_MIDDLE = 0.25
# The blocks are sorted by brightness and cut at these shares, which single out shadows and highlights.
_CUTS = np.array([1 / 64, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 15 / 16, 63 / 64])
# The median of this many blocks gives a variance to within a tenth.
_LEAST_CALM = 10
# A line therefore fits as well as the best one if its total of log residuals is at most this much higher.
_TOLERANCE = 0.1
# The rest are limits that docs/internals/detection.md states. This share of a group, its calmest blocks, is
# measured.
_CALM_SHARE = 0.1
# A group whose middle frequencies have this many times the power of its finest holds texture.
_MOST_SLOPE = 1.5
# If that ratio exceeds the first value over all groups together, the variance is divided by the excess raised
# to the second value.
_MOST_OVERALL_SLOPE, _SLOPE_PENALTY_POWER = 1.25, 4
# These are the upper quartile of a standard normal value, the median of its square, and the relative standard
# error of that median for a sample size of one.
_QUARTILE, _MEDIAN_SQUARE, _MEDIAN_ERROR = 0.6745, 0.4549, 2.33


class _Groups(NamedTuple):
    """Statistics of groups of blocks, in order of rising brightness."""

    brightness: np.ndarray
    fine: np.ndarray
    is_flat: np.ndarray
    """Whether each group's middle frequencies have little more power than its finest."""
    calm: np.ndarray
    """The indexes of the blocks that were measured, in all the groups."""


def sensor_noise(canvas: Canvas) -> NoiseModel | None:
    """Return the noise model of a mosaic's four planes, or None if the canvas has too few blocks."""
    if sensor_noise not in canvas.measured:
        canvas.measured[sensor_noise] = _measured(canvas)
    model: NoiseModel | None = canvas.measured[sensor_noise]
    return model


def _measured(canvas: Canvas) -> NoiseModel | None:
    if min(canvas.height, canvas.width) < _SIDE:
        return None
    blocks, top = canvas.sample_blocks(_SIDE, _BLOCKS), (canvas.limits[1] - canvas.offset) / canvas.scale
    # A blown highlight or a black border has no noise, and would be mistaken for the calmest area.
    is_usable = (blocks.max(axis=(2, 3)) < top - 1e-6) & blocks.std(axis=(2, 3)).astype(bool)
    if np.count_nonzero(is_usable) * _CALM_SHARE < _LEAST_CALM:
        return None
    cosines = cosine_basis(_SIDE).astype(np.float32)
    squares = (cosines @ blocks @ cosines.T).reshape(4, -1, _SIDE**2) ** 2
    bands = (0, _MIDDLE), (_MIDDLE, _FINE), (_FINE, 1)
    coarse, middle, fine = (squares @ band_weights(_SIDE, *band) for band in bands)
    means, busy = blocks.mean(axis=(2, 3)), coarse
    for _ in range(2):
        groups = _calm_groups(*(each[is_usable] for each in (means, busy, fine, middle)))
        variances = _line_through(groups)
        # The other planes show the same place with independent noise, so selecting by them adds no bias.
        expected = np.interp(means, groups.brightness, variances)
        whole = np.where(is_usable, (coarse + middle + 2 * fine) / expected, 4)
        busy = whole.sum(axis=0) - whole + coarse / expected
    calm = (squares / expected[..., None])[is_usable][groups.calm]
    share = _share_without_peaks(calm) * _share_without_slope(calm)
    return _model(groups.brightness, share * variances, means, min(top, 1e6))


def _share_without_peaks(squares: np.ndarray) -> float:
    """Return a factor of at most 1 on the variance that discounts regular texture.

    `squares` holds (blocks, frequencies) squared coefficients, divided by the line's variance.

    White noise has the same power at every frequency, while a regular texture has peaks. So the lower
    quartile of the frequencies bounds the noise.
    """
    spectrum = np.median(squares[:, frequencies(_SIDE) >= _MIDDLE], axis=0) / _MEDIAN_SQUARE
    by_chance = np.exp(-_QUARTILE * _MEDIAN_ERROR / len(squares) ** 0.5)
    return min(float(np.quantile(spectrum, 0.25) / by_chance), 1.0)


def _share_without_slope(squares: np.ndarray) -> float:
    """Return a factor of at most 1 on the variance that discounts texture with a sloping spectrum.

    If even the calmer half of the measured blocks holds texture, the line is only an upper bound.
    """
    middle, fine = (squares @ band_weights(_SIDE, *band) for band in ((_MIDDLE, _FINE), (_FINE, 1)))
    slope = float(np.median((middle / np.maximum(fine, 1))[lowest(fine, 0.5)]))
    return (_MOST_OVERALL_SLOPE / max(slope, _MOST_OVERALL_SLOPE)) ** _SLOPE_PENALTY_POWER


def _calm_groups(means: np.ndarray, busy: np.ndarray, fine: np.ndarray, middle: np.ndarray) -> _Groups:
    least, cuts = round(_LEAST_CALM / _CALM_SHARE), [0]
    for cut in (_CUTS * len(means)).astype(int):
        if min(cut - cuts[-1], len(means) - cut) >= least:
            cuts.append(cut)
    groups = np.split(np.argsort(means, kind="stable"), cuts[1:])
    calm = [members[lowest(busy[members], _CALM_SHARE)] for members in groups]
    # A median ignores hot pixels. For noise it is this fraction of the mean (Wilson and Hilferty).
    shortfall = (1 - 2 / (9 * np.count_nonzero(band_weights(_SIDE, _FINE, 1)))) ** 3
    brightness, powers, coarser = (
        np.array([np.median(it[at]) for at in calm], float) for it in (means, fine, middle)
    )
    return _Groups(
        brightness, powers / shortfall + 1e-30, coarser <= _MOST_SLOPE * powers, np.concatenate(calm)
    )


def _line_through(groups: _Groups) -> np.ndarray:
    """Fit lines to the groups, and return the lowest variance of any good fit at each one's brightness."""
    levels, variances = groups.brightness, groups.fine
    rises = np.subtract.outer(variances, variances) / (np.subtract.outer(levels, levels) + 1e-30)
    lines = variances[:, None, None] + rises.clip(0)[..., None] * (levels - levels[:, None, None])
    lines = np.vstack([lines.reshape(-1, len(levels)), np.full(len(levels), variances.min())])
    lines = lines[lines[:, 0] > 0]
    gaps = np.log(variances / lines)
    # Texture can only add variance, so the fit aims at the lower quartile, and a textured group is only an
    # upper bound.
    costs = np.maximum(gaps * groups.is_flat, -3 * gaps).sum(axis=1)
    return np.asarray(lines[costs <= costs.min() + _TOLERANCE].min(axis=0))


def _model(brightness: np.ndarray, variances: np.ndarray, means: np.ndarray, top: float) -> NoiseModel:
    """Build the model. The line is extended to the `top` value, and is constant below the darkest group."""
    if len(brightness) > 1 and top > brightness[-1] > brightness[-2]:
        rise = (variances[-1] - variances[-2]) / (brightness[-1] - brightness[-2])
        variances = np.r_[variances, variances[-1] + rise * (top - brightness[-1])]
        brightness = np.r_[brightness, top]
    usual = np.interp(np.median(means, axis=1), brightness, variances)
    model = constant_white(np.diag(usual), None)
    if model.kind == "none":
        return model
    knots, photons = np.tile(brightness, (4, 1)), fit_photons([(brightness, variances)] * 4)
    return replace(model, brightness=knots, gains=variances / usual[:, None], photons=photons)
