"""Simulated shots with their ground truth, and the errors that a recipe makes on them."""

from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from denoise_cli.methods.lowrank.filtering import remove_noise
from denoise_cli.methods.lowrank.frames import Frame
from denoise_cli.methods.lowrank.presets import Recipe, adapt_to_noise_level, family_of
from denoise_cli.methods.lowrank.strengths import Strength, Strengths
from denoise_cli.noise.estimation.blind import estimate_noise
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import select
from denoise_cli.pixels.resample import cell_means, cell_powers
from training import shots
from training.recipes import RECIPES, choose, scene_for
from training.scenes import photos_in

_SIDE = 192
_SHOTS_IN_A_TRUTH = 24
_LEAST_NOISY_SHARE = 0.5
_TEXTURE_CELL, _TEXTURE_BLURS = 16, (0.7, 3.0)
# Detail with `_VISIBLE` times the noise power counts half as texture, and fainter detail counts less.
# Detail with `_EDGE` times the noise power also counts half, and stronger detail counts less.
_VISIBLE, _EDGE = 0.2, 10.0
_LOG_LEVEL_ERROR = (
    0.08  # Real noise adds an error of this standard deviation to the log of the estimated level.
)
_ODDS = {recorder: it.share for recorder, it in RECIPES.items() if recorder is not shots.clean}


@dataclass(frozen=True)
class Case:
    frame: Frame
    truth: np.ndarray
    """The ground truth, as (C, H, W) planes."""

    def errors(self, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
        """Return the error of every sample, and the texture contrast that each cell has lost or gained.

        The second is the projection of the first onto the ground truth's detail, in the same units. It is
        weighted down where the noise hides that detail, and at edges, whose high contrast masks the loss.
        """
        canvas = self.frame.canvas
        everything = select(canvas.channels, None, None, "rgb")
        result = remove_noise(
            self.frame, [], partial(adapt_to_noise_level, recipe), everything, None, Strengths(Strength())
        )
        error = np.moveaxis(result, 2, 0) - self.truth
        detail = _detail(self.truth)
        along = cell_means(_detail(error) * detail, _TEXTURE_CELL)
        noise = _detail(np.moveaxis(np.atleast_3d(canvas.image), 2, 0) - self.truth)
        power, noise = (cell_powers(each, _TEXTURE_CELL) + np.float32(1e-12) for each in (detail, noise))
        lost = along / np.sqrt((power + _VISIBLE * noise) * (1 + power / (_EDGE * noise)))
        return error.ravel(), lost.ravel() * np.float32(_TEXTURE_CELL * len(error) ** 0.5)


def _detail(planes: np.ndarray) -> np.ndarray:
    fine, coarse = (blurred(planes.mean(axis=0), width) for width in _TEXTURE_BLURS)
    return fine - coarse


@cache
def case(folder: Path, noise: str, seed: int, index: int) -> Case:
    """Return a shot in which the blind estimate finds the family `noise`, with a mean of shots as its truth.

    Shots with an uncertain estimate are skipped. Such an estimate deliberately leaves noise, and the presets
    must not compensate for that.
    """
    rng = np.random.default_rng([seed, index])
    while True:
        recorder = choose(rng, _ODDS)
        scene = scene_for(rng, photos_in(folder), recorder, _SIDE)
        if rng.random() < RECIPES[recorder].grey:
            scene = scene.mean(axis=2, keepdims=True)
        noisy, *others = (np.float32(each) for each in recorder(rng, scene, 1 + _SHOTS_IN_A_TRUTH))
        canvas = Canvas(np.asarray(noisy))
        model = estimate_noise(canvas)
        if family_of(model) == noise and model.noisy_share > _LEAST_NOISY_SHARE and not model.is_discounted:
            model = model.scaled(float(np.exp(rng.normal(0, _LOG_LEVEL_ERROR))))
            return Case(Frame(canvas, model), np.moveaxis(np.mean(others, axis=0), 2, 0))
