"""Recorders, which simulate ways to capture a scene.

Each returns several shots that differ only in their noise, so the difference between shots defines the noise.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.random import Generator
from PIL import Image

from denoise_cli.noise.synthesis import Camera
from denoise_cli.noise.synthesis.camera import through_jpeg
from denoise_cli.noise.synthesis.demosaic import Demosaicker
from denoise_cli.pixels.blur import dilated
from denoise_cli.pixels.holes import fill_holes
from training.scenes import clouds, log_uniform, resized, softened

Shots = list[np.ndarray]


class Recorder(Protocol):
    def __call__(self, rng: Generator, scene: np.ndarray, count: int = 2) -> Shots: ...


def compressed(rng: Generator, shots: Shots, least_quality: int) -> Shots:
    quality, subsampling = int(rng.integers(least_quality, 100)), str(rng.choice(["4:2:0", "4:4:4"]))
    return [through_jpeg(shot.clip(0, 1), quality, subsampling) for shot in shots]


def stored(rng: Generator, shots: Shots) -> Shots:
    """Return the shots as floats, rounded to 8 bits or JPEG-compressed, chosen at random."""
    choice = rng.random()
    if choice < 0.12:
        return compressed(rng, shots, 70)
    return [np.rint(shot.clip(0, 1) * 255) / 255 for shot in shots] if choice < 0.65 else shots


def _edited(rng: Generator, scene: np.ndarray) -> np.ndarray:
    if rng.random() < 0.3:
        scene = scene + rng.uniform(0.2, 1.5) * (scene - softened(scene, rng.uniform(0.6, 1.5)))
    if rng.random() < 0.3:
        scene = scene.mean() + (scene - scene.mean()) * rng.uniform(0.5, 1.8)
    return scene


def clean(rng: Generator, scene: np.ndarray, count: int = 2) -> Shots:
    scene = _edited(rng, scene)
    return count * (compressed(rng, [scene], 55) if rng.random() < 0.3 else stored(rng, [scene]))


def nearly_clean(rng: Generator, scene: np.ndarray, count: int = 2) -> Shots:
    """Add a trace of noise, as most real pictures have. It must not make their texture count as noise."""
    scene, sigma = _edited(rng, scene), log_uniform(rng, 0.7, 3.5) / 255
    width, shared = rng.choice([0, rng.uniform(0.4, 0.9)]), rng.choice([0, 2])

    def shot() -> np.ndarray:
        field = rng.standard_normal(scene.shape, np.float32)
        field = softened(field + shared * rng.standard_normal((*scene.shape[:2], 1), np.float32), width)
        return scene + sigma * field / field.std()

    return stored(rng, [shot() for _ in range(count)])


def white(rng: Generator, scene: np.ndarray, count: int = 2) -> Shots:
    channels = scene.shape[2]
    sigma = (
        log_uniform(rng, 1.5, 70)
        / 255
        * np.exp(rng.choice([0, 0, 0, 0.4, 0.4, 1]) * rng.normal(size=channels))
    )
    sigma = np.minimum(sigma, 0.4)
    sigma *= rng.choice([1] * 9 + [0.15])
    shape = (*scene.shape[:2], 1 if rng.random() < 0.08 else channels)
    return stored(rng, [scene + sigma * rng.standard_normal(shape, np.float32) for _ in range(count)])


def photons(rng: Generator, scene: np.ndarray, count: int = 2) -> Shots:
    """Simulate photon counting by a detector that may add read noise, gain noise and blur."""
    peak, read = log_uniform(rng, 0.4, 2000), rng.choice([0, 0.1, 0.5, 2])
    excess, blur = rng.choice([0, 0, 0.3, 1]), rng.choice([0, 0, 0, 0, rng.uniform(0.35, 1.1)])
    black = rng.uniform(-0.01, 0.06)
    # The channels may show different dyes, each with its own scene and photon count.
    if scene.shape[2] > 1 and rng.random() < 0.5:
        scene = np.dstack([np.rot90(scene[..., at], at) * log_uniform(rng, 0.05, 1) for at in range(3)])

    def shot() -> np.ndarray:
        counts = rng.poisson(scene * peak).astype(float)
        counts = rng.gamma(counts / excess, excess) if excess else counts
        return softened(((counts + rng.normal(0, read, scene.shape)) / peak).astype(np.float32), blur) + black

    return stored(rng, [shot() for _ in range(count)])


def _random_demosaicker(rng: Generator) -> Demosaicker:
    if rng.random() < 0.35:
        return Demosaicker(0, gradient_gain=rng.uniform(0.3, 0.8))
    return Demosaicker(float(np.clip(rng.uniform(-0.3, 2), 0, 1)), follows_edges=rng.random() < 0.6)


def random_camera(rng: Generator) -> Camera:
    crosstalk = (
        -rng.uniform(0.1, 1.3) * rng.uniform(0.3, 1, (3, 3)) * [[0, 1, 0.2], [0.3, 0, 0.5], [0.1, 0.8, 0]]
    )
    plain = Camera(
        photons=log_uniform(rng, 15, 5000),
        read_noise=log_uniform(rng, 0.5, 4),
        white_balance=(rng.uniform(1.2, 2.5), 1.0, rng.uniform(1.2, 2.6)),
        color_matrix=crosstalk + np.diag(1 - crosstalk.sum(axis=1)),
        clips_raw=rng.random() < 0.5,
        balances_raw=rng.random() < 0.6,
        demosaicker=_random_demosaicker(rng),
    )
    if rng.random() < 0.3:
        return plain
    return replace(
        plain,
        photons=log_uniform(rng, 60, 4000),
        chroma_blur=rng.choice([0, 1, 1, 1]) * log_uniform(rng, 0.7, 6),
        smoothing=rng.choice([0, 1, 1]) * rng.uniform(0.3, 1),
        smoothing_width=log_uniform(rng, 0.7, 3),
        sharpening=rng.choice([0, 1, 1]) * rng.uniform(0.2, 1.5),
        sharpening_width=rng.uniform(0.7, 1.8),
    )


def camera(rng: Generator, scene: np.ndarray, count: int = 2) -> Shots:
    side, device = len(scene), random_camera(rng)
    zoom = log_uniform(rng, 0.65, 2) if rng.random() < 0.15 else 1
    scene = scene if zoom == 1 else resized(scene, round(side / zoom)).clip(0, 1)
    in_colour = np.repeat(scene, 3 // scene.shape[2], axis=2).astype(np.float32)
    shots = [device.shoot(in_colour, rng) for _ in range(count)]
    if scene.shape[2] == 1:
        shots = [shot @ np.array([[0.3], [0.59], [0.11]], np.float32) for shot in shots]
    if zoom != 1:
        shots = [resized(shot, side, Image.Resampling.LANCZOS) for shot in shots]
    is_processed = device.chroma_blur or device.smoothing or device.sharpening
    if is_processed and rng.random() < 0.5:
        width = rng.uniform(0.4, 0.8)
        shots = [softened(shot, width) for shot in shots]
    if rng.random() < (0.75 if is_processed else 0.15):
        shots = compressed(rng, shots, int(rng.choice([70, 88, 94])))
        # Crops and edited pictures are often compressed again.
        return compressed(rng, [shot[3:, 5:] for shot in shots], 90) if rng.random() < 0.2 else shots
    return [np.rint(shot.clip(0, 1) * 255) / 255 for shot in shots]


def _side_of_an_edge(rng: Generator, height: int, width: int) -> np.ndarray:
    """Return a (height, width, 1) field that changes sign at a random line or winding outline.

    Its magnitude grows with the distance from that edge.
    """
    if rng.random() < 0.4:
        outline = clouds(rng, max(height, width), int(rng.integers(2, 6)))[:height, :width]
        return (outline + rng.uniform(-0.5, 0.5)) / 2
    down, across = np.indices((height, width, 1))[:2] / height - rng.uniform(0.2, 0.8, (2, 1, 1, 1))
    angle = rng.uniform(0, 2 * np.pi) if rng.random() < 0.4 else rng.integers(4) * np.pi / 2
    return down * np.cos(angle) + across * np.sin(angle)


def _as_holes(shots: Shots, known: np.ndarray) -> Shots:
    """Fill the pixels outside the (H, W) mask `known`, as `Canvas` does. All shots get the same fill."""
    filled = np.moveaxis(shots[0], 2, 0).astype(np.float32, "C")
    for plane in filled:
        fill_holes(plane, known)
    return [np.where(known[..., None], shot, np.moveaxis(filled, 0, 2)) for shot in shots]


def with_background(rng: Generator, shots: Shots) -> Shots:
    """Occasionally replace part of the frame with a background that is constant or is missing data.

    Areas of solid black are sometimes treated as missing data too.
    """
    black = dilated(~dilated(np.asarray(shots[0].any(axis=2)), 2), 2)
    if black.any() and rng.random() < 0.4:
        return _as_holes(shots, ~black)
    if rng.random() > 0.07:
        return shots
    inside = _side_of_an_edge(rng, *shots[0].shape[:2]) > 0
    if rng.random() < 0.4:
        return _as_holes(shots, inside[..., 0])
    fill = rng.choice([0, 0, 1, 0.5])
    return [np.where(inside, shot, fill) for shot in shots]


def unevenly(rng: Generator, shots: Shots, scene: np.ndarray) -> Shots:
    """Rescale the noise so that it varies smoothly across the frame, or drops at an edge."""
    height, width = shots[0].shape[:2]
    scene, along, choice = scene[-height:, -width:], _side_of_an_edge(rng, height, width), rng.random()
    if choice < 0.4:
        gain = np.where(along > 0, 1, rng.choice([0, 0, 0.3]))
    elif choice < 0.75:
        gain = (1 + rng.uniform(0.3, 2) * along).clip(0.05)
    else:
        gain = np.exp(0.4 * clouds(rng, len(scene) + 8, 3)[:height, :width])
    return [scene + gain * (shot - scene) for shot in shots]
