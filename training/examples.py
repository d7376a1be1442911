"""Training examples for the noise network: its input, labelled with the level and spectrum of the noise."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from denoise_cli.noise.estimation.network.architecture import COARSEST, RING_WEIGHTS
from denoise_cli.noise.estimation.network.units import least_unit, local_units
from denoise_cli.noise.model import CELL
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.color import cosine_basis, mix
from denoise_cli.pixels.resample import cell_means, cell_powers, doubled
from training import shots
from training.recipes import RECIPES, choose, scene_for
from training.scenes import log_uniform, photos_in

SIDE = 128
_MARGIN = 16  # This margin lets a crop start at any phase of a mosaic and of a JPEG's blocks.
_CELLS = SIDE // CELL

EXAMPLE = np.dtype(
    [
        ("planes", np.int16, (3, SIDE, SIDE)),  # These are opponent channels, quantised in units of `step`.
        ("step", np.float32),
        ("units", np.float32, (1, _CELLS, _CELLS)),
        ("is_colour", np.float32),
        ("sigmas", np.float32, (3, _CELLS, _CELLS)),  # These are relative to each cell's entry in `units`.
        # The first axis is luma and chroma.
        ("ring_powers", np.float32, (2, len(RING_WEIGHTS), _CELLS // 2, _CELLS // 2)),
    ]
)


class _Labels(NamedTuple):
    sigmas: np.ndarray
    ring_powers: np.ndarray


def _opponent(picture: np.ndarray) -> np.ndarray:
    """Return three opponent planes, scaled so that luma is the mean of the channels.

    The transform is otherwise orthonormal. The scaling gives luma the same units in colour and in grey.
    """
    planes = np.zeros((3, SIDE, SIDE), np.float32)
    channels = picture.shape[2]
    planes[:channels] = mix(cosine_basis(channels) / channels**0.5, np.moveaxis(picture, 2, 0))
    return planes


def _centre_and_spread(rng: Generator, picture: np.ndarray, is_clean: bool) -> tuple[float, float]:
    """Return the centre and the range of values of a random larger image that could contain the picture."""
    low, centre, high = np.quantile(picture[::3, ::3], [0.005, 0.5, 0.995])
    # A flat, clean photograph still has real grain. Normalising by its own small range would magnify that
    # grain while the label says that there is no noise.
    if rng.random() < 0.6 or (is_clean and high - low < 0.4):
        reach = rng.uniform(0.6 if is_clean else 0.1, 1)
        low, high = min(low, low * (1 - reach)), max(high, high + (1 - high) * reach)
        centre += rng.random() * (rng.uniform(low, high) - centre)
    return centre, max(high - low, 0.01)


def _labels(noise: np.ndarray, units: np.ndarray) -> _Labels:
    powers = cell_powers(noise, CELL)
    # A cell holds few independent samples of coarse noise, so its level is averaged over a wider area.
    samples = powers[0].sum() / (np.sum(cell_means(noise[0], CELL) ** 2) + 1e-30)
    sigmas = np.sqrt(blurred(powers, float(np.clip(2.2 / (samples + 1e-3) ** 0.5, 0.55, 1.6))))
    basis, count = cosine_basis(COARSEST).astype(np.float32), SIDE // COARSEST
    blocks = noise.reshape(3, count, COARSEST, count, COARSEST).swapaxes(2, 3)
    power = (basis @ blocks @ basis.T).reshape(3, count, count, -1) ** 2
    by_ring = np.moveaxis(np.stack([power[0], power[1:].mean(axis=0)]) @ RING_WEIGHTS.T, 3, 1)
    return _Labels(sigmas / units, doubled(blurred(by_ring, 0.7)))


def example(folder: Path, seed: int, index: int) -> np.ndarray:
    rng = np.random.default_rng([seed, index])
    recorder = choose(rng, {recorder: recipe.share for recorder, recipe in RECIPES.items()})
    recipe, is_clean = RECIPES[recorder], recorder in (shots.clean, shots.nearly_clean)
    scene = scene_for(rng, photos_in(folder), recorder, SIDE + _MARGIN)
    if rng.random() < recipe.grey:
        scene = scene @ rng.dirichlet((3, 6, 1)).astype(np.float32)[:, None]
    pair = recorder(rng, scene)
    if rng.random() < recipe.uneven:
        pair = shots.unevenly(rng, pair, scene)
    values, pair = pair[0][::2, ::2], shots.with_background(rng, pair)
    top, left = rng.integers(8, size=2)
    first, second = (shot[top : top + SIDE, left : left + SIDE] for shot in pair)

    centre, spread = _centre_and_spread(rng, first, is_clean)
    least = 1.0 if is_clean and rng.random() < 0.5 else least_unit(values / spread)
    if least < 0.1 and rng.random() < 0.25:  # Simulate a lamp elsewhere in the frame.
        spread *= log_uniform(rng, 1, 30)
        least = least_unit(values / spread)
    planes = _opponent((first - centre) / spread)
    units, step = local_units(planes[0], least), np.abs(planes).max() / 32000 + 1e-12
    is_colour = first.shape[2] == 3 or rng.random() < 0.12  # Grey images are sometimes stored as RGB.
    labels = _labels(_opponent(first - second) / np.float32(2**0.5 * spread), units)
    return np.array((np.rint(planes / step), step, units, is_colour, *labels), EXAMPLE)
