"""Choosing each channel's weight from its noise and from how much detail stands above that."""

import numpy as np

from denoise_cli.noise.estimation.blocks import Blocks
from denoise_cli.noise.model import LEVEL_CELL, NoiseModel
from denoise_cli.pixels.color import Selection, mix
from denoise_cli.pixels.resample import enlarged, halved
from denoise_cli.pixels.tiles import Window

_NOISE_GRADIENT = 1.743  # the mean length of the gradient of white noise with a deviation of 1
# weight = sigma * factor * (detail + _LEAST_DETAIL)^-power, by whether the variation is isotropic.
_FACTOR_AND_POWER = {True: (0.604, 0.32), False: (0.485, 0.353)}
_LEAST_DETAIL = 0.139
_FULL_LEVEL = 0.6  # of the usual deviation: where noise is fainter, the image changes less in proportion
_COUPLING_POWER = 0.27  # of the channel count: their joint gradient is longer than each one's


def choose_weights(
    blocks: Blocks | None, model: NoiseModel, selection: Selection, isotropic: bool, coupled: bool
) -> np.ndarray:
    """In the units of the canvas's planes. Binned pixels show correlated noise at its true strength."""
    shares = (selection.forward @ model.inverse_basis) ** 2

    def binned_sigma(binning: int) -> np.ndarray:
        """Of the white noise that would give the binned image the same differences."""
        lags = model.autocovariances(2, binning)
        return np.sqrt(shares @ (lags[:, 0, 0] - (lags[:, 0, 1] + lags[:, 1, 0]) / 2))

    detail = np.zeros(len(shares))
    if blocks:
        squares = blocks.samples.reshape(len(blocks.samples), -1, blocks.side, blocks.side)
        small = halved(mix(selection.forward, squares))
        gradient = np.hypot(np.diff(small, axis=2)[..., 1:], np.diff(small, axis=3)[:, :, 1:]).mean(
            axis=(1, 2, 3)
        )
        detail = np.maximum(gradient / (_NOISE_GRADIENT * binned_sigma(2) + 1e-30) - 1, 0)
    factor, power = _FACTOR_AND_POWER[isotropic]
    weights = 4 * binned_sigma(4) * factor * (detail + _LEAST_DETAIL) ** -power
    return weights * len(weights) ** _COUPLING_POWER if coupled else weights


def share_of_change(model: NoiseModel, window: Window) -> np.ndarray | None:
    """How much of the solver's change each pixel takes, since one weight serves all; None for all of it."""
    if model.local_levels is None:
        return None
    levels = model.local_levels_at(np.arange(*window[:2], LEVEL_CELL), np.arange(*window[2:], LEVEL_CELL))[
        0
    ].max(axis=0)
    if levels.min() >= _FULL_LEVEL:
        return None
    return enlarged(np.minimum(levels / np.float32(_FULL_LEVEL), 1), LEVEL_CELL, window.shape)
