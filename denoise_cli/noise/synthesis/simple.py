"""Gaussian noise, photon noise and impulses."""

from collections.abc import Sequence

import numpy as np

from denoise_cli.arguments import ArgumentError, check_number, parse_sigma
from denoise_cli.pixels.canvas import full_range

MOST_PHOTONS = 1e18  # NumPy's Poisson sampler refuses a larger mean


def sigma_values(text: str, image: np.ndarray, white: float | None = None) -> list[float]:
    """Convert `20`, `40,20,30` or `8%` to sigmas in the image's own values."""
    whole = white or full_range(image.dtype)
    return [number * whole / 100 if is_share else number for number, is_share in parse_sigma(text)]


def add_gaussian_noise(
    image: np.ndarray, rng: np.random.Generator, sigma: float | Sequence[float]
) -> np.ndarray:
    """Add white Gaussian noise. `sigma` is in the image's own values: one number, or one per channel."""
    levels = np.atleast_1d(np.asarray(sigma, float))
    for level in levels.tolist():
        check_number("sigma", level)
    channels = np.atleast_3d(image).shape[2]
    if len(levels) not in (1, channels):
        raise ArgumentError(f"sigma has {len(levels)} values, but the image has {channels} channel(s)")
    noise = rng.standard_normal(image.shape, np.float32)
    return in_type_of(image, image + noise * levels.astype(np.float32))


def add_photon_noise(
    image: np.ndarray, rng: np.random.Generator, photons: float = 100.0, *, white: float | None = None
) -> np.ndarray:
    """Count photons (Poisson noise), `photons` of them on average at `white`. Values below 0 are kept."""
    check_number("photons", photons, positive=True)
    gain = white_level(image, white) / photons
    lit = np.isfinite(image) & (image > 0)
    counts = rng.poisson(np.minimum(np.where(lit, image, 0).astype(float) / gain, MOST_PHOTONS))
    return in_type_of(image, np.where(lit, counts * gain, image))


def add_random_impulses(
    image: np.ndarray, rng: np.random.Generator, share: float = 0.1, *, white: float | None = None
) -> np.ndarray:
    """Replace a `share` of the samples, independently by channel, with uniform values from 0 to `white`."""
    hit, top = _hit(image, rng, share), white_level(image, white)
    uniform = rng.random(np.count_nonzero(hit))
    return _replaced(image, hit, uniform * top if image.dtype.kind == "f" else np.floor(uniform * (top + 1)))


def add_salt_and_pepper(
    image: np.ndarray, rng: np.random.Generator, share: float = 0.1, *, white: float | None = None
) -> np.ndarray:
    """Replace a `share` of the samples, independently by channel, with 0 or `white` at equal odds."""
    hit = _hit(image, rng, share)
    return _replaced(image, hit, rng.integers(0, 2, np.count_nonzero(hit)) * white_level(image, white))


def white_level(image: np.ndarray, white: float | None) -> float:
    check_number("white", white, positive=True)
    return float(white or (np.iinfo(image.dtype).max if image.dtype.kind in "iu" else 1))


def _hit(image: np.ndarray, rng: np.random.Generator, share: float) -> np.ndarray:
    if not 0 <= share <= 1:
        raise ArgumentError(f"share must be from 0 to 1, not {share!r}")
    return (rng.random(image.shape) < share) & np.isfinite(image)


def _replaced(image: np.ndarray, hit: np.ndarray, values: np.ndarray) -> np.ndarray:
    noisy = image.copy()
    noisy[hit] = in_type_of(image, values)
    return noisy


def in_type_of(image: np.ndarray, values: np.ndarray) -> np.ndarray:
    if image.dtype.kind == "b":
        return values > 0.5
    if image.dtype.kind in "iu":
        low, high = np.iinfo(image.dtype).min, np.iinfo(image.dtype).max
        # The top of a 64-bit type rounds up as a float, and would wrap around.
        values = np.rint(values).clip(low, high if high < 2**53 else high - 2047)
    return values.astype(image.dtype)
