"""Training examples for the blend: shots denoised with a blind noise estimate, and the errors that remain."""

from pathlib import Path

import numpy as np
from numpy.random import Generator

from denoise_cli.methods.auto.fireflies import without_fireflies
from denoise_cli.methods.lowrank.blend.architecture import ACROSS_PLANES, conditions_of, signs_of
from denoise_cli.methods.lowrank.filtering import levels_for, stabilise_variance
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
_PRESETS = {"fast": 35, "balanced": 45, "best": 20}  # These are the relative frequencies of the presets.
# This fraction of the shots runs under `assume="noise"`, which gives examples of over-filtered texture.
_ASSUME_NOISE_SHARE = 0.25
# This fraction of the colour examples shows a single component alone, as happens in multiband images.
_SINGLE_COMPONENT_SHARE = 0.05
# Each special case occurs in one example in 16: detail that the engine removed completely, neighbouring
# slices, and outliers. The key is the example's index modulo 16.
_SPECIAL_CASES = {0: "lost detail", 5: "neighbours", 10: "outliers"}
_LEAST_NOISY_SHARE = 0.1
# Real noise adds an error of this standard deviation to the log of the estimated level of correlated noise.
_LOG_LEVEL_ERROR = 0.1
# This fraction of the noise power is added to the error by which an example is normalised. Without it, blank
# walls, whose error is tiny, would dominate the loss.
_ERROR_FLOOR = 0.04

EXAMPLE = np.dtype(
    [
        ("result", np.float32, (3, SIDE, SIDE)),
        ("removed", np.float16, (3, SIDE, SIDE)),
        ("lack", np.float16, (3, SIDE, SIDE)),  # This is the ground truth minus the result.
        ("sigmas", np.float32, (3, _CELLS, _CELLS)),
        ("conditions", np.float32, conditions_of(NoiseModel.silent(1), [0], "fast").shape),
    ]
)
"""One example. It is scaled so that the engine's mean squared error, summed over components, is about 1."""


def _estimated_shots(rng: Generator, folder: Path, special_case: str | None) -> tuple[np.ndarray, NoiseModel]:
    """Return (shots, C, SIDE, SIDE) planes, and the first shot's noise model with its level perturbed."""
    while True:
        recorder, taken = take_shots(rng, photos_in(folder), SIDE, special_case)
        images = np.array([shot[-SIDE:, -SIDE:] for shot in taken], np.float32)
        if is_render := recorder is instruments.render and rng.random() < 0.8:
            logarithms = np.arcsinh(np.moveaxis(images, 3, 1) / np.float32(np.median(images[0]) + 1e-4))
            images = np.array([np.dstack(list(without_fireflies(it.copy()))) for it in logarithms])
        canvas = Canvas(images[0])
        model = (
            sampling_noise(canvas)
            if is_render
            else estimate_noise(canvas, rng.random() < _ASSUME_NOISE_SHARE)
        )
        channels, model = model.parts[rng.integers(len(model.parts))] if model.parts else (slice(None), model)
        if model.noisy_share > _LEAST_NOISY_SHARE:
            log_error = rng.normal(0, _LOG_LEVEL_ERROR if model.is_correlated else _LOG_LEVEL_ERROR / 3)
            planes = np.array([canvas.normalised(image, canvas.whole)[channels] for image in images])
            return planes, model.scaled(float(np.exp(log_error)))


def example(folder: Path, seed: int, index: int) -> np.ndarray:
    rng, special_case = np.random.default_rng([seed, index]), _SPECIAL_CASES.get(index % 16)
    with cores(1):
        planes, model = _estimated_shots(rng, folder, special_case)
        preset = choose(rng, _PRESETS)
        noisy, *others = (mix(model.basis, stabilise_variance(each, model)) for each in planes)
        levels = levels_for(planes[0], Canvas(planes[0, 0]).whole, model)
        recipe = recipe_for(model, preset)
        if special_case == "neighbours" and not model.is_correlated:
            near = [as_a_thick_slice(rng, others.pop(), np.mean(others, axis=0)) for _ in range(2)]
            noise, preset = BinnedNoise(model, 1, levels[0]), ACROSS_PLANES
            result = run_passes(noisy, recipe.across_planes, noise, ignore_progress, neighbours=near)
        else:
            result = engine_result(noisy, model, levels, 1, recipe, ignore_progress)
    sigmas = levels[0] * model.component_sigmas[:, None, None]
    if special_case == "lost detail":
        tint = signs_of(model) * np.r_[1, rng.normal(0, rng.choice([0, 0.7]), len(noisy) - 1)]
        lost = tint[:, None, None] * lost_detail(rng, SIDE) * enlarged(sigmas, LEVEL_CELL, (SIDE, SIDE))
        noisy, *others = (each + lost for each in (noisy, *others))
    count = len(noisy)
    chosen = (
        [0, 1, 2] if count == 3 and rng.random() > _SINGLE_COMPONENT_SHARE else [int(rng.integers(count))]
    )

    in_channels = (signs_of(model) * np.linalg.norm(model.inverse_basis, axis=0))[:, None, None]
    parts = result, noisy - result, np.mean(others, axis=0) - result, sigmas, np.std(others, axis=0, ddof=1)
    result, removed, lack, sigmas, spread = ((each * in_channels)[chosen] for each in parts)
    sigmas = np.abs(sigmas)
    is_filtered = enlarged(sigmas > 0, LEVEL_CELL, (SIDE, SIDE))
    # The ground truth is a mean of noisy shots. Its remaining variance is not the engine's error.
    error = max(np.mean((lack**2 - spread**2 / len(others)) * is_filtered), 0)
    unit = np.sqrt(len(chosen) * (error + _ERROR_FLOOR * np.mean(sigmas**2))) + 1e-30
    kept = result - result.mean(axis=(1, 2), keepdims=True), removed, lack * is_filtered, sigmas
    padded = (np.pad(each / unit, ((0, 3 - len(chosen)), (0, 0), (0, 0))) for each in kept)
    return np.array((*padded, conditions_of(model, chosen, preset)), EXAMPLE)
