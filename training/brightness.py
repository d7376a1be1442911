"""Prints the factor by which a photo's brightness is best restored, from simulated shots of clean photos."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from denoise_cli import auto
from denoise_cli.methods.lowrank.brightness import GAIN, is_camera_noise, restore_brightness
from denoise_cli.noise.estimation.blind import estimate_noise
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.runtime.limits import usable_cores
from denoise_cli.runtime.pool import cores
from training import shots
from training.recipes import scene_for
from training.scenes import photos_in

_SIDE = 256
FACTORS = np.arange(41) / 20


def gains_in_decibels(folder: Path, index: int) -> np.ndarray:
    """Return the gain in PSNR on one simulated shot for each of `FACTORS`.

    The ground truth is a shot from the same camera with so much light that it has no noise.
    """
    rng = np.random.default_rng(index)
    scene = scene_for(rng, photos_in(folder), shots.camera, _SIDE).clip(0, 1).astype(np.float32)
    scene, camera = scene.repeat(3 // scene.shape[2], axis=2), shots.random_camera(rng)
    shot = np.rint(255 * camera.shoot(scene, rng))
    with cores(1):
        if not is_camera_noise(estimate_noise(Canvas(shot))):
            return np.zeros(len(FACTORS))
        pictures = shot, auto(shot), 255 * replace(camera, photons=1e9).shoot(scene, rng)
        noisy, result, truth = (np.moveaxis(each, 2, 0).astype(np.float32, "C") for each in pictures)
        # `auto` has already raised the brightness, but that leaves the gap between the median and the mean of
        # the residual unchanged, so it can be measured again.
        restore_brightness(raised := result.copy(), noisy)
    errors = np.array(
        [np.mean((result + (it / GAIN - 1) * (raised - result) - truth) ** 2) for it in FACTORS]
    )
    return 10 * np.log10(errors[0] / errors)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training.brightness", description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder of photographs with no visible noise")
    parser.add_argument("--shots", type=int, default=600)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(usable_cores()) as pool:
        gains = np.array(list(pool.map(partial(gains_in_decibels, arguments.photos), range(arguments.shots))))
    best = gains.mean(axis=0).argmax()
    worst = np.quantile(gains[:, best], 0.01)
    print(f"{FACTORS[best]} gains {gains[:, best].mean():.2f} dB, and {worst:.2f} dB at the first percentile")


if __name__ == "__main__":
    main()
