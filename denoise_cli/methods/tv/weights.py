"""The automatic weight of each channel, chosen from its noise level and its amount of detail."""

import numpy as np

from denoise_cli.noise.estimation.blocks import Blocks
from denoise_cli.noise.model import LEVEL_CELL, NoiseModel
from denoise_cli.pixels.color import Selection, mix
from denoise_cli.pixels.resample import enlarged, halved
from denoise_cli.pixels.tiles import Window

# This is the mean gradient magnitude of white noise with a standard deviation of 1.
_NOISE_GRADIENT = 1.743
# The weight is sigma * factor * (detail + _DETAIL_OFFSET)^-power. The key is true for isotropic variation.
_FACTOR_AND_POWER = {True: (0.604, 0.32), False: (0.485, 0.353)}
_DETAIL_OFFSET = 0.139
# Where the noise is below this fraction of its usual level, the change is scaled down in proportion.
_FULL_CHANGE_LEVEL = 0.6
# Coupling multiplies the weights by the channel count to this power, because the joint gradient is larger.
_COUPLING_POWER = 0.27


def choose_weights(
    blocks: Blocks | None, model: NoiseModel, selection: Selection, isotropic: bool, coupled: bool
) -> np.ndarray:
    """Return the weight of each selected channel, in the units of the canvas's planes.

    The noise level is taken on binned pixels, where spatially correlated noise shows its true strength.
    """
    variance_mix = (selection.forward @ model.inverse_basis) ** 2

    def binned_sigma(binning: int) -> np.ndarray:
        """Return the sigma of white noise that has the same neighbour differences as the binned noise."""
        lags = model.autocovariances(2, binning)
        return np.sqrt(variance_mix @ (lags[:, 0, 0] - (lags[:, 0, 1] + lags[:, 1, 0]) / 2))

    detail = np.zeros(len(variance_mix))
    if blocks:
        squares = blocks.samples.reshape(len(blocks.samples), -1, blocks.side, blocks.side)
        small = halved(mix(selection.forward, squares))
        gradient = np.hypot(np.diff(small, axis=2)[..., 1:], np.diff(small, axis=3)[:, :, 1:]).mean(
            axis=(1, 2, 3)
        )
        detail = np.maximum(gradient / (_NOISE_GRADIENT * binned_sigma(2) + 1e-30) - 1, 0)
    factor, power = _FACTOR_AND_POWER[isotropic]
    weights = 4 * binned_sigma(4) * factor * (detail + _DETAIL_OFFSET) ** -power
    return weights * len(weights) ** _COUPLING_POWER if coupled else weights


def change_fractions(model: NoiseModel, window: Window) -> np.ndarray | None:
    """Return the fraction of the solver's change to apply at each pixel, or None to apply all of it.

    The solver uses one weight for the whole image, which would oversmooth the areas that have less noise.
    """
    if model.local_levels is None:
        return None
    levels = model.local_levels_at(np.arange(*window[:2], LEVEL_CELL), np.arange(*window[2:], LEVEL_CELL))[
        0
    ].max(axis=0)
    if levels.min() >= _FULL_CHANGE_LEVEL:
        return None
    return enlarged(np.minimum(levels / np.float32(_FULL_CHANGE_LEVEL), 1), LEVEL_CELL, window.shape)
