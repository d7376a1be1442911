"""The level of white noise, by the eigenvalue method of Chen, Zhu and Heng (ICCV 2015)."""

import numpy as np

from denoise_cli.pixels.canvas import Canvas

# These sizes bound time and memory.
# A patch has this many pixels a side.
_PATCH = 6
# About this many patches are sampled.
_PATCHES = 60_000


def variance_of_patches(patches: np.ndarray) -> float:
    """Estimate the noise variance in (count, size) patches.

    Pictures lie near a subspace, so the lower eigenvalues of the patches' covariance are the noise's. They
    are taken to be the longest run, from the smallest, whose mean is not above its median.
    """
    centred = patches - patches.mean(axis=0)
    eigenvalues = np.linalg.eigvalsh((centred.T @ centred).astype(np.float64) / len(patches))
    counts = np.arange(1, len(eigenvalues) + 1)
    means = np.cumsum(eigenvalues) / counts
    longest = np.flatnonzero(means <= eigenvalues[counts // 2])[-1]
    return max(float(means[longest]), 0.0)


def white_sigmas(canvas: Canvas) -> np.ndarray:
    """Estimate each channel's sigma, in the units of the canvas's planes, from patches all over the image."""
    side = min(_PATCH, canvas.height, canvas.width)
    blocks = canvas.sample_blocks(side, _PATCHES)
    if blocks.shape[1] <= side * side or side == 1:
        return sigmas_from_differences(canvas)
    return np.sqrt([variance_of_patches(channel.reshape(len(channel), -1)) for channel in blocks])


def sigmas_from_differences(canvas: Canvas) -> np.ndarray:
    """Estimate sigmas from the median second difference along the longer side.

    This serves images that are too small or too thin for patches.
    """
    window = canvas.whole._replace(bottom=min(canvas.height, _PATCHES), right=min(canvas.width, _PATCHES))
    if min(window.shape) > 256:
        window = window._replace(bottom=256, right=256)
    second = np.diff(canvas.read(window), 2, axis=1 if canvas.height > canvas.width else 2)
    if not second.size:
        return np.zeros(canvas.channels)
    return np.median(np.abs(second), axis=(1, 2)).astype(float) / (0.6745 * 6**0.5)
