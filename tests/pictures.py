"""Photographs that ship with scikit-image, and noise and scores for them."""

import numpy as np
from skimage import data


def portrait(side=192):
    return data.astronaut()[20 : 20 + side, 130 : 130 + side].copy()


def grey(side=128):
    return data.camera()[60 : 60 + side, 170 : 170 + side].copy()


def gaussian(clean, sigma, seed=0):
    return (clean + np.random.default_rng(seed).normal(size=clean.shape) * np.asarray(sigma)).astype("f4")


def as_bytes(image):
    return image.round().clip(0, 255).astype("u1")


def rms(first, second=0.0):
    return float(np.sqrt(np.mean((np.asarray(first, float) - second) ** 2)))


def psnr(image, clean):
    return 20 * np.log10(255 / max(rms(image, clean), 1e-9))
