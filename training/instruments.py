"""Recorders for fields other than photography: film, scanners, tomography, radar, ultrasound and renders."""

import numpy as np
from numpy.random import Generator

from training.scenes import clouds, log_uniform, softened
from training.shots import Shots, compressed, stored


def _frequencies(rng: Generator, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies of a real FFT along and across a random direction, which is often an axis."""
    angle = rng.uniform(0, np.pi) if rng.random() < 0.5 else rng.integers(2) * np.pi / 2
    down, across = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)
    return down * np.cos(angle) + across * np.sin(angle), across * np.cos(angle) - down * np.sin(angle)


def _noise_field(rng: Generator, response: np.ndarray, channels: int = 1, shared: float = 0) -> np.ndarray:
    """Return (side, side, channels) Gaussian noise of unit variance, filtered by this response."""
    side = len(response)
    white = rng.standard_normal((channels, side, side), np.float32)
    if channels > 1:
        white += shared * rng.standard_normal((side, side), np.float32)
    field = np.fft.irfft2(np.fft.rfft2(white) * response.astype(np.float32), (side, side))
    return np.moveaxis(field / field.std(), 0, 2)


def _gaussian(frequency: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-2 * (np.pi * width * frequency) ** 2)


def _with_filtered_noise(
    rng: Generator, scene: np.ndarray, response: np.ndarray, white: float, count: int
) -> Shots:
    """Return shots with both filtered and white noise.

    `white` is the standard deviation of the white noise, relative to that of the filtered noise.
    """
    follows_light = ((0.1 + scene) / (0.1 + scene.mean())) ** 0.5
    peaks_in_midtones = np.sqrt(0.05 + 4 * scene * (1 - scene))
    sigma = log_uniform(rng, 2, 28) / 255 * (1, 1, follows_light, peaks_in_midtones)[rng.integers(4)]
    shared = rng.choice([0, 1, 3, 30])

    def shot() -> np.ndarray:
        fine = white * rng.standard_normal(scene.shape, np.float32)
        return scene + sigma * (_noise_field(rng, response, scene.shape[2], shared) + fine) / np.hypot(
            1, white
        )

    return stored(rng, [shot() for _ in range(count)])


def grain(rng: Generator, scene: np.ndarray, count: int = 2) -> Shots:
    """Simulate the grain of film, or of an enlarged or sharpened picture. The scene is blurred with it."""
    width, (along, across) = log_uniform(rng, 0.4, 3), _frequencies(rng, len(scene))
    radius = np.hypot(along, across * (log_uniform(rng, 0.5, 1) if rng.random() < 0.2 else 1))
    resampled = 1 / (1 + (np.maximum(np.abs(along), np.abs(across)) * 4 * width) ** 6)
    clumped = (1 + (5 * width * radius) ** 2) ** -rng.uniform(1, 2)
    response = (_gaussian(radius, width), _gaussian(radius, width), resampled, clumped)[rng.integers(4)]
    if rng.random() < 0.25:
        response = response * (1 + rng.uniform(0.5, 3) * (1 - _gaussian(radius, 1.5 * width)))
    scene = softened(scene, width * rng.uniform(0.3, 1.1)).clip(0, 1)
    return _with_filtered_noise(
        rng, scene, response, rng.choice([0, 1, 1]) * log_uniform(rng, 0.02, 0.6), count
    )


def streaks(rng: Generator, scene: np.ndarray, count: int = 2) -> Shots:
    """Simulate noise smeared in one direction, by a slow amplifier or by drift between stacked frames."""
    length, (along, across) = log_uniform(rng, 1.8, 28), _frequencies(rng, len(scene))
    lagging = 1 / np.hypot(1, np.sin(np.pi * along) * length)
    smear = (np.sinc(along * length), _gaussian(along, length / 3.5), lagging)[rng.integers(3)]
    response = smear * _gaussian(across, rng.choice([0, 0, rng.uniform(0.2, 0.8)]))
    if rng.random() < 0.15:  # Simulate a drift of whole pixels along a diagonal.
        side, steps = len(scene), np.arange(max(round(length / 1.4), 2))
        line = np.zeros((side, side))
        line[steps, steps] = 1
        response = np.abs(np.fft.rfft2(line))
    return _with_filtered_noise(
        rng, scene, response, rng.choice([0, 1, 1]) * log_uniform(rng, 0.15, 1.8), count
    )


def tomography(rng: Generator, scene: np.ndarray, count: int = 2) -> Shots:
    """Simulate filtered back-projection of a grey scene.

    By the Fourier slice theorem, each projection's white noise falls on one line through the spectrum. The
    resulting power is the frequency times the squared window. Rays that cross more matter are noisier, so the
    noise varies with direction and position.
    """
    side, cutoff, sharpness = len(scene), log_uniform(rng, 0.14, 0.5), rng.uniform(2, 5)

    def response() -> np.ndarray:
        along, across = _frequencies(rng, side)
        radius, angle = np.hypot(along, across), np.arctan2(along, across)
        by_angle = np.exp(rng.uniform(0, 1.1) * np.cos(2 * angle))
        by_angle += rng.choice([0, 0, 3]) * np.exp(-((np.cos(angle) / rng.uniform(0.05, 0.3)) ** 2))
        ramp = np.sqrt(radius + rng.uniform(0.003, 0.05))
        return ramp * by_angle * (np.exp(-((radius / cutoff) ** sharpness)) + rng.uniform(0, 0.03))

    responses, blend = (response(), response()), np.pi / 4 * (1 + np.tanh(clouds(rng, side, 2)))
    sigma = log_uniform(rng, 6, 80) / 2500 * np.exp(0.2 * clouds(rng, side, 3))
    sigma = sigma * (1 + rng.uniform(0, 1.5) * (softened(scene, 4) - 0.4))

    def shot() -> np.ndarray:
        noise = np.cos(blend) * _noise_field(rng, responses[0]) + np.sin(blend) * _noise_field(
            rng, responses[1]
        )
        return np.rint(2500 * (scene + sigma * noise)).clip(-24) / 2500

    shots = [shot() for _ in range(count)]
    if rng.random() < 0.5:
        return shots
    width, centre = log_uniform(rng, 200, 1200) / 2500, np.median(scene[scene >= scene.mean() - 1e-3])
    centre += rng.normal(0, width / 8)
    windowed = [np.rint(255 * ((each - centre) / width + 0.5).clip(0, 1)) / 255 for each in shots]
    return compressed(rng, windowed, 75) if rng.random() < 0.15 else windowed


def _speckled(rng: Generator, response: np.ndarray, looks: int) -> np.ndarray:
    """Return the mean intensity of `looks` random waves, which has a mean of 1."""
    return np.mean(_noise_field(rng, response, 2 * looks) ** 2, axis=2, keepdims=True)


def radar(rng: Generator, scene: np.ndarray, count: int = 2) -> Shots:
    """Simulate fine speckle on a grey scene, as intensity, as amplitude, or in decibels as in OCT."""
    (along, across), looks = _frequencies(rng, len(scene)), rng.choice([1, 1, 1, 2, 4, 8])
    width = rng.uniform(0.1, 1)
    response = _gaussian(along, width) * _gaussian(across, width * rng.choice([1, rng.uniform(1, 2)]))
    power, decades = rng.choice([0, 0, 0.25, 0.5, 0.5, 0.5, 1]), log_uniform(rng, 2, 8)
    scene, white = softened(scene, width * rng.uniform(0, 1)), rng.uniform(1, 3)

    def shot() -> np.ndarray:
        if power:
            return (scene + 0.02) * _speckled(rng, response, looks) ** power / (white * (scene.mean() + 0.2))
        return scene + np.log10(_speckled(rng, response, looks) + 1e-3) / decades

    return stored(rng, [shot() for _ in range(count)])


def ultrasound(rng: Generator, scene: np.ndarray, count: int = 2) -> Shots:
    """Simulate coarse speckle that is wider across the beam than along it, on a grey scene in decibels."""
    (along, across), looks = _frequencies(rng, len(scene)), rng.choice([1, 1, 1, 2, 3])
    width, decades = log_uniform(rng, 0.6, 2), log_uniform(rng, 3.5, 9)
    response = _gaussian(along, width) * _gaussian(across, min(width * rng.uniform(1, 3.5), 4.5))
    scene = softened(scene, width * rng.uniform(0, 1)) + rng.uniform(0, 0.25)
    echoes = (np.log10(_speckled(rng, response, looks) + 1e-4) / decades for _ in range(count))
    return stored(rng, [scene + each for each in echoes])


def render(rng: Generator, scene: np.ndarray, count: int = 2) -> Shots:
    """Simulate path tracing, whose noise is mostly shared by the channels, with occasional fireflies."""
    side, light, samples = len(scene), scene**2.2, log_uniform(rng, 1, 300)
    shape = samples * np.exp(rng.uniform(0, 1) * clouds(rng, side, int(rng.integers(2, 7))))
    tint, fireflies = rng.uniform(0.05, 0.5), rng.choice([0, 1]) * log_uniform(rng, 1e-4, 1e-2)
    blur, display = rng.choice([0, rng.uniform(0.35, 0.7)]), rng.choice([1, 1 / 2.2, 1 / 2.2])

    def shot() -> np.ndarray:
        paths = rng.gamma(shape, 1 / shape)
        paths += (rng.random(paths.shape) < fireflies) * rng.exponential(20 / samples**0.5, paths.shape)
        paths = paths * np.exp(tint / np.sqrt(shape) * rng.normal(size=scene.shape))
        return (light * softened(paths.astype(np.float32), blur)) ** display

    return stored(rng, [shot() for _ in range(count)])


def deep(rng: Generator, scene: np.ndarray, count: int = 2) -> Shots:
    """Simulate high-bit-depth data, with white noise far below the scene's slopes or with only rounding."""
    scene = softened(scene, log_uniform(rng, 1, 4))
    sigma, levels = log_uniform(rng, 2e-4, 5e-3), log_uniform(rng, 300, 1e5)
    sigma *= rng.random() < 0.6 and sigma * levels > 1
    return [
        np.rint(levels * (scene + sigma * rng.standard_normal(scene.shape))) / levels for _ in range(count)
    ]
