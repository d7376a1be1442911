"""How often each recorder is used, and on which scenes. docs/internals/training.md repeats the shares."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from training import instruments, shots
from training.scenes import (
    Photos,
    Scene,
    body,
    cells,
    chart,
    dead_leaves,
    hills,
    log_uniform,
    parcels,
    softened,
    stars,
    terrain,
    text,
    wall,
)
from training.textures import fabric, fur, mottle, pattern, ruled, surfaces, wood

Choice = TypeVar("Choice")


class Recipe(NamedTuple):
    share: float  # This is the percentage of all examples that use the recorder.
    grey: float  # This fraction of the recorder's examples is grey.
    uneven: float  # This fraction has noise that varies across the frame.
    scenes: dict[Scene | str, float]  # These are the relative frequencies of the scenes.


def _textures(odds: float) -> dict[Scene | str, float]:
    return dict.fromkeys((dead_leaves, fur, wood, fabric, pattern, "icons", "surfaces"), odds)


_BUSY: dict[Scene | str, float] = {"photo": 68, terrain: 1, **_textures(2), "surfaces": 20, dead_leaves: 9}
_DRAWN: dict[Scene | str, float] = {text: 4, chart: 2, stars: 2, cells: 2, body: 1, parcels: 1, wall: 1}
_TISSUE: dict[Scene | str, float] = {cells: 20, body: 5, parcels: 5, stars: 7, wall: 4, fur: 6, "surfaces": 6}
RECIPES: dict[shots.Recorder, Recipe] = {
    shots.clean: Recipe(27, 0.58, 0, _BUSY | _DRAWN | {"photo": 62, "icons": 3.5, mottle: 2.5, "ruled": 2}),
    shots.nearly_clean: Recipe(7, 0.85, 0, _BUSY),
    shots.camera: Recipe(
        30, 0.06, 0.04, {"photo": 84, "ruled": 1, text: 3, chart: 2, wall: 5, **_textures(1), stars: 1}
    ),
    shots.white: Recipe(
        13, 0.6, 0.25, {"photo": 53, "ruled": 5, **_textures(2), **_DRAWN, text: 28, pattern: 7, stars: 4}
    ),
    shots.photons: Recipe(5.5, 0.75, 0, {"photo": 30, text: 3, **_textures(0.5), **_TISSUE, cells: 40}),
    instruments.grain: Recipe(4, 0.65, 0, {"photo": 90, text: 6, **_TISSUE}),
    instruments.streaks: Recipe(3.5, 0.7, 0, {"photo": 40, text: 4, **_TISSUE}),
    instruments.tomography: Recipe(4, 1, 0, {"photo": 15, body: 75, cells: 5, parcels: 5}),
    instruments.radar: Recipe(2.5, 1, 0, {"photo": 40, parcels: 40, cells: 10, terrain: 10}),
    instruments.ultrasound: Recipe(1, 1, 0, {"photo": 25, parcels: 45, body: 20, cells: 10}),
    instruments.render: Recipe(1.25, 0.1, 0, {"photo": 50, parcels: 25, wall: 15, chart: 10}),
    instruments.deep: Recipe(1.25, 0.75, 0, {"photo": 40, hills: 40, terrain: 15, stars: 10, parcels: 15}),
}


def choose(rng: Generator, odds: Mapping[Choice, float]) -> Choice:
    shares = np.array(list(odds.values()), float)
    return list(odds)[rng.choice(len(odds), p=shares / shares.sum())]


def scene_for(rng: Generator, photos: Photos, recorder: shots.Recorder, side: int) -> np.ndarray:
    kind = choose(rng, RECIPES[recorder].scenes)
    if not isinstance(kind, str):
        scene = kind(rng, side)
        return softened(scene, rng.uniform(0.4, 1.2)) if rng.random() < 0.3 else scene
    if kind in ("surfaces", "ruled"):
        return (surfaces if kind == "surfaces" else ruled)(rng, photos, side)
    if kind == "icons":
        return photos.icons(rng, side)
    # Shrinking a photograph removes most of its own noise, and makes its texture finer.
    is_clean = recorder in (shots.clean, shots.nearly_clean)
    if is_clean and rng.random() < 0.15:  # Soft texture must not be mistaken for coarse grain.
        return softened(photos.crop(rng, side, log_uniform(rng, 0.5, 2.5), 6), log_uniform(rng, 0.4, 2))
    if is_clean:
        return photos.crop(rng, side, min(log_uniform(rng, 0.25, 1.5), 1), int(rng.choice([1, 2, 4, 10])))
    if recorder is shots.white or rng.random() < 0.33:
        return photos.crop(rng, side, log_uniform(rng, 0.35, 1), int(rng.choice([1, 1, 3, 6])))
    scene = photos.crop(rng, side, log_uniform(rng, 0.6, 3.5), int(rng.choice([1, 2, 4])))
    scene = softened(scene, rng.uniform(0.4, 1.5))
    exposure = log_uniform(rng, 0.15, 1) if rng.random() < 0.25 else rng.uniform(0.8, 1.3)
    return (scene * exposure * np.exp(rng.normal(0, 0.1, 3))).clip(0, 1).astype(np.float32)
