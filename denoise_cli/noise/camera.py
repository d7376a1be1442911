"""The spectrum and the level of correlated noise, such as a camera's after demosaicking and compression.

High frequencies are mostly noise even in texture, and low ones mostly picture even in calm blocks. But
noise began white, and its spectrum levels off towards low frequencies where a picture's keeps rising. So
it is measured in calm blocks, and not allowed to rise as a picture's would. docs/auto.md has the reasoning.
"""

import numpy as np

from denoise_cli.noise.blocks import CORNER, Blocks, brightness_bins, lowest
from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.color import cosine_basis, mix

_ROUNDS = 3
_CALM_SHARE = 0.3  # of all blocks, for the spectrum
_CALM_SHARE_OF_A_BIN = 0.6  # for the level at one brightness
_CURVE_DAMPING = 0.7  # of the level's logarithm: some of its variation is texture
# Luma may rise from this frequency down only as frequency^-_LUMA_RISE, and chroma only so far over its knee.
_LUMA_ANCHOR, _LUMA_RISE, _CHROMA_RISE = 0.19, 0.8, 3.0
_LOWEST_FREQUENCY = 1 / 32
_USUAL_DEVIATION = 0.04  # of luma's middle frequencies, as a share of the picture's spread


def correlated_model(blocks: Blocks, floor: float) -> NoiseModel:
    """`floor` is the least variance that a coefficient can have."""
    basis = cosine_basis(len(blocks.means))
    luma = mix(basis[:1], blocks.coefficients)[0] ** 2
    brightness = blocks.means.mean(axis=0)
    bins = brightness_bins(brightness)
    knots = np.array([brightness[members].mean() for members in bins])

    spectrum = luma.mean(axis=0) + floor
    for _ in range(_ROUNDS):
        busy = luma @ (blocks.band(0, 0.5) / spectrum)
        fine = luma @ (blocks.band(0.25, 0.45) / spectrum) + 1e-3
        levels = np.log([np.median(fine[each[lowest(busy[each], _CALM_SHARE_OF_A_BIN)]]) for each in bins])
        levels = _CURVE_DAMPING * np.convolve(np.pad(levels, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        levels -= np.median(np.interp(brightness, knots, levels))
        gains = np.exp(np.interp(brightness, knots, levels)).astype(np.float32)
        # The square favours the noisier brightnesses, where compression has flattened fewer blocks.
        calm = lowest(busy / gains**2, _CALM_SHARE)
        spectrum = _levelled_luma((1 / gains[calm]) @ luma[calm] / len(calm) + floor, blocks)

    components = mix(basis, blocks.coefficients[:, calm] / np.sqrt(gains[calm, None]))
    measured = np.mean(components**2, axis=1) + floor
    trust = _trust(luma / gains[:, None], spectrum, measured, blocks)
    # Texture is mostly in luma, so chroma gets the benefit of half the doubt.
    chroma = [_levelled_chroma(each, blocks) * trust for each in measured[1:]]
    spectra = np.array([spectrum * trust**2, *chroma], float).reshape(-1, blocks.side, blocks.side)
    # Rounding and compression flatten faint noise in calm blocks more than elsewhere.
    spectra *= (2 * _faintness(spectrum, blocks)) ** 0.26
    spectra[:, 0, 0] = (spectra[:, 0, 1] + spectra[:, 1, 0]) / 2
    curves = np.tile(knots, (len(basis), 1)), np.tile(np.exp(levels), (len(basis), 1))
    coupling = blocks.correlation(components, 0.1, 0.35)
    return NoiseModel("correlated", basis, spectra, *curves, coupling=coupling)


def _by_ring(spectrum: np.ndarray, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies along an axis, and the geometric mean of the spectrum at each in all directions."""
    ring = np.rint(blocks.frequency * 2 * blocks.side).astype(int)
    means = np.exp(np.bincount(ring, np.log(spectrum)) / np.bincount(ring))
    return np.arange(blocks.side) / (2 * blocks.side), means[: blocks.side]


def _levelled_luma(spectrum: np.ndarray, blocks: Blocks) -> np.ndarray:
    frequency, rings = _by_ring(spectrum, blocks)
    # Enlarged pictures have coarser noise, which levels off further down.
    anchor = np.clip(frequency[np.argmax(rings * frequency**4)], 2 * _LOWEST_FREQUENCY, _LUMA_ANCHOR)
    rise = (anchor / np.maximum(blocks.frequency, _LOWEST_FREQUENCY)) ** _LUMA_RISE
    ceiling = np.where(blocks.frequency < anchor, np.interp(anchor, frequency, rings) * rise, np.inf)
    return np.minimum(spectrum, ceiling).astype(np.float32)


def _levelled_chroma(spectrum: np.ndarray, blocks: Blocks) -> np.ndarray:
    frequency, rings = _by_ring(spectrum, blocks)
    knee = np.argmax(rings * frequency**2 * (frequency > 0.05) * (frequency < 0.2))
    return np.minimum(spectrum, _CHROMA_RISE * rings[knee])


def _faintness(spectrum: np.ndarray, blocks: Blocks) -> float:
    return float(np.clip(_USUAL_DEVIATION / np.sqrt(spectrum @ blocks.band(0.1, 0.35)), 0.25, 4))


def _trust(luma: np.ndarray, spectrum: np.ndarray, measured: np.ndarray, blocks: Blocks) -> float:
    """How much of the measured deviation is noise, from 0 to 1.

    Noise is everywhere, so the calmest blocks of all lie little below it; far calmer ones show that the
    rest is texture. Compression also leaves some blocks calm, but it empties the spectrum's corner too.
    """
    middle = blocks.band(0.1, 0.35)
    usual = spectrum @ middle
    whole = ~blocks.clipped.any(axis=0)  # clipping cuts the noise too
    calmest = np.sqrt(np.quantile((luma @ middle)[whole if whole.mean() > 0.1 else ...], 0.005) / usual)
    emptiness = usual / (measured[0] @ blocks.band(CORNER))
    # Trusting a faint estimate risks little, and trusting a strong one much.
    allowance = max(1.35, 0.75 * (emptiness * _faintness(spectrum, blocks)) ** 0.3)
    if len(measured) > 1:
        # Noise comes with blotches of colour, and texture seldom does.
        allowance *= np.clip(measured[1:].mean(axis=0) @ blocks.band(0.03, 0.12) / usual, 0.25, 16) ** 0.1
    return float(np.clip(calmest * allowance, 0.1, 1) ** 2.5)
