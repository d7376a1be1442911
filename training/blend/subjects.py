"""Simulated shots for the blend's examples, with extra detail that the engine mistakes for noise."""

import numpy as np
from numpy.random import Generator

from denoise_cli.pixels.blur import blurred
from training import shots
from training.recipes import RECIPES, choose, scene_for
from training.scenes import Photos, clouds, log_uniform, softened, text
from training.shots import Recorder, Shots
from training.textures import fabric, pattern

_SHOTS = 13  # One shot is denoised, and the mean of the others serves as the ground truth.
# The rarer kinds of noise are drawn more often than for the noise network, because the engine makes many
# different errors on them.
_ODDS = {recorder: max(recipe.share, 3.5) for recorder, recipe in RECIPES.items()} | {
    shots.clean: 16,
    shots.nearly_clean: 6,
    shots.camera: 36,
    shots.white: 16,
    shots.photons: 8,
}
# Only these recorders, and the images of points, are given outliers.
_SENSORS: dict[Recorder, float] = {shots.white: 1, shots.photons: 1, shots.camera: 1}
# `_POINTS` is the fraction of the shots that show stars or spots.
# `_FINE_TEXTURES` is the fraction of the others that show fabric, a pattern or text.
# `_OUTLIERS` is the probability that an eligible shot is given outliers.
_POINTS, _FINE_TEXTURES, _OUTLIERS = 0.12, 0.06, 0.1
_SHARP_POINTS = 0.3  # This fraction of the images of points has very narrow points.


def _profiles(rng: Generator, side: int, count: int, width: float) -> np.ndarray:
    """Return the vertical and horizontal profiles, (2, count, side), of randomly placed Gaussian spots."""
    places = rng.uniform(0, side, (2, count))
    places = places.round() if rng.random() < 0.4 or width < 0.5 else places
    return np.exp(-(((np.arange(side) - places[..., None]) / width) ** 2) / 2)


def _points(rng: Generator, side: int, is_sharp: bool) -> Shots:
    """Return shots of stars or fluorescent spots, which range from hidden in the noise to far above it."""
    count, width = round(log_uniform(rng, 8, 300)), log_uniform(rng, *(0.25, 0.6) if is_sharp else (0.5, 2))
    channels = 1 if rng.random() < 0.75 else 3
    background = log_uniform(rng, 3, 2000) * np.exp(rng.choice([0, 0, 0.1, 0.4]) * clouds(rng, side, 4))
    peaks = log_uniform(rng, *(4, 20) if is_sharp else (1.2, 8)) * rng.random(count) ** -rng.choice(
        [0.15, 0.6, 1.2]
    )  # The peaks are in sigmas.
    down, across = _profiles(rng, side, count, width)
    colours = peaks.clip(0, 300)[:, None] * rng.uniform(0.7, 1.3, (count, channels))
    light = background + np.sqrt(background) * np.dstack(
        [down.T @ (each[:, None] * across) for each in colours.T]
    )
    if rng.random() < 0.5:
        return [rng.poisson(light).astype(np.float32) for _ in range(_SHOTS)]
    blur = rng.choice([0, 0, 0, rng.uniform(0.35, 0.7)])
    fields = (softened(rng.standard_normal(light.shape, np.float32), blur) for _ in range(_SHOTS))
    return [light + np.sqrt(background.mean()) * each / each.std() for each in fields]


def _with_outliers(rng: Generator, taken: Shots, is_camera: bool) -> Shots:
    """Add outliers to the first shot.

    Except in a camera they are all dark, because a bright one cannot be distinguished from a sharp star.
    """
    sigmas = np.std(taken[0] - taken[1], axis=(0, 1)) / 2**0.5
    shape = (*taken[0].shape[:2], 1) if rng.random() < 0.3 else taken[0].shape
    is_hit = rng.random(shape) < log_uniform(rng, *(3e-4, 2e-2) if is_camera else (1e-3, 8e-2))
    heights = is_hit * (2 + rng.exponential(log_uniform(rng, 1, 4), shape))
    heights *= rng.choice([-1, 1], shape) if is_camera else -1
    return [(taken[0] + heights * sigmas).clip(min(taken[0].min(), 0)), *taken[1:]]


def take_shots(
    rng: Generator, photos: Photos, side: int, special_case: str | None
) -> tuple[Recorder | None, Shots]:
    """Return a random recorder, or None for points, and shots from it that differ only in their noise.

    The shots are at least `side` pixels high and wide.
    """
    odds = _SENSORS if special_case == "outliers" else _ODDS
    recorder = None if rng.random() < _POINTS else choose(rng, odds)
    if recorder is None:
        taken = _points(rng, side, rng.random() < _SHARP_POINTS)
    else:
        if rng.random() < _FINE_TEXTURES:
            scene = choose(rng, {fabric: 3, pattern: 1, text: 1})(rng, side + 8)
        else:
            scene = scene_for(rng, photos, recorder, side + 8)
        if rng.random() < RECIPES[recorder].grey:
            scene = scene @ rng.dirichlet((3, 6, 1)).astype(np.float32)[:, None]
        taken = recorder(rng, scene, _SHOTS)
        if rng.random() < RECIPES[recorder].uneven / 2:
            taken = shots.unevenly(rng, taken, scene)
    if recorder in (None, *_SENSORS) and (rng.random() < _OUTLIERS or special_case == "outliers"):
        taken = _with_outliers(rng, taken, recorder is shots.camera)
    return recorder, taken


def lost_detail(rng: Generator, side: int) -> np.ndarray:
    """Return (side, side) detail in sigmas, which is either points or a patch of weave.

    Dark points are made wider than a cold pixel.
    """
    if rng.random() < 0.25:
        phases = np.tensordot(
            rng.uniform(-np.pi, np.pi, (rng.integers(1, 3), 2)), np.indices((side, side)), 1
        )
        is_inside = clouds(rng, side, int(rng.integers(2, 8)))[..., 0] > rng.uniform(-0.5, 1)
        return log_uniform(rng, 0.7, 4) * np.cos(phases).sum(axis=0) * is_inside
    is_dark, count = rng.random() < 0.3, round(log_uniform(rng, 4, 60))
    down, across = _profiles(rng, side, count, log_uniform(rng, 0.7 if is_dark else 0.25, 2))
    peaks = np.minimum(6 * rng.random(count) ** -0.6, 50) * (-1 if is_dark else 1)
    return down.T @ (peaks[:, None] * across)


def as_a_thick_slice(rng: Generator, shot: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """Simulate a neighbouring slice: warp (C, H, W) planes by whole pixels, and add unrelated detail."""
    side = shot.shape[1]
    moves = np.rint(rng.uniform(0.5, 3) * np.moveaxis(clouds(rng, side, int(rng.integers(4, 20)), 2), 2, 0))
    rows, columns = (np.indices((side, side)) + moves).clip(0, side - 1).astype(int)
    detail = np.rot90(scene - blurred(scene, 2), int(rng.integers(1, 4)), (1, 2))
    return np.ascontiguousarray(shot[:, rows, columns] + rng.uniform(0, 0.8) * detail, np.float32)
