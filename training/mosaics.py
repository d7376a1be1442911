"""Prints the best settings for the filter of Bayer mosaics, from simulated raw shots of clean photos."""

import argparse
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from denoise_cli.methods.lowrank.bayer import BayerFilter, Settings
from denoise_cli.methods.lowrank.presets import RECIPES
from denoise_cli.noise.estimation.sensor import sensor_noise
from denoise_cli.noise.synthesis.demosaic import Demosaicker, bayer_colours
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import light_to_srgb, srgb_to_light
from denoise_cli.pixels.mosaic import interleaved, packed
from denoise_cli.runtime.pool import ignore_progress, parallel_map
from training.scenes import Photos, log_uniform, softened

_SIDE = 256
# This matrix converts white-balanced sensor colours to sRGB. It amplifies chroma noise as much as a typical
# camera's does.
_TO_SRGB = np.array([[1.8, -0.65, -0.15], [-0.2, 1.55, -0.35], [0.05, -0.55, 1.5]], np.float32)
CANDIDATES = [Settings(*each) for each in product((0.4, 0.7, 1.0), (0.8, 1.2, 1.6), (0.35, 0.6, 1.0))]


def gains_in_decibels(photos: Photos, index: int, candidates: list[Settings]) -> np.ndarray:
    """Return each candidate's gain in PSNR on one simulated shot, measured after a simple raw development."""
    rng, colours = np.random.default_rng(index), bayer_colours(_SIDE, _SIDE)
    scene = softened(srgb_to_light(photos.crop(rng, _SIDE, zoom=1)), rng.uniform(0.3, 0.9))
    balance = np.array([rng.uniform(1.3, 2.6), 1, rng.uniform(1.2, 2.4)], np.float32)
    light = np.take_along_axis(scene @ np.linalg.inv(_TO_SRGB).T / balance, colours[..., None], 2)[..., 0]
    photons = log_uniform(rng, 30, 10_000)
    noisy = (rng.poisson(light.clip(0) * photons) + rng.normal(0, rng.uniform(1, 5), light.shape)) / photons

    def developed(sites: np.ndarray) -> np.ndarray:
        balanced = (sites * balance[colours]).astype(np.float32)
        return light_to_srgb(
            (Demosaicker(follows_edges=True)(balanced, 0 * balanced) @ _TO_SRGB.T).clip(0, 1)
        )

    canvas, truth = Canvas(packed(noisy)), developed(light)
    model = sensor_noise(canvas)
    assert model
    fitted, planes = (
        BayerFilter.fitted(canvas, model, RECIPES["white"]["balanced"], 1),
        canvas.read(canvas.whole),
    )
    results = (interleaved(replace(fitted, settings=each)(planes, ignore_progress)) for each in candidates)
    errors = [np.mean((developed(each * canvas.scale + canvas.offset) - truth) ** 2) for each in results]
    return np.asarray(10 * np.log10(np.mean((developed(noisy) - truth) ** 2) / errors))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training.mosaics", description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder of photographs with no visible noise")
    parser.add_argument("--shots", type=int, default=120)
    arguments = parser.parse_args()
    photos = Photos(arguments.photos)
    gains = np.array(
        parallel_map(lambda at: gains_in_decibels(photos, at, CANDIDATES), range(arguments.shots))
    )
    for at in np.argsort(-gains.mean(axis=0))[:5]:
        print(
            f"{CANDIDATES[at]} gains {gains[:, at].mean():.3f} dB, and at least {gains[:, at].min():.2f} dB"
        )


if __name__ == "__main__":
    main()
