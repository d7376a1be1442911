"""Measuring even white noise in spots of 3x3 pixels, for print and drawings, where no block is calm.

A spot is chosen by its eight outer pixels and measured at its centre, so the choice does not bias the
measure. Spots that are truly flat all give one level; in texture, the calmer ones give less.
"""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from denoise_cli.noise.estimation.blocks import Blocks
from denoise_cli.noise.estimation.white import constant_white
from denoise_cli.noise.model import Clipping, NoiseModel

# Where no comment derives them, these were set by hand on the pages of test_no_harm.py.
_CALMEST, _CALM = 0.12, 0.3  # shares of the spots
_LEAST_SPOTS = 2000  # fewer give no level to trust
_PLATEAU = 1.12  # the most that the level of the calm spots may exceed that of the calmest
_NEAREST, _DIAGONAL = [1, 3, 5, 7], [0, 2, 6, 8]  # places in a 3x3 window
_OUTLIER = 4.0  # in deviations
_LEAST_CLIPPED, _MOST_CLIPPED = 0.02, 0.65  # shares of the paper, between which clipping is allowed for


def flat_spot_model(blocks: Blocks) -> NoiseModel | None:
    """None unless the spots agree."""
    count, side = len(blocks.samples), blocks.side // 3 * 3
    squares = blocks.samples.reshape(count, -1, blocks.side, blocks.side)[..., :side, :side]
    spots = squares.reshape(count, -1, 3, side // 3, 3).swapaxes(2, 3).reshape(count, -1, 9)
    if spots.shape[1] < _LEAST_SPOTS:
        return None
    ring = np.delete(spots, 4, axis=2)
    order = np.argsort(ring.var(axis=2).sum(axis=0), kind="stable")[: round(_CALM * spots.shape[1])]
    centres, around = spots[:, order, 4], ring[:, order].mean(axis=2)
    calmest, calm = np.split((centres - around) / (9 / 8) ** 0.5, [round(_CALMEST * spots.shape[1])], axis=1)
    sigmas = _deviations(calmest)
    if not 0 < np.linalg.norm(_deviations(calm)) < _PLATEAU * np.linalg.norm(sigmas):
        return None
    # White noise is as far from its diagonal neighbours as from its nearest. Grain and fine patterns are not.
    nearest, diagonal = (
        np.linalg.norm(_deviations(centres - spots[:, order][..., sides].mean(axis=2)))
        for sides in (_NEAREST, _DIAGONAL)
    )
    if max(nearest, diagonal) > _PLATEAU * min(nearest, diagonal) or ring[:, order].var(
        axis=2
    ).mean() > np.mean(sigmas**2):
        return None
    residuals = np.hstack([calmest, calm]).clip(-_OUTLIER * sigmas[:, None], _OUTLIER * sigmas[:, None])
    covariance = residuals.astype(float) @ residuals.T / len(order)

    # White paper cuts off the upper half of its noise, and ink keeps all of its own.
    low, high = blocks.clipping_limits
    clipped = np.maximum(np.mean(centres <= low + 1e-6, axis=1), np.mean(centres >= high - 1e-6, axis=1))
    if clipped.max() > _MOST_CLIPPED:
        return None
    if clipped.max() < _LEAST_CLIPPED:
        return constant_white(covariance, blocks)
    kept = np.array([_deviation_after_clipping(share) for share in clipped])
    model = constant_white(covariance / np.outer(kept, kept), blocks)
    return replace(model, clipping=Clipping(low, high, model.sigmas))


def _deviations(residuals: np.ndarray) -> np.ndarray:
    """By channel, without the few spots that have a dot at their centre."""
    rough = 1.25 * np.abs(residuals).mean(axis=1, keepdims=True)
    return np.sqrt(np.mean(residuals**2, axis=1, where=np.abs(residuals) <= _OUTLIER * rough))


def _deviation_after_clipping(share: float) -> float:
    """Of standard normal noise, of which that share has been cut off at one end."""
    if share <= 0:
        return 1.0
    limit = NormalDist().inv_cdf(share)
    density = NormalDist().pdf(limit)
    mean = limit * share + density
    return (limit**2 * share + 1 - share + limit * density - mean**2) ** 0.5
