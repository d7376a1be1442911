"""`auto` on noise that is not grain, and how often it sees such noise where there is none."""

import io
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from statistics import fmean
from typing import Any, get_args

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from benchmarks.data import KODAK_SIX, Data
from benchmarks.measure import Pair, psnr, table
from denoise_cli import auto
from denoise_cli.arguments import Kind
from denoise_cli.pixels.color import light_to_srgb
from tests.pictures import halftone_scan, magnitude_image, path_traced, with_wave

Method = Callable[[np.ndarray], np.ndarray]

_BLURS = [partial(gaussian_filter, sigma=it, axes=(0, 1), output=float) for it in np.geomspace(0.5, 6, 12)]


def renders(data: Data) -> str:
    sets = {"simulated": [path_traced(samples)[:2] for samples in (4, 16)]}
    if data.folder:
        sets = {"Floating point, 4 and 16 samples per pixel": data.real("fields/renders")}
        sets["8 bits, 1 to 16 samples per pixel"] = data.real("fields/renders_8bit")
    columns: dict[str, list[Method]] = {"Noisy": [np.asarray], "Best blur": [*_BLURS], "`auto`": [auto]}
    try:
        import pyoidn
    except ImportError:
        pass
    else:
        columns["Intel OIDN"] = [partial(_oidn, pyoidn)]
    rows = [[name, *(_best(pairs, each) for each in columns.values())] for name, pairs in sets.items()]
    return table(["PSNR, dB", *columns], rows)


def _oidn(library: Any, image: np.ndarray) -> np.ndarray:
    if image.dtype.kind == "f":
        return library.denoise(image.astype(np.float32), hdr=True)
    return 255 * library.denoise(image / np.float32(255))


def _best(pairs: list[Pair], methods: list[Method]) -> float:
    """Floats are scored as a display shows them."""

    def score(result: np.ndarray, noisy: np.ndarray, truth: np.ndarray) -> float:
        if noisy.dtype.kind == "f":
            result, truth = (255 * light_to_srgb(each.astype(float).clip(0, 1)) for each in (result, truth))
        return psnr(result, truth)

    return fmean(max(score(each(noisy), noisy, truth) for each in methods) for noisy, truth in pairs)


def patterns(data: Data) -> str:
    return table(["Input", "Measure", "`auto`"], [*_real_stripes(data), *_simulated(data)])


def _real_stripes(data: Data) -> Iterator[list[object]]:
    def strength(frame: np.ndarray) -> float:
        steps = np.median(np.diff(frame.astype(float)), axis=0)
        return float(np.std(steps - gaussian_filter1d(steps, 4)))

    if frames := list(data.images("fields/thermal")):
        gone = [100 - 100 * strength(auto(frame)) / strength(frame) for frame in frames]
        figures = f"{min(gone):.0f}%, {np.median(gone):.0f}%"
        yield [
            f"{len(frames)} real thermal frames",
            "Stripes removed from the worst and the median frame",
            figures,
        ]


def _simulated(data: Data) -> Iterator[list[object]]:
    photos = [data.kodak(number)[:288, :384] for number in KODAK_SIX]
    scenes = [photo[..., 1] * 0.8 + 25 for photo in photos]
    losses = [
        psnr(auto(with_wave(scene, (0.07, 0.15))), scene) - psnr(auto(with_wave(scene, (0, 0), 0)), scene)
        for scene in scenes
    ]
    yield [
        "Six photos with a wave of 12 levels",
        "Largest loss against the result without a wave, dB",
        -min(losses),
    ]

    scans, descreen = (
        [halftone_scan(photo[..., 1], 5, 45) for photo in photos],
        partial(auto, assume="halftone"),
    )
    gains = [_best([scan], [descreen]) - _best([scan], [*_BLURS]) for scan in scans]
    yield ["Six halftone scans, with `--assume halftone`", "Gain over the best blur, dB", fmean(gains)]

    figures = ", ".join(f"{fmean(_deblocked(photo, it) for photo in photos):.2f}" for it in (15, 30, 60))
    yield ["Six JPEGs, with `--assume jpeg`", "Gain at qualities 15, 30 and 60, dB", figures]

    noisy, truth = magnitude_image()
    figures = ", ".join(
        f"{psnr(auto(noisy, assume=it) * 0.255, truth * 0.255):.1f}" for it in (None, "rician")
    )
    yield ["An MR phantom", "PSNR without and with `--assume rician`, dB", figures]


def _deblocked(photo: np.ndarray, quality: int) -> float:
    Image.fromarray(photo).save(buffer := io.BytesIO(), "JPEG", quality=quality)
    opened: Any = Image.open(buffer)
    blocky, luma_table = np.asarray(opened), np.reshape(opened.quantization[0], (8, 8))
    return psnr(auto(blocky, assume="jpeg", jpeg_tables=luma_table), photo) - psnr(blocky, photo)


def false_alarms(data: Data) -> str:
    treated, suspected, count = Counter[str](), Counter[str](), 0
    for photo in data.all_photos():
        report: dict[str, Any] = {}
        auto(photo, assume="no-noise", report=report)
        treated.update(report["recognized"])
        suspected.update(set(report["suspected"]) - set(report["recognized"]))
        count += 1
    seen = [kind for kind in get_args(Kind) if treated[kind] or suspected[kind]]
    rows = [[f"`{kind}`", str(treated[kind]), str(suspected[kind])] for kind in seen]
    return table(
        [f"Kind, among {count} pictures", "Treated", "Only suggested"],
        [*rows, ["Every other kind", "0", "0"]],
    )
