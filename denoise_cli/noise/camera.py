"""The spectrum and the level of correlated noise, such as a camera's after demosaicking and compression.

High frequencies are mostly noise even in texture, and low ones mostly picture even in calm blocks. But
noise began white, and its spectrum levels off towards low frequencies where a picture's keeps rising. So
it is measured in calm blocks, and not allowed to rise as a picture's would.
"""

import numpy as np

from denoise_cli.noise.blocks import Blocks, brightness_bins, lowest
from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.color import cosine_basis, mix

K = dict(
    q=0.3,
    ql=0.6,
    shr=0.7,
    norm=2.0,
    own=0.0,
    f0=0.19,
    gam=1.0,
    kap=6.0,
    kc=3.0,
    lvlo=0.25,
    lf=0.0,
    basis=0,
    it=3,
    top=0.5,
)


def _by_ring(spectrum: np.ndarray, blocks: Blocks) -> np.ndarray:
    """The geometric mean at each whole step of frequency, up to the last along an axis."""
    ring = np.rint(blocks.frequency * 2 * blocks.side).astype(int)
    return np.exp(np.bincount(ring, np.log(spectrum)) / np.bincount(ring))[: blocks.side]


def _levelled(spectrum: np.ndarray, blocks: Blocks, is_luma: bool) -> np.ndarray:
    rings, frequency = _by_ring(spectrum, blocks), np.arange(blocks.side) / (2 * blocks.side)
    if not is_luma:
        knee = np.argmax(rings * frequency**2 * (frequency > 0.05) * (frequency < 0.2))
        return np.minimum(spectrum, K["kc"] * rings[knee])
    anchor = min(K["f0"], max(frequency[np.argmax(rings * frequency**4)], 0.06))
    ceiling = (
        np.interp(anchor, frequency, rings)
        * (anchor / np.maximum(blocks.frequency, anchor / K["kap"])) ** K["gam"]
    )
    return np.where(blocks.frequency < anchor, np.minimum(spectrum, ceiling), spectrum).astype(np.float32)


def correlated_model(blocks: Blocks, floor: float, decorrelate) -> NoiseModel:
    """`floor` is the least variance that a coefficient can have."""
    basis = cosine_basis(len(blocks.means))
    luma = mix(basis[:1], blocks.coefficients)[0] ** 2
    brightness = blocks.means.mean(axis=0)
    bins = brightness_bins(brightness)
    knots = np.array([brightness[members].mean() for members in bins])
    spectrum = luma.mean(axis=0) + floor
    w = blocks.band(0, K["top"]) / np.maximum(blocks.frequency, 0.06) ** K["lf"]
    for _ in range(K["it"]):
        busy = luma @ (w / spectrum)
        fine = luma @ (blocks.band(K["lvlo"], 0.45) / spectrum) + 1e-3
        levels = np.log([np.median(fine[members[lowest(busy[members], K["ql"])]]) for members in bins])
        levels = K["shr"] * np.convolve(np.pad(levels, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        levels -= np.median(np.interp(brightness, knots, levels))
        gains = np.exp(np.interp(brightness, knots, levels)).astype(np.float32)
        calm = lowest(busy / gains ** K["norm"] / fine ** K["own"], K["q"])
        spectrum = _levelled((1 / gains[calm]) @ luma[calm] / len(calm) + floor, blocks, True)

    evened = blocks.coefficients[:, calm] / np.sqrt(gains[calm, None])
    if K["basis"]:
        band = evened[:, :, blocks.band(0.06, 0.3) > 0].reshape(len(evened), -1)
        basis = decorrelate(band @ band.T / band.shape[1] + floor * np.eye(len(band)), blocks)
        basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    measured = np.mean(mix(basis, evened) ** 2, axis=1) + floor
    spectra = np.array([_levelled(each, blocks, index == 0) for index, each in enumerate(measured)], float)
    spectra = spectra.reshape(-1, blocks.side, blocks.side)
    spectra[:, 0, 0] = (spectra[:, 0, 1] + spectra[:, 1, 0]) / 2
    curves = (np.tile(curve, (len(basis), 1)) for curve in (knots, np.exp(levels)))
    return NoiseModel("correlated", basis, spectra, *curves)
