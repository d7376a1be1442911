"""Decide how much of the network's estimate counts as noise, and how much is kept in case it is texture."""

import numpy as np

from denoise_cli.noise.estimation.network.architecture import FLOOR, RING_SHARES
from denoise_cli.noise.estimation.network.inference import NetworkEstimate
from denoise_cli.pixels.blur import blurred, dilated
from denoise_cli.pixels.resample import halved

# docs/internals/auto.md states these limits, which were set by hand on its test sets. Evidence and costs are
# log odds.

# The frame as a whole changes a cell's evidence by at most this much.
_MOST_FRAME_EVIDENCE = 3.0
# Over these ranges of evidence, the share that is removed rises from none to all. The first range applies to
# any noise, and the second to the part that is more than faint.
_FOR_ANY_NOISE, _FOR_STRONG_NOISE = (-1.0, 1.0), (0.0, 2.0)
# Noise up to this many times the network's floor is faint.
_FAINT = 5.0
# Fine grain stops being a mere trace as its low-frequency sigma rises over `_TRACE`, in floors. A trace needs
# `_TRACE_COST` more evidence.
_TRACE, _TRACE_COST = (7.0, 14.0), 6.0
# Data goes from deep to ordinary as its local unit, a share of the image's range, rises over this interval.
_DEEP = 0.1, 0.4
# These are ranges of the spectral slope: the logarithm of low-frequency over high-frequency power. Noise goes
# from white to grainy over the first, and from fine to smeared over the second.
_GRAINY, _SMEARED = (0.3, 0.7), (1.2, 2.4)
# The quiet level is this quantile of the cells' levels. A cell may be `_USUAL_CONTRAST` times as noisy at no
# cost. Each factor of e beyond that costs `_CONTRAST_COST`.
_QUIET_SHARE, _USUAL_CONTRAST, _CONTRAST_COST = 0.2, 2.0, 4.0
# Each unit of expected error beyond `_LEAST_ERROR` costs `_ERROR_COST`.
_ERROR_COST, _LEAST_ERROR = 10.0, 0.1
# Fine noise needs this much extra evidence: much texture resembles it, and the network is very sure when it
# is real.
_FINE_COST = 5.0
# At most this many cells are sampled.
_MOST_CELLS = 4096


def confidence_and_level_factor(
    estimate: NetworkEstimate, sigmas: np.ndarray, votes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `confidence` and the `level_factor` of a `NoiseMap` with these `sigmas`.

    `votes` is each cell's weight in judgements of the whole frame.
    """
    evidence, rings = _evidence(estimate.odds, votes), _luma_rings(estimate, sigmas[0], votes)
    needed = _TRACE_COST * _trace(estimate, sigmas[0], rings)
    confidence = np.interp(evidence - needed, _FOR_ANY_NOISE, (0, 1)).astype(np.float32)
    # Patches overlap a hole's edge and take their level from their central cell, so only cells well inside a
    # hole are cleared.
    confidence *= dilated(~estimate.is_missing, 1)
    return confidence, _level_factor(estimate, np.sqrt(np.mean(sigmas**2, axis=0)), rings, evidence, votes)


def _evidence(odds: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """Return each cell's log odds of noise plus the frame's mean: noise seldom ends where texture does."""
    frame = np.float32(np.average(odds.clip(-_MOST_FRAME_EVIDENCE, _MOST_FRAME_EVIDENCE), weights=votes))
    return blurred(odds.clip(-3 * _MOST_FRAME_EVIDENCE, 3 * _MOST_FRAME_EVIDENCE), 1.0) + frame


def _luma_rings(estimate: NetworkEstimate, luma: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """Return the frame's mean luma power in each frequency ring, in units of the squared floor."""
    weights = halved((luma / estimate.floors) ** 2 * votes) / halved(votes).sum()
    return np.tensordot(np.exp(2 * estimate.rings[0].astype(np.float32)), weights) + 1e-9


def _slope(rings: np.ndarray) -> float:
    return float(np.log(rings[1:4].mean() / rings[6:].mean()))


def smearing(rings: np.ndarray) -> float:
    """Rate luma's ring powers from 0, for fine noise, to 1, for what in-camera noise reduction leaves."""
    return float(np.interp(_slope(rings), _SMEARED, (0, 1)))


def _trace(estimate: NetworkEstimate, luma: np.ndarray, rings: np.ndarray) -> np.ndarray:
    """Rate from 0 to 1 how far each cell's noise, or the whole frame's, is only a trace of fine grain.

    Most good photographs have such a trace, and removing it gains almost nothing. Deep data is exempt,
    because there faint noise is what the user wants removed.
    """
    in_floors = np.minimum(blurred(luma / estimate.floors, 1.0) / np.sqrt(rings @ RING_SHARES), 1)
    is_faint = np.interp(in_floors * np.sqrt(rings[1:4].mean()), _TRACE, (1, 0))
    return is_faint * (1 - smearing(rings)) * np.interp(np.median(estimate.floors) / FLOOR, _DEEP, (0, 1))


def _level_factor(
    estimate: NetworkEstimate, levels: np.ndarray, rings: np.ndarray, evidence: np.ndarray, votes: np.ndarray
) -> np.ndarray:
    """Return the share of each cell's noise level that is trusted.

    Faint noise is always trusted, since a mistake costs little. Stronger noise needs more evidence, which is
    averaged over the frame so that no isolated patches are left. Grain that is far stronger than in the quiet
    areas, like a lawn under a clean sky, needs more still. White noise does not, because texture is seldom
    white.
    """
    levels = levels + estimate.floors
    margins = evidence - _ERROR_COST * np.maximum(estimate.errors[0] - _LEAST_ERROR, 0)
    margin = np.average(margins, weights=votes * (levels / estimate.floors))
    margin -= _FINE_COST * (1 - smearing(rings))
    contrast = np.log(np.maximum(levels / (_USUAL_CONTRAST * _quiet_levels(estimate, levels, votes)), 1))
    needed = _CONTRAST_COST * contrast * np.interp(_slope(rings), _GRAINY, (0, 1))
    faint = np.minimum(_FAINT * estimate.floors / levels, 1)
    return (faint + (1 - faint) * np.interp(margin - needed, _FOR_STRONG_NOISE, (0, 1))).astype(np.float32)


def _quiet_levels(estimate: NetworkEstimate, levels: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """Return for each cell a low quantile of the noise levels of the cells that are at least as bright.

    Darker cells are left out because speckle and photon noise rise with brightness.
    """
    brightness, counted = estimate.means.mean(axis=0), votes == votes.max()
    step = np.count_nonzero(counted) // _MOST_CELLS + 1
    shades, sample = brightness[counted][::step], levels[counted][::step]
    knots = np.quantile(shades, np.arange(8) / 8, method="lower")
    return np.interp(brightness, knots, [np.quantile(sample[shades >= knot], _QUIET_SHARE) for knot in knots])
