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


def noise(*shape, dtype="u1", top=None, seed=0):
    rng = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return rng.normal(100, 30, shape).astype(dtype)
    limits = np.iinfo(dtype)
    return rng.integers(limits.min, top or limits.max, shape, np.dtype(dtype).name, endpoint=True).astype(
        dtype
    )


def scene(height=32, width=48):
    """Smooth, so that lossy formats keep it, and different under each turn and mirror."""
    y, x = np.mgrid[:height, :width]
    return np.dstack(
        [40 + 170 * x / width, 40 + 170 * y / height, 200 - 80 * (x / width + y / height)]
    ).astype("u1")


def disc_scene(height=48, width=64):
    """A clean RGB picture: ramps and a disc."""
    y, x = np.mgrid[:height, :width]
    disc = np.hypot(y - height / 2, x - width / 2) < min(height, width) / 3
    return np.dstack([60 + 80 * x / width + 60 * disc, 70 + 60 * y / height + 50 * disc, 150 - 70 * disc])


def noisy(seed=0, sigma=12, shape=(48, 64)):
    clean = disc_scene(*shape)
    return (
        (clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)).round().clip(0, 255).astype("u1")
    )


def shaded_shapes(side=128, color=False, seed=0):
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
