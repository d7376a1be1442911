"""`auto` on pictures that are not evenly noisy photographs."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from skimage import data as photographs

from benchmarks.data import Data
from benchmarks.measure import psnr, table
from denoise_cli import auto, mcwnnm
from tests.pictures import as_bytes, gaussian, star_field, type_set

_PAGE = 500, 600


def run(data: Data) -> str:
    return table(["input", "measure", "`auto`"], [*_clean(data), *_noisy(data), *_small_things(data)])


def _clean(data: Data) -> Iterator[list[object]]:
    sets = {
        "clean text of 11, 15 and 28 pixels": [type_set(size, _PAGE) for size in (11, 15, 28)],
        "clean grass and gravel": [photographs.grass(), photographs.gravel()],
        "busy, clean photographs": data.clean(),
        "all of Kodak, which has some film grain": [data.kodak(number) for number in range(1, 25)],
    }
    for name, pictures in sets.items():
        scores = [psnr(auto(picture), picture) for picture in pictures]
        yield [
            name,
            "dB from the input: the worst; the median",
            f"{min(scores):.1f}; {np.median(scores):.1f}",
        ]


def _noisy(data: Data) -> Iterator[list[object]]:
    gaps = []
    for size in (11, 15, 28):
        page = 25 + 0.8 * type_set(size, _PAGE)
        scan = as_bytes(gaussian(page, 12))
        gaps.append(psnr(auto(scan), page) - psnr(mcwnnm(scan, sigma=12), page))
    yield ["the same text with sigma 12", "dB against being told sigma, the worst", min(gaps)]

    photo = data.kodak(23)[-452:-68, 100:484]
    ramp = as_bytes(gaussian(photo, np.linspace(3, 30, photo.shape[1])[:, None]))
    yield ["sigma from 3 to 30 across Kodak 23", "dB", psnr(auto(ramp), photo)]

    peaks = np.geomspace(10, 100, 36)
    for width in (0.6, 1.5):
        sky, places = star_field(width, peaks)
        kept = auto(gaussian(sky, 1))[places] / peaks
        yield [
            f"stars of 10 to 100 sigma, {2.355 * width:.1f} pixels wide",
            "least share of a peak",
            float(kept.min()),
        ]

    for name in ("SIDD", "FMD"):
        gains = [psnr(auto(noisy), truth) - psnr(noisy, truth) for noisy, truth in data.real(name.lower())]
        yield [name, "dB gained, the worst crop", min(gains)]


def _small_things(data: Data) -> Iterator[list[object]]:
    def prominence(image: np.ndarray) -> np.ndarray:
        return np.abs(image - ndimage.median_filter(image.astype(float), 3, axes=(0, 1))).max(axis=2)

    pairs, specks = data.real("sidd"), 0
    for noisy, truth in pairs:
        is_smooth = ~ndimage.binary_dilation(prominence(truth) >= 6, np.ones((3, 3)))
        specks += ndimage.label(is_smooth & (prominence(auto(noisy)) > 10))[1]
    megapixels = sum(truth[..., 0].size for _, truth in pairs) / 1e6
    yield ["SIDD", "specks of over 10 levels on smooth ground, a megapixel", round(specks / megapixels)]

    for peak in (8, 14):
        spots, _ = star_field(1.3, np.full(49, peak))
        result, near = auto(np.random.default_rng(0).poisson(spots + 20).astype("f4")), spots > peak / 20
        kept = np.sum(result[near] - 20) / spots[near].sum()
        yield [f"spots with a peak of {peak} photons, on a ground of 20", "share of their light", float(kept)]

    noisy, truth = data.real("fields/weave")[0]
    ours, wanted = (
        it.mean(axis=2) - ndimage.gaussian_filter(it.mean(axis=2), 1) for it in (auto(noisy), truth)
    )
    yield ["a canvas bag", "share of its finest detail", float(np.sum(ours * wanted) / np.sum(wanted**2))]
