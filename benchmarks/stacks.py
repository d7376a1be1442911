"""`auto` across the planes of a stack, beside each plane alone and BM4D."""

import time
from functools import partial
from importlib.util import find_spec

import numpy as np
import tifffile
from scipy.ndimage import shift

from benchmarks.data import Data
from benchmarks.measure import psnr, seconds, table
from benchmarks.shell import run_command, scratch_folder
from denoise_cli import auto
from tests.pictures import gaussian


def _pan(data: Data) -> np.ndarray:
    """The camera drifts by 0.7 and 2.3 pixels a frame, and a square crosses the other way."""
    scene, square = data.kodak(5)[:300, 200:500].astype(float), data.kodak(23)[180:250, 180:250]
    clip = np.stack([shift(scene, (-0.7 * frame, -2.3 * frame, 0))[:256, :256] for frame in range(9)])
    for frame, picture in enumerate(clip):
        picture[90:160, 20 + 5 * frame : 90 + 5 * frame] = square
    return clip.clip(0, 255)


def _psnr(stack: np.ndarray, truth: np.ndarray) -> float:
    return psnr(np.concatenate(stack), np.concatenate(truth))


def quality(data: Data) -> str:
    rows: list[list[object]] = []
    for name, truth, sigma in (*((*each, 15) for each in data.volumes().items()), ("a pan", _pan(data), 25)):
        noisy, cells = gaussian(truth, sigma), list[object]()
        times = []
        for reach in (0, None):
            method = partial(auto, stack_axis=0, neighbors=reach)
            times.append(seconds(partial(method, noisy), 3))
            cells.append(f"{_psnr(method(noisy), truth):.2f} in {times[-1]:.1f} s")
        peer = ""
        if find_spec("bm4d") and truth.ndim == 3:
            import bm4d

            start = time.perf_counter()
            peer = f"{_psnr(bm4d.bm4d(noisy, sigma), truth):.2f} in {time.perf_counter() - start:.0f} s"
        rows.append([f"{name}, sigma {sigma}", *cells, times[1] / times[0], peer])
    return table(
        ["dB", "each plane alone", "with neighbours", "time against alone", "BM4D, told sigma"], rows
    )


def memory(data: Data) -> str:
    rows, scene = [], data.megapixel()[..., 1]
    with scratch_folder() as folder:
        for count in (50, 500):
            planes = (gaussian(scene, 10, seed).clip(0, 255).astype(np.uint8) for seed in range(count))
            tifffile.imwrite(
                folder / "in.tif",
                planes,
                shape=(count, *scene.shape),
                dtype=np.uint8,
                imagej=True,
                metadata={"axes": "TYX"},
            )
            rows.append(
                [count, *run_command(folder / "in.tif", "-o", folder / "out.tif", "--preset", "fast")]
            )
    return table(["planes of 1024x1024, `--preset fast`", "seconds", "peak GB"], rows)
