"""The blend's examples: shots that went through the blind estimate and the engine, with their mistakes."""

from pathlib import Path

import numpy as np
from numpy.random import Generator

from denoise_cli.methods.auto.fireflies import without_fireflies
from denoise_cli.methods.lowrank.blend.architecture import ACROSS_PLANES, conditions_of, signs_of
from denoise_cli.methods.lowrank.filtering import evened, levels_for
from denoise_cli.methods.lowrank.passes import BinnedNoise, run_passes
from denoise_cli.methods.lowrank.presets import recipe_for
from denoise_cli.methods.lowrank.whitened import engine_result
from denoise_cli.noise.estimation.blind import estimate_noise
from denoise_cli.noise.estimation.sampling import sampling_noise
from denoise_cli.noise.model import LEVEL_CELL, NoiseModel
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import mix
from denoise_cli.pixels.resample import enlarged
from denoise_cli.runtime.pool import cores, ignore_progress
from training import instruments
from training.blend.subjects import as_a_thick_slice, lost_detail, take_shots
from training.recipes import choose
from training.scenes import photos_in

SIDE = 160
_CELLS = SIDE // LEVEL_CELL
_PRESETS = {"fast": 35, "balanced": 45, "best": 20}  # their odds
_INSISTS = 0.25  # the share of shots under `assume="noise"`, which show texture that was filtered too hard
_LATER_BAND = 0.05  # the share in which a later component stands alone, as those of many bands do
# One example in 16 has each: detail that the engine took away whole, neighbouring slices, and so on.
_TWISTS = {0: "lost detail", 5: "neighbours", 10: "outliers"}
_LEAST_NOISY_SHARE = 0.1
_MISREADING = 0.1  # the deviation that real noise adds to the logarithm of a coarse noise's estimated level
_UNSEEN_ERROR = 0.04  # of the noise's power; without it blank walls, whose error is tiny, would count most

EXAMPLE = np.dtype(
    [
        ("result", np.float32, (3, SIDE, SIDE)),
        ("removed", np.float16, (3, SIDE, SIDE)),
        ("lack", np.float16, (3, SIDE, SIDE)),  # the truth less the result
        ("sigmas", np.float32, (3, _CELLS, _CELLS)),
        ("conditions", np.float32, conditions_of(NoiseModel.silent(1), [0], "fast").shape),
    ]
)
"""Components are scaled so that the engine's mean squared error, summed over them, is about 1."""


def _estimated_shots(rng: Generator, folder: Path, twist: str | None) -> tuple[np.ndarray, NoiseModel]:
    """(shots, C, SIDE, SIDE) planes, and the noise that was found in the first."""
    while True:
        recorder, taken = take_shots(rng, photos_in(folder), SIDE, twist)
        images = np.array([shot[-SIDE:, -SIDE:] for shot in taken], np.float32)
        if is_render := recorder is instruments.render and rng.random() < 0.8:
            logarithms = np.arcsinh(np.moveaxis(images, 3, 1) / np.float32(np.median(images[0]) + 1e-4))
            images = np.array([np.dstack(list(without_fireflies(it.copy()))) for it in logarithms])
        canvas = Canvas(images[0])
        model = sampling_noise(canvas) if is_render else estimate_noise(canvas, rng.random() < _INSISTS)
        channels, model = model.parts[rng.integers(len(model.parts))] if model.parts else (slice(None), model)
        if model.noisy_share > _LEAST_NOISY_SHARE:
            misreading = rng.normal(0, _MISREADING if model.is_correlated else _MISREADING / 3)
            planes = np.array([canvas.normalised(image, canvas.whole)[channels] for image in images])
            return planes, model.scaled(float(np.exp(misreading)))


def example(folder: Path, seed: int, index: int) -> np.ndarray:
    rng, twist = np.random.default_rng([seed, index]), _TWISTS.get(index % 16)
    with cores(1):
        planes, model = _estimated_shots(rng, folder, twist)
        preset = choose(rng, _PRESETS)
        noisy, *others = (mix(model.basis, evened(each, model)) for each in planes)
        levels = levels_for(planes[0], Canvas(planes[0, 0]).whole, model)
        recipe = recipe_for(model, preset)
        if twist == "neighbours" and not model.is_correlated:
            near = [as_a_thick_slice(rng, others.pop(), np.mean(others, axis=0)) for _ in range(2)]
            noise, preset = BinnedNoise(model, 1, levels[0]), ACROSS_PLANES
            result = run_passes(noisy, recipe.across_planes, noise, ignore_progress, neighbours=near)
        else:
            result = engine_result(noisy, model, levels, 1, recipe, ignore_progress)
    sigmas = levels[0] * model.component_sigmas[:, None, None]
    if twist == "lost detail":
        tint = signs_of(model) * np.r_[1, rng.normal(0, rng.choice([0, 0.7]), len(noisy) - 1)]
        lost = tint[:, None, None] * lost_detail(rng, SIDE) * enlarged(sigmas, LEVEL_CELL, (SIDE, SIDE))
        noisy, *others = (each + lost for each in (noisy, *others))
    count = len(noisy)
    chosen = [0, 1, 2] if count == 3 and rng.random() > _LATER_BAND else [int(rng.integers(count))]

    in_channels = (signs_of(model) * np.linalg.norm(model.inverse_basis, axis=0))[:, None, None]
    parts = result, noisy - result, np.mean(others, axis=0) - result, sigmas, np.std(others, axis=0, ddof=1)
    result, removed, lack, sigmas, spread = ((each * in_channels)[chosen] for each in parts)
    sigmas = np.abs(sigmas)
    is_filtered = enlarged(sigmas > 0, LEVEL_CELL, (SIDE, SIDE))
    # The truth has a little noise of its own, which is no error of the engine's.
    error = max(np.mean((lack**2 - spread**2 / len(others)) * is_filtered), 0)
    unit = np.sqrt(len(chosen) * (error + _UNSEEN_ERROR * np.mean(sigmas**2))) + 1e-30
    kept = result - result.mean(axis=(1, 2), keepdims=True), removed, lack * is_filtered, sigmas
    padded = (np.pad(each / unit, ((0, 3 - len(chosen)), (0, 0), (0, 0))) for each in kept)
    return np.array((*padded, conditions_of(model, chosen, preset)), EXAMPLE)
