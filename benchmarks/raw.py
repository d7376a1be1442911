"""Camera raw files: their quality after a development by LibRaw, and their time beside a JPEG's."""

import io
import json
from collections.abc import Iterator
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np
import rawpy
import tifffile
from PIL import Image

from benchmarks.data import Data
from benchmarks.measure import alternating, psnr, table
from benchmarks.shell import run_command, scratch_folder
from denoise_cli import auto
from denoise_cli.pixels.color import srgb_to_light
from tests import raws
from tests.pictures import mosaic_of

_PRESETS = "fast", "balanced", "best"
_BORDER = 8  # pixels, which the demosaicker makes up


def _shots(data: Data) -> Iterator[tuple[str, np.ndarray, np.ndarray, dict[str, Any]]]:
    """Each has its name, its noisy mosaic, its truth, and its camera."""
    if data.folder is None:
        camera = {"black": raws.BLACK, "white": raws.WHITE, "pattern": raws.RGGB, "exposure": 1}
        camera |= {"balance": [2, 1, 1.7], "matrix": np.eye(3).ravel()}
        yield "simulated", raws.exposed(raws.light(256), 30), raws.light(256), camera
        return
    folder = data.folder / "raw/mosaics"
    for name, camera in json.loads((folder / "cameras.json").read_text()).items():
        noisy, truth = (tifffile.imread(folder / f"{name}_{side}.tif") for side in ("real", "mean"))
        yield name, noisy, truth, camera


def _as_dng(sites: np.ndarray, camera: dict[str, Any], gain: int = 1) -> bytes:
    def rationals(values: list[float]) -> list[int]:
        return [part for value in values for part in (round(10000 * value), 10000)]

    tags = {50714: ("H", [gain * camera["black"]]), 50717: ("H", [gain * camera["white"]])}
    tags |= {
        50721: ("2i", rationals(camera["matrix"])),
        50728: ("2I", rationals([1 / it for it in camera["balance"]])),
    }
    return raws.dng(np.rint(gain * sites.astype(float)).clip(0, 65535).astype("u2"), tags, camera["pattern"])


def _developed(dng: bytes, camera: dict[str, Any]) -> np.ndarray:
    with rawpy.imread(io.BytesIO(dng)) as raw:
        settings: dict[str, Any] = {"use_camera_wb": True, "no_auto_bright": True, "adjust_maximum_thr": 0}
        picture = raw.postprocess(**settings, bright=camera["exposure"], output_bps=16)
    return picture[_BORDER:-_BORDER, _BORDER:-_BORDER]


def quality(data: Data) -> str:
    rows = {}
    with scratch_folder() as folder:
        source, target = folder / "in.dng", folder / "out.dng"
        for name, noisy, truth, camera in _shots(data):
            source.write_bytes(_as_dng(noisy, camera))
            results = [developed := _developed(source.read_bytes(), camera), auto(developed)]
            for preset in _PRESETS:
                run_command(source, "-o", target, "--preset", preset)
                results.append(_developed(target.read_bytes(), camera))
            wanted = _developed(_as_dng(truth, camera, 65535 // camera["white"]), camera) / 257
            rows[name] = [psnr(each / 257, wanted) for each in results]
    rows["Mean"] = [*map(fmean, zip(*rows.values(), strict=True))]
    header = "PSNR, dB", "Noisy", "Developed first, then `auto`", *(f"Raw, `{preset}`" for preset in _PRESETS)
    return table(header, ([name, *scores] for name, scores in rows.items()))


def speed(data: Data) -> str:
    def large(photo: np.ndarray) -> np.ndarray:
        return np.pad(photo, ((0, 4000 - len(photo)), (0, 6000 - photo.shape[1]), (0, 0)), "symmetric")

    def run(name: str) -> None:
        peaks[name] = max(peaks.get(name, 0), run_command(folder / name)[1])

    noisy, clean = data.simulated()[1]
    peaks: dict[str, float] = {}
    with scratch_folder() as folder:
        Image.fromarray(large(noisy)).save(folder / "a.jpg", quality=95)
        light = mosaic_of(large(srgb_to_light(clean / np.float32(255))))
        (folder / "a.dng").write_bytes(raws.dng(raws.exposed(raws.BLACK + 3600 * light, 12)))
        (folder / "b.nef").write_bytes(raws.nef(raws.exposed(raws.BLACK + 3600 * light, 12)))
        labels = {"a.jpg": "JPEG", "a.dng": "DNG", "b.nef": "NEF"}
        times = alternating({name: partial(run, name) for name in labels}, runs=3)
    rows = ([label, times[name], times[name] / times["a.jpg"], peaks[name]] for name, label in labels.items())
    return table(("24 megapixels", "Seconds", "Time relative to the JPEG", "Peak memory, GB"), rows)
