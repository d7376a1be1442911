"""Fits the classifier that detects linear light and filtered renders: `python -m training.kinds PHOTOS`."""

import sys
from pathlib import Path

import numpy as np
from numpy.random import Generator

from denoise_cli.methods.auto.classifier import QUESTIONS, STORE, features, log_odds
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import srgb_to_light
from denoise_cli.runtime.pool import parallel_map
from training import instruments, shots
from training.recipes import choose, scene_for
from training.scenes import Photos, clouds, log_uniform, softened

_EXAMPLES, _HIDDEN, _STEPS, _BATCH = 24_000, 48, 12_000, 256
# Each question has two false-alarm rates, which set its thresholds for "found" and for "likely".
_FALSE_ALARMS = (0.03, 0.2), (0.01, 0.05)
_PHOTO_RECORDERS: dict[shots.Recorder, float] = {shots.camera: 6, shots.nearly_clean: 1, shots.clean: 2}
_OTHER_RECORDERS: dict[shots.Recorder, float] = {
    shots.white: 4,
    shots.photons: 3,
    instruments.grain: 1,
    instruments.deep: 1,
}


def filtered_render(rng: Generator, scene: np.ndarray) -> np.ndarray:
    """Simulate a render in linear light under a pixel filter. Part of the frame may be a noise-free sky."""
    side, samples = len(scene), log_uniform(rng, 1, 400)
    shape = samples * np.exp(rng.uniform(0, 1) * clouds(rng, side, int(rng.integers(2, 7))))
    paths = rng.gamma(shape, 1 / shape)
    paths += (rng.random(paths.shape) < rng.choice([0, 1]) * log_uniform(rng, 1e-4, 1e-2)) * 20 / samples**0.5
    paths = paths * np.exp(log_uniform(rng, 0.02, 1) / np.sqrt(shape) * rng.normal(size=scene.shape))
    if rng.random() < 0.4:
        paths[: int(rng.integers(side // 2))] = 1
    return softened((srgb_to_light(scene) * paths).astype(np.float32), rng.uniform(0.25, 0.65))


def example(rng: Generator, photos: Photos) -> tuple[np.ndarray, tuple[bool, bool]]:
    """Return a random picture and the true answer to each of the `QUESTIONS`."""
    side, choice = int(rng.choice([128, 192, 256])), rng.random()
    if choice < 0.2:
        return filtered_render(rng, scene_for(rng, photos, instruments.render, side)), (True, True)
    recorder = choose(rng, _PHOTO_RECORDERS if choice < 0.85 else _OTHER_RECORDERS)
    shot = recorder(rng, scene_for(rng, photos, recorder, side), 1)[0]
    return (srgb_to_light(shot.clip(0)), (True, False)) if choice < 0.52 else (shot, (False, False))


def fit(feature_rows: np.ndarray, answers: np.ndarray, rng: Generator) -> dict[str, np.ndarray]:
    """Fit the weights by minimising the cross-entropy with Adam.

    Noise is added to the features, so that the classifier does not rely on the simulator's quirks.
    """
    mean, spread = feature_rows.mean(axis=0), feature_rows.std(axis=0)
    shapes = {
        "first": (feature_rows.shape[1], _HIDDEN),
        "bias": (_HIDDEN,),
        "second": (_HIDDEN, answers.shape[1]),
    }
    weights = {name: rng.normal(0, 0.1, shape) for name, shape in shapes.items()}
    moments = {name: np.zeros((2, *shape)) for name, shape in shapes.items()}
    for step in range(_STEPS):
        chosen = rng.integers(len(feature_rows), size=_BATCH)
        inputs = (feature_rows[chosen] - mean) / spread + rng.normal(0, 0.08, (_BATCH, len(mean)))
        hidden = np.tanh(inputs @ weights["first"] + weights["bias"])
        errors = 1 / (1 + np.exp(-hidden @ weights["second"])) - answers[chosen]
        back = errors @ weights["second"].T * (1 - hidden**2)
        gradients = {"first": inputs.T @ back, "bias": back.sum(axis=0), "second": hidden.T @ errors}
        for name, gradient in gradients.items():
            first, second = moments[name]
            first += 0.1 * (gradient - first)
            second += 0.01 * (gradient**2 - second)
            weights[name] -= (
                0.004 * (1 - step / _STEPS) * (first / np.sqrt(second + 1e-12) + 0.05 * weights[name])
            )
    weights["first"] /= spread[:, None]
    weights["bias"] -= mean @ weights["first"]
    return weights


def main(folder: Path) -> None:
    photos = Photos(folder)

    def measured(seed: int) -> tuple[np.ndarray | None, tuple[bool, bool]]:
        picture, answers = example(np.random.default_rng(seed), photos)
        return features(Canvas(picture.astype(np.float32))), answers

    usable = [each for each in parallel_map(measured, range(_EXAMPLES)) if each[0] is not None]
    feature_rows, answers = (np.array(column) for column in zip(*usable, strict=True))
    held_out = len(feature_rows) // 4  # These examples are held out to set the thresholds.
    weights = fit(feature_rows[held_out:], answers[held_out:], np.random.default_rng(0))
    odds, thresholds = log_odds(weights, feature_rows[:held_out]).T, []
    for question, scores, truth, rates in zip(
        QUESTIONS, odds, answers[:held_out].T, _FALSE_ALARMS, strict=True
    ):
        thresholds.append(np.quantile(scores[~truth], 1 - np.array(rates)))
        for rate, threshold in zip(rates, thresholds[-1], strict=True):
            print(f"{question}: {np.mean(scores[truth] > threshold):.1%} are told at {rate:.1%} false alarms")
    stored = {name: values.astype(np.float32) for name, values in weights.items()}
    np.savez(STORE, allow_pickle=False, thresholds=np.array(thresholds), **stored)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
