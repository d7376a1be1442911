"""Seeded noise for tests and benchmarks.

Each function takes an (H, W) or (H, W, C) array and a `numpy.random.Generator`, and returns a new array of
the same shape and type: integers are rounded and clipped, floats are not clipped. `white` is the value of
full brightness; by default an integer type's largest value, and 1 for floats.
"""

import io
from collections.abc import Sequence

import numpy as np

from denoise_cli.arguments import ArgumentError, check_count, check_number, parse_sigma
from denoise_cli.pixels.canvas import full_range

# Typical of a daylight shot: green needs the least gain, so red and blue come out noisier.
_WHITE_BALANCE = np.array([2.0, 1.0, 1.7], np.float32)
_BAYER_RGGB = np.array([[0, 1], [1, 2]])
_MOST_PHOTONS = 1e18  # NumPy's Poisson sampler refuses a larger mean


def sigma_values(text: str, image: np.ndarray, white: float | None = None) -> list[float]:
    """`20`, `40,20,30` or `8%` in the image's own values."""
    whole = white or full_range(image.dtype)
    return [number * whole / 100 if is_share else number for number, is_share in parse_sigma(text)]


def add_gaussian_noise(
    image: np.ndarray, rng: np.random.Generator, sigma: float | Sequence[float]
) -> np.ndarray:
    """Add white noise of deviation `sigma`, in the image's own values: one number, or one a channel."""
    levels = np.atleast_1d(np.asarray(sigma, float))
    for level in levels.tolist():
        check_number("sigma", level)
    channels = np.atleast_3d(image).shape[2]
    if len(levels) not in (1, channels):
        raise ArgumentError(f"sigma has {len(levels)} values, but the image has {channels} channel(s)")
    noise = rng.standard_normal(image.shape, np.float32)
    return _like(image, image + noise * levels.astype(np.float32))


def add_photon_noise(
    image: np.ndarray, rng: np.random.Generator, photons: float = 100.0, *, white: float | None = None
) -> np.ndarray:
    """Count photons (Poisson noise), `photons` of them on average at `white`. Values below 0 are kept."""
    check_number("photons", photons, positive=True)
    gain = _white(image, white) / photons
    lit = np.isfinite(image) & (image > 0)
    counts = rng.poisson(np.minimum(np.where(lit, image, 0).astype(float) / gain, _MOST_PHOTONS))
    return _like(image, np.where(lit, counts * gain, image))


def add_random_impulses(
    image: np.ndarray, rng: np.random.Generator, share: float = 0.1, *, white: float | None = None
) -> np.ndarray:
    """Replace a `share` of the samples, each channel apart, by uniform values from 0 to `white`."""
    hit, top = _hit(image, rng, share), _white(image, white)
    uniform = rng.random(np.count_nonzero(hit))
    return _replaced(image, hit, uniform * top if image.dtype.kind == "f" else np.floor(uniform * (top + 1)))


def add_salt_and_pepper(
    image: np.ndarray, rng: np.random.Generator, share: float = 0.1, *, white: float | None = None
) -> np.ndarray:
    """Replace a `share` of the samples, each channel apart, by 0 or `white` with equal odds."""
    hit = _hit(image, rng, share)
    return _replaced(image, hit, rng.integers(0, 2, np.count_nonzero(hit)) * _white(image, white))


def add_camera_noise(
    image: np.ndarray,
    rng: np.random.Generator,
    photons: float = 500.0,
    *,
    read_noise: float = 2.0,
    jpeg_quality: int | None = None,
    white: float | None = None,
) -> np.ndarray:
    """Photograph an sRGB image again, with a sensor that counts `photons` at white.

    The steps: inverse gamma, inverse white balance, a Bayer mosaic, photon noise and Gaussian `read_noise`
    (in photons), demosaicking, white balance, gamma, and JPEG if `jpeg_quality` is given. Only the noise is
    demosaicked, which a linear filter allows, so the input stays the exact truth: it is not blurred.
    An image that is not RGB is taken by a sensor with no colour filters.
    """
    check_number("photons", photons, positive=True)
    check_number("read_noise", read_noise)
    check_count("jpeg_quality", jpeg_quality, 1, 100)
    top = _white(image, white)
    light = _to_linear(np.nan_to_num(np.atleast_3d(image) / top).clip(0, 1).astype(np.float32))
    height, width, channels = light.shape
    if channels == 3 and min(height, width) > 1:
        colours = _BAYER_RGGB[np.ix_(np.arange(height) % 2, np.arange(width) % 2)]
        mosaic = np.take_along_axis(light / _WHITE_BALANCE, colours[..., None], axis=2)[..., 0]
        noise = _demosaic(_sensor_noise(mosaic, rng, photons, read_noise), colours) * _WHITE_BALANCE
    else:
        noise = _sensor_noise(light, rng, photons, read_noise)
    shot = _to_srgb((light + noise).clip(0, 1))
    if jpeg_quality is not None:
        shot = _through_jpeg(shot, jpeg_quality)
    return _like(image, np.where(np.isfinite(image), shot.reshape(image.shape) * top, image))


def _sensor_noise(light: np.ndarray, rng: np.random.Generator, photons: float, read: float) -> np.ndarray:
    mean = np.minimum(light.astype(float) * photons, _MOST_PHOTONS)
    return ((rng.poisson(mean) - mean + rng.normal(0, read, light.shape)) / photons).astype(np.float32)


def _demosaic(mosaic: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """Green by bilinear interpolation; red and blue by that of their difference from green."""

    def spread(values: np.ndarray, colour: int) -> np.ndarray:
        sampled = colours == colour
        return np.where(sampled, values, _blur(values * sampled) / _blur(sampled.astype(np.float32)))

    green = spread(mosaic, 1)
    return np.dstack([green + spread(mosaic - green, 0), green, green + spread(mosaic - green, 2)])


def _blur(plane: np.ndarray) -> np.ndarray:
    padded = np.pad(plane, 1)
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]


def _to_linear(encoded: np.ndarray) -> np.ndarray:
    return np.where(encoded <= 0.04045, encoded / 12.92, ((encoded + 0.055) / 1.055) ** 2.4)


def _to_srgb(light: np.ndarray) -> np.ndarray:
    return np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)


def _through_jpeg(shot: np.ndarray, quality: int) -> np.ndarray:
    from PIL import Image

    if shot.shape[2] not in (1, 3):
        raise ArgumentError(f"jpeg_quality needs a grey or RGB image, not {shot.shape[2]} channels")
    levels, encoded = np.rint(shot * 255).astype(np.uint8), io.BytesIO()
    Image.fromarray(levels if shot.shape[2] == 3 else levels[..., 0]).save(encoded, "JPEG", quality=quality)
    return np.atleast_3d(np.asarray(Image.open(encoded), np.float32)) / 255


def _white(image: np.ndarray, white: float | None) -> float:
    check_number("white", white, positive=True)
    return float(white or (np.iinfo(image.dtype).max if image.dtype.kind in "iu" else 1))


def _hit(image: np.ndarray, rng: np.random.Generator, share: float) -> np.ndarray:
    if not 0 <= share <= 1:
        raise ArgumentError(f"share must be from 0 to 1, not {share!r}")
    return (rng.random(image.shape) < share) & np.isfinite(image)


def _replaced(image: np.ndarray, hit: np.ndarray, values: np.ndarray) -> np.ndarray:
    noisy = image.copy()
    noisy[hit] = _like(image, values)
    return noisy


def _like(image: np.ndarray, values: np.ndarray) -> np.ndarray:
    if image.dtype.kind == "b":
        return values > 0.5
    if image.dtype.kind in "iu":
        low, high = np.iinfo(image.dtype).min, np.iinfo(image.dtype).max
        # The top of a 64-bit type rounds up as a float, and would wrap around.
        values = np.rint(values).clip(low, high if high < 2**53 else high - 2047)
    return values.astype(image.dtype)
