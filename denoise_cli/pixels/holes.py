"""Filling the pixels that hold no data, so that kernels see neither NaN nor a hidden colour."""

import numpy as np

from denoise_cli.pixels.resample import doubled, halved


def fill_holes(plane: np.ndarray, known: np.ndarray) -> None:
    """Overwrite the unknown pixels of an (H, W) float plane with a smooth continuation of the known ones."""
    if known.all():
        return
    plane[~known] = 0
    if not known.any():
        return
    sums, counts = halved(plane), halved(known.astype(np.float32))
    coarse = sums / np.maximum(counts, np.float32(0.25))
    fill_holes(coarse, counts > 0)
    np.copyto(plane, doubled(coarse)[: plane.shape[0], : plane.shape[1]], where=~known)
