"""Training examples: a picture as the network sees it, and the level and the spectrum of its noise."""

import multiprocessing
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from denoise_cli.noise.estimation.network.architecture import BAND_WEIGHTS, input_unit
from denoise_cli.noise.model import CELL
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.color import cosine_basis, mix
from training import scenes, shots
from training.scenes import Photos, log_uniform

SIDE = 128
_MARGIN = 16  # lets a crop start at any phase of a mosaic and of a JPEG's blocks
_DRAWN: tuple[scenes.Scene, ...] = (
    *(scenes.text, scenes.chart, scenes.dead_leaves, scenes.terrain),
    *(scenes.stars, scenes.cells, scenes.wall),
)
# For each recorder: its share of the examples, its share in grey, and the odds of a photograph and of each
# of `_DRAWN`.
_RECIPES: dict[shots.Recorder, tuple[float, float, tuple[float, ...]]] = {
    shots.clean: (0.26, 0.4, (72, 7, 4, 9, 3, 2, 2, 1)),
    shots.camera: (0.44, 0.08, (85, 3, 2, 2, 0, 1, 1, 6)),
    shots.white: (0.17, 0.5, (62, 19, 4, 4, 2, 4, 2, 3)),
    shots.photons: (0.09, 0.75, (35, 3, 1, 2, 1, 12, 43, 3)),
    shots.grain: (0.04, 0.5, (52, 14, 2, 1, 1, 4, 21, 5)),
}


class Examples(NamedTuple):
    """Each has one more axis in front than it has for a single example."""

    planes: np.ndarray  # (3, SIDE, SIDE) int16: opponent channels, in steps of `step`
    step: np.ndarray
    is_colour: np.ndarray
    sigmas: np.ndarray  # (3, cells, cells)
    band_powers: np.ndarray  # (2, BANDS, cells / 2, cells / 2), of luma and of chroma


def _scene(rng: Generator, photos: Photos, recorder: shots.Recorder) -> np.ndarray:
    side, odds = SIDE + _MARGIN, np.array(_RECIPES[recorder][2])
    if kind := rng.choice(len(odds), p=odds / odds.sum()):
        scene = _DRAWN[kind - 1](rng, side)
        return scenes.softened(scene, rng.uniform(0.4, 1.2)) if rng.random() < 0.3 else scene
    # Shrinking a photograph takes out most of its own noise, and makes its texture finer.
    if recorder is shots.clean:
        return photos.crop(rng, side, min(log_uniform(rng, 0.3, 1.4), 1), int(rng.choice([1, 2, 4, 10])))
    if recorder is shots.white or rng.random() < 0.25:
        return photos.crop(rng, side, log_uniform(rng, 0.35, 1), int(rng.choice([1, 1, 3, 6])))
    scene = photos.crop(rng, side, log_uniform(rng, 0.6, 3.5), int(rng.choice([1, 2, 4])))
    scene = scenes.softened(scene, rng.uniform(0.4, 1.5))
    exposure = log_uniform(rng, 0.15, 1) if rng.random() < 0.25 else rng.uniform(0.8, 1.3)
    return (scene * exposure * np.exp(rng.normal(0, 0.1, 3))).clip(0, 1).astype(np.float32)


def _opponent(picture: np.ndarray) -> np.ndarray:
    """Orthonormal, except that luma is the mean, so that it has the same units in colour and in grey."""
    planes = np.zeros((3, SIDE, SIDE), np.float32)
    channels = picture.shape[2]
    planes[:channels] = mix(cosine_basis(channels) / channels**0.5, np.moveaxis(picture, 2, 0))
    return planes


def _blocks(planes: np.ndarray, side: int) -> np.ndarray:
    return planes.reshape(-1, SIDE // side, side, SIDE // side, side).swapaxes(2, 3)


def _centre_and_spread(rng: Generator, picture: np.ndarray, is_clean: bool) -> tuple[float, float]:
    """Those of a larger image that the picture might be a part of."""
    low, centre, high = np.quantile(picture[::3, ::3], [0.005, 0.5, 0.995])
    # The grain of a flat, clean photograph is real noise, and must not be shown magnified as having none.
    if rng.random() < 0.6 or (is_clean and high - low < 0.4):
        reach = rng.uniform(0.6 if is_clean else 0.1, 1)
        low, high = min(low, low * (1 - reach)), max(high, high + (1 - high) * reach)
        centre += rng.random() * (rng.uniform(low, high) - centre)
    return centre, max(high - low, 0.01)


@cache
def _photos(folder: Path) -> Photos:
    return Photos(folder)


def example(folder: Path, seed: int, index: int) -> tuple[np.ndarray, ...]:
    rng = np.random.default_rng([seed, index])
    recorder = list(_RECIPES)[rng.choice(len(_RECIPES), p=[recipe[0] for recipe in _RECIPES.values()])]
    scene = _scene(rng, _photos(folder), recorder)
    if rng.random() < _RECIPES[recorder][1]:
        scene = scene @ rng.dirichlet((3, 6, 1)).astype(np.float32)[:, None]
    pair = recorder(rng, scene)
    if recorder is not shots.clean and rng.random() < (0.4 if recorder is shots.white else 0.08):
        pair = shots.unevenly(rng, pair, scene)
    top, left = rng.integers(8, size=2)
    first, second = (shot[top : top + SIDE, left : left + SIDE] for shot in pair)

    centre, spread = _centre_and_spread(rng, first, recorder is shots.clean)
    planes = _opponent((first - centre) / spread)
    unit = input_unit(_blocks(planes[0], 16).reshape(-1, 16, 16))
    planes /= unit
    noise = _opponent(first - second) / (2**0.5 * spread * unit)
    sigmas = np.sqrt(blurred(np.mean(_blocks(noise, CELL) ** 2, axis=(3, 4)), 0.55))
    basis = cosine_basis(2 * CELL).astype(np.float32)
    power = (basis @ _blocks(noise, 2 * CELL) @ basis.T).reshape(3, SIDE // 16, SIDE // 16, -1) ** 2
    by_band = np.moveaxis(np.stack([power[0], power[1:].mean(axis=0)]) @ BAND_WEIGHTS.T, 3, 1)
    step = np.abs(planes).max() / 32000 + 1e-12
    is_colour = first.shape[2] == 3 or rng.random() < 0.12  # grey is also stored as RGB
    labels = (each.astype(np.float32) for each in (step, np.array(is_colour), sigmas, blurred(by_band, 1.5)))
    return np.rint(planes / step).astype(np.int16), *labels


def make_examples(folder: Path, seed: int, count: int, processes: int) -> Examples:
    """The same for any number of processes."""
    first = example(folder, seed, 0)
    examples = Examples(*(np.empty((count, *part.shape), part.dtype) for part in first))
    with multiprocessing.Pool(processes, threadpool_limits, (1,)) as pool:
        for index, parts in enumerate(pool.imap(partial(example, folder, seed), range(count), 50)):
            for column, part in zip(examples, parts, strict=True):
                column[index] = part
    return examples
