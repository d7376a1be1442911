"""`auto` on pictures that are not evenly noisy photographs."""

from collections.abc import Iterator
from typing import get_args

import numpy as np
from scipy import ndimage
from skimage import data as photographs

from benchmarks.data import Data
from benchmarks.measure import psnr, table
from denoise_cli import auto, mcwnnm
from denoise_cli.arguments import AutoPreset
from denoise_cli.inspection import metrics
from tests.pictures import as_bytes, gaussian, star_field, type_set

_PAGE = 500, 600


def clean(data: Data) -> str:
    sets = {
        "Text of 11, 15 and 28 pixels": [type_set(size, _PAGE) for size in (11, 15, 28)],
        "Grass and gravel": [photographs.grass(), photographs.gravel()],
        "Busy photographs": data.clean(),
        "Kodak, which has some film grain": [data.kodak(number) for number in range(1, 25)],
    }
    rows = []
    for name, pictures in sets.items():
        results = [(auto(picture), picture) for picture in pictures]
        changed = [
            metrics.psnr(picture, result, 255) for result, picture in results if (result != picture).any()
        ]
        worst = f"{min(changed):.1f}" if changed else "identical"
        rows.append([name, len(pictures), len(pictures) - len(changed), worst])
    return table(["Clean input", "Pictures", "Returned unchanged", "Lowest PSNR against the input, dB"], rows)


def noisy(data: Data) -> str:
    return table(["Input", "Measure", "`auto`"], [*_noisy(data), *_small_things(data)])


def specks(data: Data) -> str:
    def prominence(image: np.ndarray) -> np.ndarray:
        return np.abs(image - ndimage.median_filter(image.astype(float), 3, axes=(0, 1))).max(axis=2)

    pairs = data.real("sidd")
    smooth = [~ndimage.binary_dilation(prominence(truth) >= 6, np.ones((3, 3))) for _, truth in pairs]
    megapixels = sum(truth[..., 0].size for _, truth in pairs) / 1e6
    rows = []
    for preset in get_args(AutoPreset):
        found = (prominence(auto(shot, preset=preset)) > 10 for shot, _ in pairs)
        count = sum(ndimage.label(each & is_smooth)[1] for each, is_smooth in zip(found, smooth, strict=True))
        rows.append([f"`auto --preset {preset}`", round(count / megapixels)])
    return table(["Method", "Specks per megapixel of SIDD"], rows)


def _noisy(data: Data) -> Iterator[list[object]]:
    gaps = []
    for size in (11, 15, 28):
        page = 25 + 0.8 * type_set(size, _PAGE)
        scan = as_bytes(gaussian(page, 12))
        gaps.append(psnr(auto(scan), page) - psnr(mcwnnm(scan, sigma=12), page))
    yield ["Text with noise of sigma 12", "Largest loss against `mcwnnm --sigma 12`, dB", -min(gaps)]

    photo = data.kodak(23)[-452:-68, 100:484]
    ramp = as_bytes(gaussian(photo, np.linspace(3, 30, photo.shape[1])[:, None]))
    yield ["Kodak 23, with sigma rising from 3 to 30 across it", "PSNR, dB", psnr(auto(ramp), photo)]

    peaks = np.geomspace(10, 100, 36)
    for width in (0.6, 1.5):
        sky, places = star_field(width, peaks)
        kept = auto(gaussian(sky, 1))[places] / peaks
        yield [
            f"Stars of 10 to 100 sigma, {2.355 * width:.1f} pixels wide",
            "Smallest fraction of a peak that is kept",
            float(kept.min()),
        ]

    for name in ("SIDD", "FMD"):
        gains = [psnr(auto(shot), truth) - psnr(shot, truth) for shot, truth in data.real(name.lower())]
        yield [name, "Gain on the worst crop, dB", min(gains)]


def _small_things(data: Data) -> Iterator[list[object]]:
    for peak in (8, 14):
        spots, _ = star_field(1.3, np.full(49, peak))
        result, near = auto(np.random.default_rng(0).poisson(spots + 20).astype("f4")), spots > peak / 20
        kept = np.sum(result[near] - 20) / spots[near].sum()
        yield [
            f"Spots with a peak of {peak} photons on a background of 20",
            "Fraction of their light that is kept",
            float(kept),
        ]

    shot, truth = data.real("fields/weave")[0]
    ours, wanted = (
        it.mean(axis=2) - ndimage.gaussian_filter(it.mean(axis=2), 1) for it in (auto(shot), truth)
    )
    yield [
        "A canvas bag",
        "Fraction of its finest detail that is kept",
        float(np.sum(ours * wanted) / np.sum(wanted**2)),
    ]
