"""Simulated shots with their truths, and how far a recipe's result is from those."""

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
_VISIBLE, _EDGE = 0.2, 10.0  # detail that has so many times the noise's power counts half as texture
_MISREADING = 0.08  # the deviation that real noise adds to the logarithm of the level that is estimated
_ODDS = {recorder: it.share for recorder, it in RECIPES.items() if recorder is not shots.clean}


@dataclass(frozen=True)
class Case:
    frame: Frame
    truth: np.ndarray
    """(C, H, W)"""

    def errors(self, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
        """Of every sample; and of every cell, the contrast that the truth's texture has lost or gained.

        The second is the part of the first that lies along the truth's own detail, in the same units. It
        counts less where the noise hides that detail, and at edges, whose contrast hides what they lose.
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
    """A shot in which the blind estimate finds that family of noise. Its truth is the mean of many more.

    Where the estimate is in doubt it leaves noise on purpose, and the presets must not make up for that.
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
        if family_of(model) == noise and model.noisy_share > _LEAST_NOISY_SHARE and not model.is_doubted:
            model = model.scaled(float(np.exp(rng.normal(0, _MISREADING))))
            return Case(Frame(canvas, model), np.moveaxis(np.mean(others, axis=0), 2, 0))
