"""Synthetic pictures and noise for the impulse tests."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter


def photo(side=128, color=False, seed=0):
    """Smooth shading, sharp edges and fine grain, between 30 and 225."""
    rng = np.random.default_rng(seed)

    def field(blur):
        values = gaussian_filter(rng.normal(size=(side, side)), blur)
        return values / values.std()

    grey = 100 + 20 * field(10) + 60 * gaussian_filter(1.0 * (field(6) > 0), 0.7) + 2 * field(1)
    image = np.dstack([grey + 10 * field(12) for _ in range(3)]) if color else grey
    return image.clip(30, 225).round().astype("u1")


def page(size=14, smooth=True):
    image = Image.new("L", (256, 128), 255)
    draw = ImageDraw.Draw(image)
    draw.fontmode = "L" if smooth else "1"
    for top in range(0, 120, size + 3):
        draw.text((2, top), "Pack my box, i.e. with 5 dozen jugs. " * 2, 0, ImageFont.load_default(size))
    return np.asarray(image)


def sky(width=1.0, seed=0):
    """A 16-bit frame with photon noise, and the light of its 25 stars."""
    rng = np.random.default_rng(seed)
    light = np.zeros((200, 200))
    y, x = np.indices(light.shape)
    for top, left in (np.indices((5, 5)).reshape(2, -1).T * 40 + 20) + rng.random((25, 2)):
        light += rng.uniform(500, 40000) * np.exp(-((y - top) ** 2 + (x - left) ** 2) / (2 * width**2))
    return rng.poisson(light + 1000).astype("u2"), light


def struck(clean, share, values=range(256), whole_pixels=False):
    rng = np.random.default_rng(1)
    hit = rng.random((*clean.shape[:2], 1) if whole_pixels else clean.shape) < share
    return np.where(hit, rng.choice(values, clean.shape), clean).astype(clean.dtype)


def grainy(clean, sigma):
    return clean + np.random.default_rng(2).normal(0, sigma, clean.shape)


def as_bytes(image):
    return image.round().clip(0, 255).astype("u1")


def psnr(image, truth):
    return 10 * np.log10(255**2 / max(np.mean((image.astype(float) - truth) ** 2), 1e-9))
