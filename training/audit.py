"""Finds the audit's limits on simulated good results: `python -m training.audit PHOTOS`."""

import sys
from pathlib import Path

import numpy as np

from denoise_cli.methods.auto.driver import auto_method
from denoise_cli.methods.pipeline.stages import Source
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.runtime.pool import parallel_map
from training import shots
from training.recipes import RECIPES, choose, scene_for
from training.scenes import Photos

_EXAMPLES, _SIDE = 3000, 160
_SHOTS = 9  # One shot is denoised, and the mean of the others serves as the ground truth.
_LEAST_GAIN = 1.0  # A result counts as good if it gains more than this many decibels.
# These are the false-alarm rates of the limits. Faint photon counts give the skewness of white noise a long
# tail, so a lower rate there would let results with removed stars pass.
_FALSE_ALARMS = {"MOST_WHITE_SKEWNESS": 0.01, "MOST_CORRELATED_SKEWNESS": 0.003, "MOST_SHIFT": 0.01}


def statistics(seed: int, photos: Photos) -> list[float] | None:
    """Denoise one simulated shot, and return the absolute statistic for each limit in `_FALSE_ALARMS`.

    A statistic is 0 if the first plan exempts it, and NaN if its limit is for the other family of noise.
    Return None if the result is not good.
    """
    rng = np.random.default_rng(seed)
    noisy = [each for each in RECIPES if each not in (shots.clean, shots.nearly_clean)]
    recorder = choose(rng, dict.fromkeys(noisy, 1.0))
    scene = scene_for(rng, photos, recorder, _SIDE)
    scene = scene[..., :1] if rng.random() < RECIPES[recorder].grey else scene
    image, *others = (np.float32(255) * shot.astype(np.float32) for shot in recorder(rng, scene, _SHOTS))
    if np.allclose(image, np.rint(image), atol=1e-3) and 0 <= image.min() <= image.max() <= 255:
        image = np.rint(image).astype(np.uint8)
    pipeline = auto_method("fast").pipeline
    plan, [frame] = pipeline.survey([[Source(Canvas(image))]])
    result, truth = pipeline.filtered(plan, frame, [], None), np.mean(others, axis=0)
    before, after = (np.mean((each - truth) ** 2) for each in (image, result.pixels))
    if not before > 10 ** (_LEAST_GAIN / 10) * after:
        return None
    skewness, shift = result.audit.counted(result.exempt)
    by_family = [np.nan, abs(skewness)] if frame.model.is_correlated else [abs(skewness), np.nan]
    return [*by_family, abs(shift)]


def main(folder: Path) -> None:
    photos = Photos(folder)
    good = np.array(
        [each for each in parallel_map(lambda seed: statistics(seed, photos), range(_EXAMPLES)) if each]
    )
    for (name, rate), values in zip(_FALSE_ALARMS.items(), good.T, strict=True):
        print(
            f"{name} = {np.nanquantile(values, 1 - rate):.2g}  # of {np.isfinite(values).sum()} good results"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
