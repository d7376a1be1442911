"""`auto` across the planes of a stack, beside each plane alone and BM4D."""

import time
from functools import partial
from importlib.util import find_spec

import numpy as np
import tifffile
from scipy.ndimage import shift

from benchmarks.data import Data
from benchmarks.measure import alternating, psnr, table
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
    volumes = data.volumes()
    name, volume = next(iter(volumes.items()))
    volumes[f"{name}, every fourth slice"] = volume[::4]
    cases = [*((*each, 15) for each in volumes.items()), ("A panning camera", _pan(data), 25)]
    ours, peers = list[list[object]](), list[list[object]]()
    for name, truth, sigma in cases:
        noisy = gaussian(truth, sigma)
        alone, joined = (partial(auto, noisy, stack_axis=0, neighbors=reach) for reach in (0, None))
        times = alternating({"alone": alone, "joined": joined}, 3)
        label = f"{name}, sigma {sigma}"
        ours.append([label, _psnr(alone(), truth), _psnr(joined(), truth), times["joined"] / times["alone"]])
        if find_spec("bm4d") and truth.ndim == 3:
            import bm4d

            start = time.perf_counter()
            result = bm4d.bm4d(noisy, sigma)
            peers.append(
                [label, _psnr(result, truth), round((time.perf_counter() - start) / times["joined"])]
            )
    tables = [table(["Stack", "Each plane alone, dB", "With neighbours, dB", "Time relative to alone"], ours)]
    if peers:
        tables.append(table(["Volume", "BM4D, given sigma, dB", "Time relative to `auto`"], peers))
    return "\n\n".join(tables)


def memory(data: Data) -> str:
    rows, scene = [], data.megapixel()[..., 1]
    with scratch_folder() as folder:
        for count in (25, 250):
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
    return table(["Planes of 1024x1024, with `--preset fast`", "Seconds", "Peak memory, GB"], rows)
