"""The blend network's layers and scaling, shared by `training/` and by the kernels that run it.

Let `r` be the engine's result and `e` what it removed, both divided by the local sigma. The blend adds `sum(g
e_k) - sum(h r_k)` to `r`. The bands `k` are the differences between successive blurs by [1 2 1] / 4 at
`SPACINGS`, and the last band of `e` also holds all lower frequencies. The network predicts only the gains `g`
and `h`.
"""

from collections.abc import Sequence

import numpy as np

from denoise_cli.networks.layers import Features, Layers
from denoise_cli.noise.model import NoiseModel

SPACINGS = 1, 2, 4
# Luma has this many gains, and so has chroma: first `g` and then `h`, each from fine to coarse.
GAINS = 2 * len(SPACINGS)
# These are limits that the manual states, in sigmas. `r_k` is clipped at `HIGHEST_BAND`. It fades to zero at
# `UNTOUCHED_BAND`, since a band that far above the noise is real detail.
HIGHEST_BAND, UNTOUCHED_BAND = 5.0, 15.0
# `sum(h r_k)` is limited to this many sigmas, as the manual states, even on input unlike the training data.
MOST_RESHAPING = 4.0
HIGHEST_INPUT = 255.0  # An input `x` is clipped here, then compressed to 4 sign(x) ((1 + |x|)^(1/4) - 1).
RESULT_GAIN = 3.0  # This scales the input from `r`, whose remaining noise is far weaker than `e`.

DETAILS = 16  # The half-size layer has this many features.
COARSEST = 16  # This is the side of the coarsest cells, in pixels. The input's sides are multiples of it.
# This is the radius of the receptive field, in pixels. Its terms are: the distance to the edge of a pixel's
# coarsest cell; the next such cell, which upsampling reads; the 3x3 layers at 16 and at 8 on the way down;
# and the first layer with the blurs.
REACH = (COARSEST - 1) + COARSEST + (16 + 8) + (2 + sum(SPACINGS))

# This is passed instead of the preset's name when groups took members from neighbouring planes.
ACROSS_PLANES = "across planes"
_BINNINGS, _PRESETS = (2, 4, 8), ("fast", "balanced", "best")
CHROMA_COARSENESS, IS_COLOUR, IS_FAST = 3, 6, 9  # These are indexes into the result of `conditions_of`.


def conditions_of(model: NoiseModel, components: Sequence[int], preset: str) -> np.ndarray:
    """Return the network's inputs other than pixels: the noise's spectrum and kind, and the preset."""
    fine, *binned = (model.autocovariances(1, side)[components, 0, 0] * side**2 for side in (1, *_BINNINGS))
    # It is 0 for white noise.
    coarseness = np.log((np.array(binned) + 1e-30) / (fine + 1e-30)).clip(-4, 4) / 2
    of_chroma = coarseness[:, 1:].sum(axis=1) / 2
    flags = [len(components) > 1, model.has_spikes, model.is_low_snr, *(preset == it for it in _PRESETS)]
    return np.r_[coarseness[:, 0], of_chroma, flags].astype(np.float32)


def signs_of(model: NoiseModel) -> np.ndarray:
    """Return the sign by which each component's inputs are multiplied.

    A principal axis may point either way, but a star must look bright to the network.
    """
    weights = np.geomspace(1, 2, len(model.basis))  # Unequal weights give chroma a definite sign too.
    return np.where(weights @ model.inverse_basis < 0, np.float32(-1), np.float32(1))


def detail_of(layers: Layers, inputs: Sequence[Features]) -> Features:
    """Return the half-size features.

    There is one input for luma and then one for each chroma component. Each holds `e` and the sum of the
    `r_k`.
    """
    detail = layers.convolve("luma", inputs[0], DETAILS, 6)
    for index, chroma in enumerate(inputs[1:]):
        detail = layers.convolve(f"chroma{index}", chroma, DETAILS, 4, onto=detail)
    return detail


def offsets_of(layers: Layers, conditions: Features) -> Features:
    """Return what the conditions add to every cell of the summary. Input and output are 1x1 grids."""
    inner = layers.convolve("conditions.inner", conditions, 32, 1)
    return layers.convolve("conditions", inner, 32, 1, rectify=True)


def summary_of(layers: Layers, detail: Features, offsets: Features) -> Features:
    """Return the summary, which is the features at quarter size."""
    return layers.convolve("down4", layers.both_signs(detail), 32, 2) + offsets


def context_of(layers: Layers, at4: Features, is_fast: bool) -> Features:
    """Return quarter-size context features from a U-Net on the summary `at4`, which may be overwritten.

    The number in a name is the side of that layer's cells, in pixels.
    """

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
    """Return the raw gains `x` at half size. With `s = x / sqrt(1 + x^2)`, `g = (1 + s) / 2` and `h = s`."""
    hidden = layers.convolve("hidden", layers.both_signs(detail), 32, 1, onto=layers.doubled(context))
    return layers.convolve("gains", hidden, 2 * GAINS, 1, rectify=True)
