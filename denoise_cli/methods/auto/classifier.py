"""Recognises linear light, and path-tracer noise under a pixel filter, in colour images of over 8 bits.

A small network classifies statistics of a sample of blocks. `training/kinds.py` fits the network and its
thresholds.
"""

from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np

from denoise_cli.methods.auto.samples import once, raw_blocks
from denoise_cli.methods.pipeline.step import Grade
from denoise_cli.noise.estimation.blocks import band_weights
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import cosine_basis

STORE = Path(__file__).with_name("classifier.npz")
QUESTIONS = "linear", "render"

# The network was fitted with these sample sizes, and with these frequency bands in cycles per pixel.
_SIDE, _BLOCKS, _LEAST_BLOCKS = 16, 300, 16
_BANDS = (0.06, 0.15), (0.15, 0.3), (0.3, 0.45), (0.45, 1.0)
_QUANTILES = 0.1, 0.3, 0.5, 0.7, 0.9


def grade_of(question: Literal["linear", "render"], canvas: Canvas) -> Grade:
    if canvas.channels != 3 or canvas.image.dtype.itemsize == 1 or (given := once(features, canvas)) is None:
        return Grade.ABSENT
    weights, at = _load_weights(), QUESTIONS.index(question)
    is_found, is_likely = log_odds(weights, given)[at] > weights["thresholds"][at]
    return Grade.FOUND if is_found else Grade.LIKELY if is_likely else Grade.ABSENT


def log_odds(weights: dict[str, np.ndarray], given: np.ndarray) -> np.ndarray:
    """Return the log odds for each of the `QUESTIONS`, given (..., features) inputs."""
    return np.tanh(given @ weights["first"] + weights["bias"]) @ weights["second"]


def features(canvas: Canvas) -> np.ndarray | None:
    """Return the network's inputs, or None if too few blocks have both light and detail.

    The inputs do not depend on the scale of the values.
    """
    blocks = np.moveaxis(raw_blocks(canvas, _SIDE, _BLOCKS), 3, 0).astype(float).clip(0, 1e100)
    blocks = blocks[:, np.ptp(blocks, axis=(2, 3)).all(axis=0)]
    if blocks.shape[1] < _LEAST_BLOCKS:
        return None
    blocks = (blocks / np.quantile(blocks.mean(axis=(2, 3)), 0.9)).clip(0, 1e6).astype(np.float32)
    means, powers = np.log(blocks.mean(axis=(2, 3)) + 1e-4), _log_powers(blocks)
    # These measure how detail grows with brightness, both between blocks and between a block's channels.
    groups = np.array_split(np.argsort(means, axis=None), len(_QUANTILES))
    calm = [np.quantile(powers.reshape(-1, len(_BANDS))[group, 1:3], 0.25, axis=0) for group in groups]
    apart = means - means.mean(axis=0)
    slopes = np.einsum("cn,cnb->b", apart, powers) / (np.sum(apart**2) + 0.01 * apart.size)
    # These measure the shape of the log image's spectrum, and how much of its power is chroma.
    logarithm = np.log(blocks + np.float32(0.02))
    luma = logarithm.mean(axis=0)
    shared, own = _log_powers(luma), _log_powers(logarithm - luma).mean(axis=0)
    by_block = np.hstack([shared[:, 1:2], np.diff(shared), (own - shared)[:, 1:]])
    shapes = np.quantile(by_block, _QUANTILES, axis=0)
    return np.concatenate([np.quantile(means, _QUANTILES), np.ravel(calm), slopes, shapes.ravel()])


def _log_powers(blocks: np.ndarray) -> np.ndarray:
    """Return the log power in each band of (..., side, side) blocks, as (..., bands)."""
    cosines = cosine_basis(_SIDE).astype(np.float32)
    squares = (cosines @ blocks @ cosines.T).reshape(*blocks.shape[:-2], -1) ** 2
    return np.log(squares @ np.stack([band_weights(_SIDE, *band) for band in _BANDS], axis=1) + 1e-9)


@cache
def _load_weights() -> dict[str, np.ndarray]:
    with np.load(STORE) as stored:
        return dict(stored)
