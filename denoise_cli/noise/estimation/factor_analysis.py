"""Separate noise from texture by factor analysis: the bands of one scene share texture but not noise."""

import numpy as np

from denoise_cli.noise.estimation.blocks import Blocks, lowest

# Unless a comment derives them, these were set by hand on the cubes of test_fields.py.

# The factor analysis runs for this many iterations.
_ROUNDS = 40
# It takes this many bands to tell one common factor from the unique variances.
_LEAST_BANDS = 3
# These two frequency bands, in cycles per pixel, are compared to test for whiteness.
_MIDDLE, _FINE = (0.3, 0.45), (0.45, 1.0)
# This share of the blocks, the calmest, is measured, and only if there are at least this many in all.
_CALM_SHARE, _LEAST_BLOCKS = 0.5, 40
# A component needs this much more power than noise alone would give it to count as a common factor.
_LEAST_SHARED = 0.1
# In white noise the two bands' powers differ by less than this factor. A picture's power falls several times
# between them.
_MOST_POWER_RATIO = 1.25


def unique_variances(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's variance without the common factors, given (C, N) coefficients.

    Also return the (C, K) axes that hold no common factor. They apply to channels that have been divided by
    the square roots of those variances.
    """
    count, values = len(values), values.astype(float)
    covariance = values @ values.T / values.shape[1]
    whole = np.diag(covariance) + 1e-30
    correlation = covariance / np.sqrt(np.outer(whole, whole)) + 1e-9 * np.eye(count)
    most = int((2 * count + 1 - (8 * count + 1) ** 0.5) / 2)  # Ledermann's bound on the number of factors.
    # Pure noise has no eigenvalue above the first term.
    edge = (1 + (count / values.shape[1]) ** 0.5) ** 2 + _LEAST_SHARED
    own = 1 / np.diag(np.linalg.inv(correlation + np.diag(np.diag(correlation) < 0.5)))
    for _ in range(_ROUNDS):
        powers, axes = np.linalg.eigh(correlation / np.sqrt(np.outer(own, own)))
        is_factor = (powers > edge) & (np.arange(count) >= count - most)
        # Scale by the power on the remaining axes, relative to what noise alone would leave there.
        rest = axes[:, ~is_factor] ** 2
        own = np.clip(own * (rest @ powers[~is_factor]) / (rest.sum(axis=1) + 1e-12), 1e-9, 1)
    return own * whole, axes[:, ~is_factor]


def unique_white_sigmas(blocks: Blocks) -> np.ndarray:
    """Return each band's sigma if its unique variance is white, and therefore noise, and 0 otherwise."""
    blocks = blocks.only(~blocks.touch_a_flat_area & ~blocks.hold_a_spike)
    count = len(blocks.samples)
    if count < _LEAST_BANDS or blocks.count < _LEAST_BLOCKS or blocks.side < 16:
        return np.zeros(count)
    calm = lowest(np.sum(blocks.coefficients**2 @ blocks.band(0, _MIDDLE[0]), axis=0), _CALM_SHARE)
    middle, fine = (
        unique_variances(blocks.coefficients[:, calm][:, :, blocks.band(*edges) > 0].reshape(count, -1))[0]
        for edges in (_MIDDLE, _FINE)
    )
    return np.sqrt(fine) * (np.maximum(middle, fine) < _MOST_POWER_RATIO * np.minimum(middle, fine))
