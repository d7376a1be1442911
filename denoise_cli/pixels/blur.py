"""Blur and dilation in plain numpy, for maps and small pictures."""

import math

import numpy as np


def gaussian_taps(width: float) -> np.ndarray:
    """Return an odd number of Gaussian weights that sum to 1, with a standard deviation of `width` pixels."""
    reach = math.ceil(2.5 * width)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(width, 1e-3)) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def blurred(planes: np.ndarray, width: float) -> np.ndarray:
    """Apply a Gaussian blur along the last two axes, with mirrored edges."""
    taps = gaussian_taps(width)
    reach = len(taps) // 2
    for _ in range(2):
        rows = planes.shape[-2]
        tall = np.pad(planes, [*[(0, 0)] * (planes.ndim - 2), (reach, reach), (0, 0)], mode="symmetric")
        sums = taps[reach] * planes
        for shift, tap in enumerate(taps[:reach]):
            sums += tap * (
                tall[..., shift : shift + rows, :] + tall[..., 2 * reach - shift :, :][..., :rows, :]
            )
        planes = sums.swapaxes(-1, -2)
    return planes


def dilated(mask: np.ndarray, reach: int) -> np.ndarray:
    """Dilate an (H, W) mask by `reach` rows and columns."""
    for _ in range(2):
        grown = mask.copy()
        for shift in range(1, reach + 1):
            grown[shift:] |= mask[:-shift]
            grown[:-shift] |= mask[shift:]
        mask = grown.T
    return mask
