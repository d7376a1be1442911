"""The tests' pictures: photographs that ship with scikit-image, drawn scenes, and noise to put on them."""

from functools import partial

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve
from skimage import data, transform

WORDS = "Minimising liability; i.e. 1,284.50 is due in March."


def photograph(name):
    return getattr(data, name)()


def portrait(side=192):
    return data.astronaut()[20 : 20 + side, 130 : 130 + side].copy()


def grey(side=128):
    return data.camera()[60 : 60 + side, 170 : 170 + side].copy()


def ramps(height=32, width=48):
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


def smooth_field(width, shape=(192, 192), rng=0):
    """Blurred noise with a deviation of 1. `rng` is a generator or a seed."""
    field = gaussian_filter(np.random.default_rng(rng).normal(size=shape), width)
    return field / field.std()


def shaded_shapes(side=128, color=False, seed=0):
    """Smooth shading, sharp edges and fine grain, between 30 and 225."""
    field = partial(smooth_field, shape=(side, side), rng=np.random.default_rng(seed))
    grey = 100 + 20 * field(10) + 60 * gaussian_filter(1.0 * (field(6) > 0), 0.7) + 2 * field(1)
    image = np.dstack([grey + 10 * field(12) for _ in range(3)]) if color else grey
    return image.clip(30, 225).round().astype("u1")


def type_set(size, shape=(240, 320), margin=0, words=WORDS, smooth=True):
    """Black text on white, in a font that the noise network was not shown."""
    sheet, rng = Image.new("L", shape[::-1], 255), np.random.default_rng(size)
    draw = ImageDraw.Draw(sheet)
    draw.fontmode = "L" if smooth else "1"
    for top in range(margin, shape[0] - margin - size, round(1.35 * size)):
        line = " ".join(rng.choice(words.split(), 20))
        draw.text((margin, top), line, 0, ImageFont.load_default(size))
    return np.array(sheet)


def screenshot():
    sheet = Image.fromarray(type_set(12)).convert("RGB")
    ImageDraw.Draw(sheet).rectangle((150, 40, 300, 200), "navy", "orange")
    sheet.paste(Image.fromarray(photograph("colorwheel")).resize((100, 100)), (170, 70))
    return np.asarray(sheet)


def chequerboard(square, side=192):
    return 60 + 120 * ((np.indices((side, side)) // square).sum(axis=0) % 2)


def bricks(height, width, side=192):
    down, across = np.indices((side, side))
    course = down // height
    across += course % 2 * width // 2
    shade = np.random.default_rng(0).normal(0, 10, (40, 40))[course, across // width]
    return gaussian_filter(np.where((down % height < 2) | (across % width < 2), 190, 110 + shade), 0.6)


def mosaic_of(colour):
    """As a sensor with an RGGB filter sees it."""
    sites = colour[..., 1].astype(float)
    sites[::2, ::2], sites[1::2, 1::2] = 0.5 * colour[::2, ::2, 0], 0.6 * colour[1::2, 1::2, 2]
    return sites


def star_field(width, peaks, side=256):
    """A sky of 0 with a star of each peak, and the stars' places."""
    rng, sky = np.random.default_rng(0), np.zeros((side, side))
    grid = np.mgrid[20 : side - 10 : 36, 20 : side - 10 : 36].reshape(2, -1)[:, : len(peaks)]
    places = tuple(grid + rng.integers(-8, 9, grid.shape))
    sky[places] = peaks
    peak_of_one = gaussian_filter(np.pad([[1.0]], 20), width).max()
    return gaussian_filter(sky, width) / peak_of_one, places


def sky(width=1.0, seed=0):
    """A 16-bit frame with photon noise, and the light of its 25 stars."""
    rng = np.random.default_rng(seed)
    light = np.zeros((200, 200))
    y, x = np.indices(light.shape)
    for top, left in (np.indices((5, 5)).reshape(2, -1).T * 40 + 20) + rng.random((25, 2)):
        light += rng.uniform(500, 40000) * np.exp(-((y - top) ** 2 + (x - left) ** 2) / (2 * width**2))
    return rng.poisson(light + 1000).astype("u2"), light


def random_samples(*shape, dtype="u1", top=None, seed=0):
    rng = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return rng.normal(100, 30, shape).astype(dtype)
    limits = np.iinfo(dtype)
    samples = rng.integers(limits.min, top or limits.max, shape, np.dtype(dtype).name, endpoint=True)
    return samples.astype(dtype)


def as_bytes(image):
    return image.round().clip(0, 255).astype("u1")


def gaussian(clean, sigma, seed=0):
    return (clean + np.random.default_rng(seed).normal(size=clean.shape) * np.asarray(sigma)).astype("f4")


def streaks(kernel, shape, seed=0):
    """White noise through a kernel, with a deviation of 1."""
    white = np.random.default_rng(seed).normal(size=np.add(shape, kernel.shape) - 1)
    return fftconvolve(white, kernel / np.linalg.norm(kernel), "valid")


def speckle(widths, shape, seed=0):
    """Of one look, in decibels from its mean."""
    rng = np.random.default_rng(seed)
    decibels = 10 * np.log10(smooth_field(widths, shape, rng) ** 2 + smooth_field(widths, shape, rng) ** 2)
    return decibels - decibels.mean()


def soft_scene(side=256):
    """Enlarged, as film and microscopes show things, with a blank box of 64 pixels at its top left."""
    scene = transform.resize(grey(side // 2) * 0.6 + 50, (side, side), order=3)
    scene[:72, :72] = 120
    return gaussian_filter(scene, 1)


def low_dose_slice(side=256):
    """Back-projected from noisy projections, as Hounsfield units + 1024; and the same without the noise."""
    head = transform.resize(data.shepp_logan_phantom(), (side, side), anti_aliasing=True)
    tissue = gaussian_filter(np.interp(head, (0, 0.1, 0.2, 0.4, 1), (24, 950, 1060, 1160, 2200)), 0.8)
    angles = np.linspace(0, 180, side, endpoint=False)
    noise = transform.iradon(np.random.default_rng(0).normal(size=(side, side)), angles, filter_name="hann")
    return (tissue + 25 * noise / noise[noise != 0].std()).clip(0).round().astype("u2"), tissue


def noisy(seed=0, sigma=12, shape=(48, 64)):
    return as_bytes(gaussian(disc_scene(*shape), sigma, seed))


def struck(clean, share, values=range(256), whole_pixels=False):
    rng = np.random.default_rng(1)
    hit = rng.random((*clean.shape[:2], 1) if whole_pixels else clean.shape) < share
    return np.where(hit, rng.choice(values, clean.shape), clean).astype(clean.dtype)


def specked(page, share):
    return page ^ (np.random.default_rng(0).random(page.shape) < share)


def path_traced(samples=4, side=160, fireflies=0.002, seed=0):
    """A textured wall with a shadow and a lamp: noisy light, the true light, and the albedo.

    Each sample finds the light or misses it, and a rare one finds 200 times as much.
    """
    rng, (down, across) = np.random.default_rng(seed), np.indices((side, side)) / side
    albedo = (portrait(side) / 255) ** 2.2 * 0.8 + 0.05
    chance = 0.6 - 0.45 * gaussian_filter(1.0 * (np.hypot(down - 0.6, across - 0.5) < 0.2), 4)
    hits = rng.binomial(samples, chance) + 200 * rng.binomial(samples, fireflies / samples, chance.shape)
    shading = (0.3 + across)[..., None] * albedo
    noisy, truth = (
        shading * each[..., None] for each in (hits / samples, chance + 200 * fireflies / samples)
    )
    noisy[10:16, 20:50] = truth[10:16, 20:50] = 20
    return noisy.astype("f4"), truth, albedo.astype("f4")


def displayed(light):
    return 255 * light.clip(0, 1) ** (1 / 2.2)


def with_wave(scene, frequency, height=12, drift=0):
    """`drift` is the deviation of the phase, which changes slowly over the frame."""
    phases = 2 * np.pi * np.tensordot(frequency, np.indices(scene.shape[:2]), 1)
    wave = height * np.cos(phases + drift * smooth_field(40, scene.shape[:2]))
    return as_bytes(gaussian(scene + (wave if scene.ndim == 2 else wave[..., None]), 4))


def halftone_scan(scene, period, degrees):
    """One ink's dots, drawn at three times the size and then scanned; and the scene through that scanner."""
    fine = np.kron(gaussian_filter(scene.astype(float), 0.5), np.ones((3, 3)))
    turned = np.tensordot([1, 1j], np.indices(fine.shape), 1) * np.exp(1j * np.radians(degrees))
    spots = np.cos(2 * np.pi * turned.real / (3 * period)) + np.cos(2 * np.pi * turned.imag / (3 * period))
    dots = 255.0 * (fine > 255 * spots.argsort(axis=None).argsort().reshape(fine.shape) / fine.size)
    scan, truth = (25 + 0.8 * gaussian_filter(each, 2.2)[1::3, 1::3] for each in (dots, fine))
    return as_bytes(gaussian(scan, 3)), truth


def magnitude_image(sigma=40, side=256):
    """An MR scanner's, of a phantom from 0 to 1000; and the phantom."""
    truth = gaussian_filter(transform.resize(data.shepp_logan_phantom(), (side, side)), 0.7) * 1000
    real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, side, side))
    return np.hypot(truth + real, imaginary).round().astype("u2"), truth
