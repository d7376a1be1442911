"""Photon noise: the linear fit of variance against brightness, and the Anscombe transform."""

from dataclasses import dataclass

import numpy as np

_FIT_ROUNDS = 4
# A line fits if its median relative error is at most this.
_MOST_MISFIT = 0.2
# The variance must rise by at least this factor from the darkest level to the brightest.
_LEAST_RISE = 1.5
# The brightness must span at least this share of the picture's spread.
_LEAST_SPAN = 0.02
# A span of this many sigmas also suffices, for a dim channel beside a bright one that sets the spread.
_DIM_SPAN = 0.25
# This is the transform of zero photons. Below it, the transform continues linearly.
_AT_ZERO = np.float32(1.5**0.5)


@dataclass(frozen=True)
class Photons:
    """Each channel's variance is `step * (value - dark)`. Read noise only moves `dark`."""

    step: np.ndarray
    dark: np.ndarray

    def stabilised(self, planes: np.ndarray) -> np.ndarray:
        """Transform (C, H, W) planes to new ones whose noise has a sigma of 1 at every brightness."""
        step, dark = self._by_plane
        counts = (planes - dark) / step
        return 2 * np.sqrt(np.maximum(counts, 0) + np.float32(3 / 8)) + np.minimum(counts, 0)

    def restored(self, stable: np.ndarray) -> np.ndarray:
        """Return denoised planes to their original units, by Makitalo and Foi's unbiased inverse."""
        step, dark = self._by_plane
        root = np.maximum(stable, _AT_ZERO)
        correction = (_AT_ZERO / 4 + (5 / 8 * _AT_ZERO / root - 11 / 8) / root) / root
        return (root * root / 4 - 1 / 8 + correction + (stable - root)) * step + dark

    @property
    def _by_plane(self) -> tuple[np.ndarray, np.ndarray]:
        return self.step.astype(np.float32)[:, None, None], self.dark.astype(np.float32)[:, None, None]


def fit_photons(curves: list[tuple[np.ndarray, np.ndarray]]) -> Photons | None:
    """Fit each channel's (brightness, variance) points. Return None unless rising lines fit them all."""
    lines = []
    for brightness, variances in curves:
        if (
            len(brightness) < 3
            or variances[-1] < _LEAST_RISE * variances[0]
            or np.ptp(brightness) < min(_LEAST_SPAN, _DIM_SPAN * variances.max() ** 0.5)
        ):
            return None
        fitted, above = variances, brightness - brightness[0]
        for _ in range(_FIT_ROUNDS):
            # Texture can only add variance, so points above the line count less.
            weights = np.where(variances > 1.15 * fitted, 0.3, 1) / np.maximum(fitted, variances.min())
            step, intercept = np.polyfit(above, variances, 1, w=weights)
            fitted = step * above + intercept
        if step <= 0 or fitted[0] <= 0 or np.median(np.abs(variances / fitted - 1)) > _MOST_MISFIT:
            return None
        lines.append((step, brightness[0] - intercept / step))
    return Photons(*np.transpose(lines))
