"""`auto` on the noise of other fields than photography. The peer is the best Gaussian blur for each image."""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import fmean

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.data import Data
from benchmarks.measure import Pair, psnr, table
from denoise_cli import auto
from tests.pictures import as_bytes, low_dose_slice, smooth_field, soft_scene, speckle, streaks

Transform = Callable[[np.ndarray], np.ndarray]

_BLURS = np.geomspace(0.5, 6, 12)
_BLANK_BOX = 0, 0, 64, 64


def run(data: Data) -> str:
    real = [[name, *_scores(pairs, view)] for name, pairs, view in _real(data)]
    simulated = [
        [name, *_scores([pair]), psnr(auto(pair[0], noise_region=_BLANK_BOX), pair[1])]
        for name, pair in _simulated()
    ]
    columns = "Noisy", "Best blur", "`auto`", "`--assume noise`"
    return "\n\n".join(
        [
            table(["Real noise, dB", *columns], real),
            table(["Simulated noise, dB", *columns, "`--noise-region`"], simulated),
        ]
    )


def _scores(pairs: list[Pair], view: Transform = np.asarray) -> list[float]:
    def best_of(*methods: Transform) -> float:
        return fmean(max(psnr(view(each(noisy)), view(truth)) for each in methods) for noisy, truth in pairs)

    blurs = (partial(gaussian_filter, sigma=width, axes=(0, 1), output=float) for width in _BLURS)
    return [best_of(np.asarray), best_of(*blurs), best_of(auto), best_of(partial(auto, assume="noise"))]


def _soft_tissue(values: np.ndarray) -> np.ndarray:
    """From -160 to 240 Hounsfield units as 0 to 255. The slices hold those units plus 1024."""
    return np.interp(values, (1024 - 160, 1024 + 240), (0, 255))


def _real(data: Data) -> Iterator[tuple[str, list[Pair], Transform]]:
    slices = data.real("fields/ct") if data.folder else [low_dose_slice()]
    yield "Low-dose CT, in the soft-tissue window", slices, _soft_tissue
    exported = [(as_bytes(_soft_tissue(noisy)), _soft_tissue(truth)) for noisy, truth in slices]
    yield "Low-dose CT, windowed to 8 bits before denoising", exported, np.asarray
    if data.folder:
        yield "Retina scans (OCT)", data.real("fields/oct"), np.asarray
        yield "Widefield fluorescence", data.real("fields/widefield"), np.asarray
        yield "Low-light photos (RENOIR)", data.real("fields/renoir"), np.asarray
        yield "Two still crops from a low-light video", data.real("fields/video"), np.asarray
        yield "Orange peel with faint noise", data.real("fields/peel"), np.asarray


def _simulated() -> Iterator[tuple[str, Pair]]:
    scene = soft_scene(384)
    noises = {
        "streaks of 4 pixels along the rows": 10 * streaks(np.ones((1, 4)), scene.shape),
        "diagonal streaks of 10 pixels": 10 * streaks(np.eye(10), scene.shape),
        "film grain, blurred by 1.2 pixels": 10 * smooth_field(1.2, scene.shape),
        "film grain, blurred by 2.2 pixels": 10 * smooth_field(2.2, scene.shape),
        "ultrasound speckle": 4 * speckle((1, 2.5), scene.shape),
    }
    for name, noise in noises.items():
        yield name.capitalize(), (as_bytes(scene + noise), scene)
