"""Filling the pixels that hold no data, so that kernels see neither NaN nor a hidden colour."""

import numpy as np


def fill_holes(plane: np.ndarray, known: np.ndarray) -> None:
    """Overwrite the unknown pixels of an (H, W) float plane with a smooth continuation of the known ones."""
    if known.all():
        return
    plane[~known] = 0
    if not known.any():
        return
    height, width = plane.shape
    padding = (0, height % 2), (0, width % 2)
    sums, counts = (_sum_2x2(np.pad(values, padding)) for values in (plane, known.astype(np.float32)))
    coarse = sums / np.maximum(counts, 1)
    fill_holes(coarse, counts > 0)
    np.copyto(plane, doubled(coarse)[:height, :width], where=~known)


def _sum_2x2(plane: np.ndarray) -> np.ndarray:
    return plane[::2, ::2] + plane[::2, 1::2] + plane[1::2, ::2] + plane[1::2, 1::2]


def doubled(plane: np.ndarray) -> np.ndarray:
    """An (H, W) plane enlarged to (2H, 2W), linearly."""
    for _ in range(2):
        padded = np.pad(plane, ((1, 1), (0, 0)), mode="edge")
        taller = np.empty((2 * plane.shape[0], plane.shape[1]), plane.dtype)
        taller[::2] = 0.75 * plane + 0.25 * padded[:-2]
        taller[1::2] = 0.75 * plane + 0.25 * padded[2:]
        plane = taller.T
    return plane
