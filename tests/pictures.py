"""Photographs that ship with scikit-image, drawn scenes, and noise and scores for them."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter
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


def gain(result, noisy, clean):
    """In dB."""
    return 20 * np.log10(rms(noisy, clean) / max(rms(result, clean), 1e-30))


def type_set(size, shape=(240, 320), margin=0, words="Minimising liability; i.e. 1,284.50 is due in March."):
    """Black text on white, in a font that the noise network was not shown."""
    sheet, rng = Image.new("L", shape[::-1], 255), np.random.default_rng(size)
    for top in range(margin, shape[0] - margin - size, round(1.35 * size)):
        line = " ".join(rng.choice(words.split(), 20))
        ImageDraw.Draw(sheet).text((margin, top), line, 0, ImageFont.load_default(size))
    return np.array(sheet)


def star_field(width, peaks, side=256):
    """A sky of 0 with a star of each peak, and the stars' places."""
    rng, sky = np.random.default_rng(0), np.zeros((side, side))
    grid = np.mgrid[20 : side - 10 : 36, 20 : side - 10 : 36].reshape(2, -1)[:, : len(peaks)]
    places = tuple(grid + rng.integers(-8, 9, grid.shape))
    sky[places] = peaks
    peak_of_one = gaussian_filter(np.pad([[1.0]], 20), width).max()
    return gaussian_filter(sky, width) / peak_of_one, places
