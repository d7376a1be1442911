"""The blend's wiring and units, written once for both `training/` and the kernels that run it.

With `r` for the engine's result and `e` for what it removed, both over the local sigma, the blend adds
`sum(g e_k) - sum(h r_k)` to `r`. The bands `k` are the differences between successive blurs by [1 2 1] / 4 at
`SPACINGS`, and the last band of `e` holds all the rest. The network gives only the gains `g` and `h`.
"""

from collections.abc import Sequence

import numpy as np

from denoise_cli.networks.layers import Features, Layers
from denoise_cli.noise.model import NoiseModel

SPACINGS = 1, 2, 4
GAINS = 2 * len(SPACINGS)  # of luma, and as many of chroma: first `g` and then `h`, from fine to coarse
# In sigmas, and stated limits: `r_k` is clipped at the first, and fades to nothing at the second, since a
# band that is so far above the noise is picture.
HIGHEST_BAND, UNTOUCHED_BAND = 5.0, 15.0
MOST_RESHAPING = 4.0  # in sigmas, and a stated limit on `sum(h r_k)`, whatever the network has not been shown
HIGHEST_INPUT = 255.0  # an input `x` is clipped there, and then becomes 4 sign(x) ((1 + |x|)^(1/4) - 1)
RESULT_GAIN = 3.0  # on the input from `r`, whose leftover noise is far weaker than `e`

DETAILS = 16  # features at half size
COARSEST = 16  # pixels to a side of the coarsest features; the input's sides are multiples of this
# How far a pixel's gains look: to the edge of its coarsest cell; on the way up, into the next such cell; on
# the way down, through the 3x3 layers at 16 and at 8; and through the first layer and the blurs.
REACH = (COARSEST - 1) + COARSEST + (16 + 8) + (2 + sum(SPACINGS))

ACROSS_PLANES = "across planes"  # in place of the preset, where groups took members from neighbouring planes
_BINNINGS, _PRESETS = (2, 4, 8), ("fast", "balanced", "best")
CHROMA_COARSENESS, IS_COLOUR, IS_FAST = 3, 6, 9  # their places among the conditions


def conditions_of(model: NoiseModel, components: Sequence[int], preset: str) -> np.ndarray:
    """What the network is told besides the pixels: the noise's spectrum, and which engine has run."""
    fine, *binned = (model.autocovariances(1, side)[components, 0, 0] * side**2 for side in (1, *_BINNINGS))
    coarseness = np.log((np.array(binned) + 1e-30) / (fine + 1e-30)).clip(-4, 4) / 2  # 0 for white noise
    of_chroma = coarseness[:, 1:].sum(axis=1) / 2
    flags = [len(components) > 1, model.has_spikes, model.is_low_snr, *(preset == it for it in _PRESETS)]
    return np.r_[coarseness[:, 0], of_chroma, flags].astype(np.float32)


def signs_of(model: NoiseModel) -> np.ndarray:
    """By component, for the inputs. A principal axis may point either way, and a star must look bright."""
    weights = np.geomspace(1, 2, len(model.basis))  # unequal, so that chroma has a sign too
    return np.where(weights @ model.inverse_basis < 0, np.float32(-1), np.float32(1))


def detail_of(layers: Layers, inputs: Sequence[Features]) -> Features:
    """At half size. The inputs are luma's and then chroma's, each of `e` and of the sum of the `r_k`."""
    detail = layers.convolve("luma", inputs[0], DETAILS, 6)
    for index, chroma in enumerate(inputs[1:]):
        detail = layers.convolve(f"chroma{index}", chroma, DETAILS, 4, onto=detail)
    return detail


def offsets_of(layers: Layers, conditions: Features) -> Features:
    """What the conditions add to every cell of the summary. Both are grids of one cell."""
    inner = layers.convolve("conditions.inner", conditions, 32, 1)
    return layers.convolve("conditions", inner, 32, 1, rectify=True)


def summary_of(layers: Layers, detail: Features, offsets: Features) -> Features:
    """At a quarter of the size."""
    return layers.convolve("down4", layers.both_signs(detail), 32, 2) + offsets


def context_of(layers: Layers, at4: Features, is_fast: bool) -> Features:
    """From the summary, which may be overwritten. The numbers are the pixels to a side of a cell."""

    def residual(name: str, features: Features, width: int) -> Features:
        inner = layers.convolve(f"{name}.inner", features, width, 3, rectify=True)
        return layers.convolve(f"{name}.outer", inner, width, 1, rectify=True, onto=features)

    def with_context(name: str, fine: Features, coarse: Features) -> Features:
        return layers.doubled(layers.convolve(name, coarse, 32, 1), onto=fine)

    at8 = residual("first8", layers.convolve("down8", at4, 32, 2, rectify=True), 32)
    at16 = residual("only16", layers.convolve("down16", at8, 64, 2, rectify=True), 64)
    at8 = residual("last8", with_context("up8", at8, at16), 32)
    at4 = with_context("up4", at4, at8)
    return at4 if is_fast else residual("last4", at4, 32)  # That block is a quarter of the work.


def gains_of(layers: Layers, detail: Features, context: Features) -> Features:
    """At half size, as numbers `x`. With `s = x / sqrt(1 + x^2)`, `g` is `(1 + s) / 2` and `h` is `s`."""
    hidden = layers.convolve("hidden", layers.both_signs(detail), 32, 1, onto=layers.doubled(context))
    return layers.convolve("gains", hidden, 2 * GAINS, 1, rectify=True)
