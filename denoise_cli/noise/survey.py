"""The blind estimate of an image's noise, made once from a bounded sample of it."""

from dataclasses import replace

import numpy as np

from denoise_cli.noise import blocks as sampling
from denoise_cli.noise.blocks import CORNER, Blocks, brightness_bins, lowest
from denoise_cli.noise.camera import correlated_model
from denoise_cli.noise.model import Clipping, NoiseModel
from denoise_cli.noise.white import sigmas_from_differences, variance_of_patches
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import cosine_basis

_FINE = 0.45  # cycles a pixel; above it, a calm block holds little but noise
_WHITE_SLOPE = 1.5  # the most that white noise and texture fall from middle frequencies to the corner
_CALM_SHARE, _CALMEST_SHARE = 0.25, 0.05
_FLAT_CURVE = 1.25  # a level that varies less is taken to be constant
_CLIPPED_SHARE = 0.02
_LEAST_SIGMA = 1e-6  # of the picture's spread: float32 rounding


def survey_noise(canvas: Canvas) -> NoiseModel:
    """The model of all but impulses, which should be removed first."""
    blocks = sampling.sample(canvas)
    if blocks is None:
        return given_noise(canvas, sigmas_from_differences(canvas))
    if blocks.count == 0:
        return NoiseModel.silent(canvas.channels)
    is_whole = canvas.image.dtype.kind != "f"
    floor = max(0.01 / canvas.scale**2 if is_whole else 0, _LEAST_SIGMA**2)
    if blocks.side < 8 or _slope(blocks, floor) < _WHITE_SLOPE:
        return _white_model(canvas, blocks)
    return correlated_model(blocks, floor)


def given_noise(canvas: Canvas, sigmas: np.ndarray) -> NoiseModel:
    """Independent white noise of known deviations."""
    return _constant_white(np.diag(sigmas**2), sampling.sample(canvas))


def _constant_white(covariance: np.ndarray, blocks: Blocks | None) -> NoiseModel:
    silent = NoiseModel.silent(len(covariance))
    if covariance.max() < _LEAST_SIGMA**2:
        return silent
    return replace(
        silent, kind="white", basis=_decorrelating_basis(covariance, blocks), spectra=silent.spectra + 1
    )


def _decorrelating_basis(covariance: np.ndarray, blocks: Blocks | None) -> np.ndarray:
    """Rows that whiten the noise, turned to the picture's principal axes, the strongest first."""
    variances, axes = np.linalg.eigh(covariance)
    whitening = (axes / np.sqrt(np.maximum(variances, 1e-7 * variances[-1]))).T
    if blocks is None or blocks.count == 0:
        return cosine_basis(len(covariance)) @ axes @ whitening
    detail = whitening @ blocks.coefficients[:, :, blocks.band(0, 0.2) > 0].reshape(len(covariance), -1)
    return np.linalg.eigh(detail @ detail.T)[1][:, ::-1].T @ whitening


def _slope(blocks: Blocks, floor: float) -> float:
    """How much more power the calmest blocks have at middle frequencies than in the corner of the spectrum."""
    power = np.sum(blocks.coefficients**2, axis=0)
    calm = (
        power[lowest(power @ blocks.band(0, 0.25), max(_CALMEST_SHARE, 30 / blocks.count))].mean(axis=0)
        + floor
    )
    return float(calm @ blocks.band(0.28, 0.42) / (calm @ blocks.band(CORNER)))


def _white_model(canvas: Canvas, blocks: Blocks) -> NoiseModel:
    low, high = ((limit - canvas.offset) / canvas.scale for limit in canvas.limits)
    at_limit = [
        np.abs(blocks.samples - np.float32(np.clip(limit, -1e30, 1e30))) < _LEAST_SIGMA
        for limit in (low, high)
    ]
    clipped = (at_limit[0] | at_limit[1]).mean(axis=2) > _CLIPPED_SHARE
    channels = [_WhiteChannel(blocks, channel, clipped[channel]) for channel in range(canvas.channels)]
    sigmas = np.sqrt([channel.variance for channel in channels])

    # One band picks the calm blocks and another is measured, so that the choice does not bias the measure.
    calm = lowest(np.sum(blocks.coefficients**2, axis=0) @ blocks.band(0, _FINE), _CALM_SHARE)
    correlation = blocks.correlation(blocks.coefficients[:, calm], CORNER)
    model = _constant_white(correlation * np.outer(sigmas, sigmas), blocks)
    knots = max(len(channel.knots) for channel in channels)
    model = replace(
        model,
        brightness=np.array([np.pad(each.knots, (0, knots - len(each.knots)), "edge") for each in channels]),
        gains=np.array([np.pad(each.gains, (0, knots - len(each.gains)), "edge") for each in channels]),
    )
    # Photon counts also pile up at zero, with no clipping; their level gives them away.
    if clipped.any() and all(channel.is_level for channel in channels):
        piled = [(hits.mean(axis=2) > _CLIPPED_SHARE).any() for hits in at_limit]
        model = replace(
            model, clipping=Clipping(low if piled[0] else -np.inf, high if piled[1] else np.inf, sigmas)
        )
    return model


class _WhiteChannel:
    """One channel's white noise: its `variance` where it is not clipped, and `gains` at brightness `knots`."""

    def __init__(self, blocks: Blocks, channel: int, clipped: np.ndarray) -> None:
        power, brightness = blocks.coefficients[channel] ** 2, blocks.means[channel]
        busy, fine = power @ blocks.band(0, _FINE), power @ blocks.band(_FINE)
        bins = brightness_bins(brightness)
        calm = [members[lowest(busy[members], _CALM_SHARE)] for members in bins]
        self.knots = np.array([brightness[members].mean() for members in calm], float)
        levels = np.array([np.median(fine[members]) for members in calm], float) + _LEAST_SIGMA**4
        whole = np.array([clipped[members].mean() < 0.5 for members in calm])
        self.is_level = bool(whole.any() and levels[whole].max() < _FLAT_CURVE**2 * levels[whole].min())
        whole |= not whole.any()

        usual = float(
            np.median(np.repeat(levels[whole], np.array([len(members) for members in calm])[whole]))
        )
        # Texture only ever adds to a level, so in a curve that is all but flat the excess is texture.
        self.gains = np.clip(levels / usual, 1e-2, 1 if self.is_level else 1e4)
        if self.is_level:
            self.gains[whole] = 1
        self.variance = min(usual, self._from_patches(blocks, channel, np.flatnonzero(~clipped)))

    def _from_patches(self, blocks: Blocks, channel: int, chosen: np.ndarray) -> float:
        """Eigenvalues see past texture that reaches the fine band, given enough patches."""
        if blocks.side < 16 or len(chosen) < 200:
            return np.inf
        means = blocks.means[channel, chosen]
        evened = blocks.samples[channel, chosen] - means[:, None]
        evened /= np.sqrt(np.interp(means, self.knots, self.gains), dtype=np.float32)[:, None]
        quarters = evened.reshape(-1, 2, 8, 2, 8).swapaxes(2, 3).reshape(-1, 64)
        return variance_of_patches(quarters)
