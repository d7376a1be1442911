"""The level of white noise, by the eigenvalue method of Chen, Zhu and Heng (ICCV 2015)."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def variance_of_patches(patches: np.ndarray) -> float:
    """The noise variance in (count, size) patches.

    Pictures lie near a subspace, so the lower eigenvalues of the patches' covariance are the noise's. They
    are taken to be the longest run, from the smallest, whose mean is not above its median.
    """
    centred = patches - patches.mean(axis=0)
    eigenvalues = np.linalg.eigvalsh((centred.T @ centred).astype(np.float64) / len(patches))
    counts = np.arange(1, len(eigenvalues) + 1)
    means = np.cumsum(eigenvalues) / counts
    longest = np.flatnonzero(means <= eigenvalues[counts // 2])[-1]
    return max(float(means[longest]), 0.0)


def white_sigma(plane: np.ndarray, patch: int = 6, most_patches: int = 60_000) -> float:
    """The standard deviation of the white noise in an (H, W) plane."""
    shape = min(patch, plane.shape[0]), min(patch, plane.shape[1])
    step = math.ceil(math.sqrt(plane.size / most_patches))
    patches = sliding_window_view(plane, shape)[::step, ::step]
    return math.sqrt(variance_of_patches(patches.reshape(-1, shape[0] * shape[1])))
