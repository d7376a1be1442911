"""Measure uniform white noise in 3x3 spots, for print and drawings, in which no whole block is smooth.

A spot is selected by its eight outer pixels and measured at its centre, so the selection does not bias the
measurement. Truly flat spots all give the same level, whereas in texture the smoother spots give a lower one.
"""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from denoise_cli.noise.estimation.blocks import Blocks
from denoise_cli.noise.estimation.white import constant_white
from denoise_cli.noise.model import Clipping, NoiseModel

# Unless a comment derives them, these were set by hand on the pages of test_no_harm.py.

# Ranked by variance, the spots up to the first share are the calmest, and the rest up to the second are calm.
_CALMEST, _CALM = 0.12, 0.3
# Fewer spots than this give no reliable level.
_LEAST_SPOTS = 2000
# The level of the calm spots may exceed that of the calmest by at most this factor.
_PLATEAU = 1.12
# These are the indexes of the nearest and of the diagonal neighbours in a 3x3 window.
_NEAREST, _DIAGONAL = [1, 3, 5, 7], [0, 2, 6, 8]
# A residual beyond this many standard deviations is an outlier.
_OUTLIER = 4.0
# Clipping is corrected for if the clipped share of the paper lies between these values.
_LEAST_CLIPPED, _MOST_CLIPPED = 0.02, 0.65


def flat_spot_model(blocks: Blocks) -> NoiseModel | None:
    """Return a white-noise model measured in flat spots, or None if the spots disagree."""
    count, side = len(blocks.samples), blocks.side // 3 * 3
    squares = blocks.samples.reshape(count, -1, blocks.side, blocks.side)[..., :side, :side]
    spots = squares.reshape(count, -1, 3, side // 3, 3).swapaxes(2, 3).reshape(count, -1, 9)
    if spots.shape[1] < _LEAST_SPOTS:
        return None
    ring = np.delete(spots, 4, axis=2)
    order = np.argsort(ring.var(axis=2).sum(axis=0), kind="stable")[: round(_CALM * spots.shape[1])]
    centres, around = spots[:, order, 4], ring[:, order].mean(axis=2)
    calmest, calm = np.split((centres - around) / (9 / 8) ** 0.5, [round(_CALMEST * spots.shape[1])], axis=1)
    sigmas = _robust_sigmas(calmest)
    if not 0 < np.linalg.norm(_robust_sigmas(calm)) < _PLATEAU * np.linalg.norm(sigmas):
        return None
    # In white noise a pixel differs equally from its diagonal and its nearest neighbours. In grain and fine
    # patterns it does not.
    nearest, diagonal = (
        np.linalg.norm(_robust_sigmas(centres - spots[:, order][..., sides].mean(axis=2)))
        for sides in (_NEAREST, _DIAGONAL)
    )
    if max(nearest, diagonal) > _PLATEAU * min(nearest, diagonal) or ring[:, order].var(
        axis=2
    ).mean() > np.mean(sigmas**2):
        return None
    residuals = np.hstack([calmest, calm]).clip(-_OUTLIER * sigmas[:, None], _OUTLIER * sigmas[:, None])
    covariance = residuals.astype(float) @ residuals.T / len(order)

    # On white paper the upper half of the noise is clipped, while the ink keeps all of its noise.
    low, high = blocks.clipping_limits
    clipped = np.maximum(np.mean(centres <= low + 1e-6, axis=1), np.mean(centres >= high - 1e-6, axis=1))
    if clipped.max() > _MOST_CLIPPED:
        return None
    if clipped.max() < _LEAST_CLIPPED:
        return constant_white(covariance, blocks)
    kept = np.array([_deviation_after_clipping(share) for share in clipped])
    model = constant_white(covariance / np.outer(kept, kept), blocks)
    return replace(model, clipping=Clipping(low, high, model.sigmas))


def _robust_sigmas(residuals: np.ndarray) -> np.ndarray:
    """Return each channel's standard deviation, ignoring the few spots that have a dot at their centre."""
    rough = 1.25 * np.abs(residuals).mean(axis=1, keepdims=True)
    return np.sqrt(np.mean(residuals**2, axis=1, where=np.abs(residuals) <= _OUTLIER * rough))


def _deviation_after_clipping(share: float) -> float:
    """Return the standard deviation of unit Gaussian noise after `share` of it is clipped at one end."""
    if share <= 0:
        return 1.0
    limit = NormalDist().inv_cdf(share)
    density = NormalDist().pdf(limit)
    mean = limit * share + density
    return (limit**2 * share + 1 - share + limit * density - mean**2) ** 0.5
