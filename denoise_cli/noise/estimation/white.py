"""Measuring white noise directly, in the calmest blocks: its level by channel and by brightness."""

from dataclasses import replace

import numpy as np

from denoise_cli.noise.estimation.blocks import CORNER, Blocks, brightness_bins, lowest
from denoise_cli.noise.estimation.eigenvalues import variance_of_patches
from denoise_cli.noise.estimation.factor_analysis import unique_variances
from denoise_cli.noise.model import Clipping, NoiseModel
from denoise_cli.noise.photons import fit_photons
from denoise_cli.pixels.color import cosine_basis, mix

# Unless a comment derives them, these were set by hand on the sets of docs/performance.md.

# Above this frequency, in cycles per pixel, a calm block holds little but noise.
_FINE = 0.45
# The picture shows in this band, in cycles per pixel, unless the noise overwhelms it.
_MIDDLE = 0.1, 0.25
# This share of the blocks, the calmest, is measured.
_CALM_SHARE = 0.25
# A sigma that varies with brightness by less than this factor is treated as constant.
_FLAT_CURVE = 1.25
# A weaker correlation between channels in the fine band is attributed to the picture, not to the noise.
_TEXTURE_CORRELATION = 0.35
# A smaller sigma, relative to the picture's spread, is only float32 rounding.
_LEAST_SIGMA = 1e-6


def constant_white(covariance: np.ndarray, blocks: Blocks | None) -> NoiseModel:
    silent = NoiseModel.silent(len(covariance))
    if covariance.max() < _LEAST_SIGMA**2:
        return silent
    basis = _decorrelating_basis(covariance, blocks)
    is_low_snr = blocks is not None and _is_low_snr(blocks, basis[:1])
    return replace(silent, kind="white", basis=basis, spectra=silent.spectra + 1, is_low_snr=is_low_snr)


def _is_low_snr(blocks: Blocks, component: np.ndarray) -> bool:
    """Return whether the noise has more power than the picture at middle frequencies.

    The finest band holds the noise's power alone, and the middle band holds the sum of both.
    """
    powers = np.sum(mix(component / np.abs(component).max(), blocks.coefficients)[0] ** 2, axis=0)
    return bool(powers @ blocks.band(*_MIDDLE) < 2 * powers @ blocks.band(_FINE))


def _decorrelating_basis(covariance: np.ndarray, blocks: Blocks | None) -> np.ndarray:
    """Return rows that whiten the noise, rotated to the picture's principal axes, strongest first."""
    variances, axes = np.linalg.eigh(covariance)
    whitening = (axes / np.sqrt(np.maximum(variances, 1e-7 * variances[-1]))).T
    if blocks is None or blocks.count == 0:
        return cosine_basis(len(covariance)) @ axes @ whitening
    detail = whitening @ blocks.coefficients[:, :, blocks.band(0, 0.2) > 0].reshape(len(covariance), -1)
    return np.linalg.eigh(detail @ detail.T)[1][:, ::-1].T @ whitening


def _off_axes(blocks: Blocks, low: float, high: float = 1.0) -> np.ndarray:
    """Return a band's weights without the frequencies on the axes, where ruled lines and gradients lie."""
    weights = blocks.band(low, high).reshape(blocks.side, blocks.side).copy()
    weights[0] = weights[:, 0] = 0
    return weights.ravel() / weights.sum()


def fine_power(blocks: Blocks) -> np.ndarray:
    """Return the mean square of each block's finest coefficients, as (C, blocks)."""
    return blocks.coefficients**2 @ _off_axes(blocks, _FINE)


def white_model(blocks: Blocks, is_independent: bool = False) -> NoiseModel:
    """Measure white noise in the blocks. If it `is_independent`, all that the channels share is texture."""
    # Blocks are selected in one band and measured in another, so that the selection does not bias the result.
    busy = blocks.coefficients**2 @ blocks.band(0, _FINE)
    fine, calm = fine_power(blocks), blocks.coefficients[:, lowest(busy.sum(axis=0), _CALM_SHARE)]
    correlation = blocks.correlation(calm, CORNER)
    count = len(correlation)
    if is_independent:
        fine, correlation = _without_shared_texture(blocks, fine, calm), np.eye(count)
    elif count > 1 and np.abs(correlation - np.eye(count)).max() < _TEXTURE_CORRELATION:
        # Texture is similar in all channels, so their cross products measure the texture and not the noise.
        shared = blocks.coefficients.sum(axis=0) ** 2 @ _off_axes(blocks, _FINE) - fine.sum(axis=0)
        fine, correlation = np.maximum(fine - shared / (count * (count - 1)), fine / 4), np.eye(count)
    clipped = blocks.clipped & (not _floor_is_zero_photons(blocks, float(np.median(fine))))
    channels = [_WhiteChannel(blocks, at, busy[at], fine[at], clipped[at]) for at in range(count)]
    sigmas = np.sqrt([channel.variance for channel in channels])

    model = constant_white(correlation * np.outer(sigmas, sigmas), blocks)
    knots = max(len(channel.knots) for channel in channels)
    model = replace(
        model,
        brightness=np.array([np.pad(each.knots, (0, knots - len(each.knots)), "edge") for each in channels]),
        gains=np.array([np.pad(each.gains, (0, knots - len(each.gains)), "edge") for each in channels]),
    )
    if clipped.any() and all(channel.is_constant for channel in channels):
        model = replace(model, clipping=Clipping(*blocks.clipping_limits, sigmas))
    return replace(model, photons=fit_photons([each.unclipped_curve for each in channels]))


def _without_shared_texture(blocks: Blocks, fine: np.ndarray, calm: np.ndarray) -> np.ndarray:
    """Return each block's `fine` power, measured along the channel axes that hold the least picture."""
    weights = _off_axes(blocks, _FINE)
    values = calm[:, :, weights > 0].reshape(len(calm), -1)
    own, rest = unique_variances(values)
    scale = np.sqrt(own)[:, None]
    left = mix(rest @ rest.T / scale.T, blocks.coefficients) ** 2 @ weights
    return np.minimum(left * scale**2 / np.maximum(np.sum(rest**2, axis=1, keepdims=True), 1e-9), fine)


def _floor_is_zero_photons(blocks: Blocks, variance: float) -> bool:
    """Return whether samples at the lowest value are counts of zero photons, and so are not clipped.

    If they are, the next value is a whole photon higher.
    """
    if not np.isfinite(blocks.clipping_limits[0]):
        return False
    above = blocks.samples - np.float32(blocks.clipping_limits[0])
    return bool(above[above > _LEAST_SIGMA].min(initial=np.inf) ** 2 > variance / 16)


class _WhiteChannel:
    """A channel's white noise: its `variance` where it is not clipped, and `gains` at brightness `knots`."""

    def __init__(
        self, blocks: Blocks, channel: int, busy: np.ndarray, fine: np.ndarray, clipped: np.ndarray
    ) -> None:
        brightness = blocks.means[channel]
        bins = brightness_bins(brightness)
        calm = [members[lowest(busy[members], _CALM_SHARE)] for members in bins]
        self.knots = np.array([brightness[members].mean() for members in calm], float)
        levels = np.array([np.median(fine[members]) for members in calm], float) + _LEAST_SIGMA**4
        whole = np.array([clipped[members].mean() < 0.5 for members in calm])
        self.is_constant = bool(whole.any() and levels[whole].max() < _FLAT_CURVE**2 * levels[whole].min())
        whole |= not whole.any()
        rising = whole & (not self.is_constant)
        self.unclipped_curve = self.knots[rising], levels[rising]

        usual = float(
            np.median(np.repeat(levels[whole], np.array([len(members) for members in calm])[whole]))
        )
        # Texture can only raise a level, so any excess in an almost flat curve is texture.
        self.gains = np.clip(levels / usual, 1e-2, 1 if self.is_constant else 1e4)
        if self.is_constant:
            self.gains[whole] = 1
        self.variance = min(usual, self._from_patches(blocks, channel, np.flatnonzero(~clipped)))

    def _from_patches(self, blocks: Blocks, channel: int, chosen: np.ndarray) -> float:
        """Estimate the variance from patch eigenvalues, which are robust to texture in the fine band.

        Return infinity if there are too few patches.
        """
        if blocks.side < 16 or len(chosen) < 200:
            return np.inf
        means = blocks.means[channel, chosen]
        evened = blocks.samples[channel, chosen] - means[:, None]
        evened /= np.sqrt(np.interp(means, self.knots, self.gains), dtype=np.float32)[:, None]
        quarters = evened.reshape(-1, 2, 8, 2, 8).swapaxes(2, 3).reshape(-1, 64)
        return variance_of_patches(quarters)
