"""`mcwnnm` and `auto` beside CBM3D and non-local means, and `mcwnnm --preset paper` beside its paper."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np
from matplotlib.figure import Figure

from benchmarks.data import Data, with_gaussian
from benchmarks.measure import Pair, alternating, mean_psnr, psnr, table
from denoise_cli import auto, fpo_itv, mcwnnm
from denoise_cli.arguments import AutoPreset

_PRESETS: tuple[AutoPreset, ...] = "fast", "balanced", "best"
# The paper's figures for some rows of its two tables. All 39 rows would take hours.
_TABLE_1 = {5: 26.82, 13: 24.89}
_TABLE_2 = {2: 37.28, 8: 41.43, 14: 33.95}
Method = Callable[[np.ndarray], np.ndarray]


def _opencv(noisy: np.ndarray, strength: float = 5) -> np.ndarray:
    levels = noisy.round().clip(0, 255).astype(np.uint8)
    if levels.ndim == 2:
        return cv2.fastNlMeansDenoising(levels, None, 2 * strength)
    as_bgr = np.ascontiguousarray(levels[..., ::-1])
    return cv2.fastNlMeansDenoisingColored(as_bgr, None, strength, strength)[..., ::-1]


def _best_opencv(pairs: list[Pair], strengths: tuple[float, ...]) -> float:
    return max(mean_psnr(partial(_opencv, strength=strength), pairs) for strength in strengths)


def _bm3d(noisy: np.ndarray, sigma: float) -> np.ndarray:
    import bm3d

    return 255 * (bm3d.bm3d_rgb if noisy.ndim == 3 else bm3d.bm3d)(noisy / 255, sigma / 255)


def gaussian(data: Data) -> str:
    sets = data.gaussian(25), with_gaussian(data.set12(), 25)
    methods: dict[str, Method] = {
        f"`mcwnnm --preset {preset}`": partial(mcwnnm, preset=preset, sigma=25) for preset in _PRESETS
    }
    methods["`fpo-itv`, blind"] = fpo_itv
    if find_spec("bm3d"):
        methods["BM3D (`bm3d`)"] = partial(_bm3d, sigma=25)
    peer, photo = "OpenCV NL-means, best of three strengths", sets[0][0][0]
    times = alternating({name: partial(each, photo) for name, each in (methods | {peer: _opencv}).items()}, 3)
    scores = {name: [mean_psnr(each, pairs) for pairs in sets] for name, each in methods.items()}
    scores[peer] = [_best_opencv(pairs, (9, 12, 15)) for pairs in sets]
    rows = ([name, *scores[name], times[name] / times[peer]] for name in scores)
    return table(["Method", "Kodak, dB", "Set12, dB", "Time relative to OpenCV"], rows)


def camera(data: Data, plot: Path) -> str:
    sets = *map(data.real, ("cc15", "polyu", "sidd", "fmd")), data.simulated()
    photo = data.megapixel()
    methods: dict[str, Method] = {
        f"auto --preset {preset}": partial(auto, preset=preset) for preset in _PRESETS
    }
    methods["fpo-itv"] = fpo_itv
    times = alternating(
        {name: partial(each, photo) for name, each in (methods | {"peer": _opencv}).items()}, 7
    )
    peer = times["peer"]
    measured = {
        name: ([mean_psnr(each, pairs) for pairs in sets], times[name]) for name, each in methods.items()
    }
    opencv = [_best_opencv(pairs, (3, 5, 8, 12)) for pairs in sets]
    _draw(
        {
            **{name: (taken, scores[0]) for name, (scores, taken) in measured.items()},
            "OpenCV NL-means": (peer, opencv[0]),
        },
        plot,
    )
    scored = {
        "Noisy input": [mean_psnr(np.asarray, pairs) for pairs in sets],
        **{f"`{name}`": scores for name, (scores, _) in measured.items()},
        "OpenCV NL-means, best of four strengths for each set": opencv,
    }
    header = "PSNR, dB", "CC15", "PolyU", "SIDD", "FMD", "Simulated camera"
    timed = [[f"`{name}`", times[name], times[name] / peer] for name in methods]
    timed.append(["OpenCV NL-means", peer, 1.0])
    return "\n\n".join(
        [
            table(header, ([name, *scores] for name, scores in scored.items())),
            table(["Method", "Seconds per colour megapixel", "Time relative to OpenCV"], timed),
        ]
    )


def _draw(points: dict[str, tuple[float, float]], path: Path) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="seconds per megapixel", ylabel="PSNR on CC15, dB")
    for name, point in points.items():
        axes.plot(*point, "o", color="tab:gray" if name.startswith("OpenCV") else "tab:blue")
        axes.annotate(name, point, (0, -14), textcoords="offset points", ha="center", fontsize=9)
    axes.axhline(37.71, color="tab:gray", linestyle=":", label="MC-WNNM as published")
    axes.margins(0.2, 0.15)
    axes.set_xticks(ticks := [0.2, 0.5, 1, 2], map(str, ticks))
    axes.minorticks_off()
    axes.legend(loc="center right")
    figure.savefig(path, dpi=100)


def paper(data: Data) -> str:
    def row(name: str, printed: float, pair: Pair, sigma: tuple[int, ...] | None = None) -> list[object]:
        return [name, printed, psnr(mcwnnm(pair[0], preset="paper", sigma=sigma), pair[1])]

    rows = []
    for number, printed in _TABLE_1.items():
        clean = data.kodak(number)
        field = np.random.default_rng(number).normal(size=(*clean.shape[:2], 1))
        noisy = (clean + field * (40, 20, 30)).astype(np.float32)
        rows.append(row(f"Table 1, Kodak {number}", printed, (noisy, clean), sigma=(40, 20, 30)))
    pairs = data.real("cc15")
    rows += [
        row(f"Table 2, CC15 row {at}", printed, pairs[(at - 1) % len(pairs)])
        for at, printed in _TABLE_2.items()
    ]
    return table(["Image", "The paper, dB", "`--preset paper`, dB"], rows)
