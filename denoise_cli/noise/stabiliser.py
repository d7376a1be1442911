"""A transform that gives noise a sigma of 1 at every brightness, and its mean-preserving inverse.

For a variance that is a straight line of the brightness, it is the generalised Anscombe transform. Beyond
the measured brightnesses it continues linearly.
"""

import numpy as np

# The curve is a table of this many points, which lie closest in the dark, where it bends most.
_POINTS = 200
# Gaussian noise stays within this many sigmas in all but one sample of two million.
_REACH = 5.0
_DRAWS = np.linspace(-_REACH, _REACH, 41)
_CHANCES = np.exp(-(_DRAWS**2) / 2) / np.exp(-(_DRAWS**2) / 2).sum()
# No value of a canvas's planes is as far from 0 as this.
_FAR = 2e6


class Stabiliser:
    """The variance-stabilising transform of one channel, given its `sigmas` at rising `brightness` knots."""

    def __init__(self, brightness: np.ndarray, sigmas: np.ndarray) -> None:
        low, high = brightness[0] - _REACH * sigmas[0], brightness[-1] + _REACH * sigmas[-1]
        values = np.r_[-_FAR, low + (high - low) * np.linspace(0, 1, _POINTS) ** 2, _FAR]

        def sigma_at(places: np.ndarray) -> np.ndarray:
            return np.sqrt(np.interp(places, brightness, sigmas**2))

        stable = np.r_[0, np.cumsum(np.diff(values) / sigma_at((values[1:] + values[:-1]) / 2))]
        self._values, self._stable = values, stable - np.interp(0, values, stable)
        # A filter returns the mean of the transformed values, which is below the transform of their mean.
        noisy = values[:, None] + sigma_at(values)[:, None] * _DRAWS
        self._means = np.maximum.accumulate(np.interp(noisy, values, self._stable) @ _CHANCES)

    def stabilised(self, plane: np.ndarray) -> np.ndarray:
        return np.interp(plane, self._values, self._stable).astype(np.float32)

    def restored(self, denoised: np.ndarray) -> np.ndarray:
        return np.interp(denoised, self._means, self._values).astype(np.float32)
