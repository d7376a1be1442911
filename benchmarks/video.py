"""Y4M video, beside two of ffmpeg's filters: quality on real clips with added noise, and speed at 1080p."""

import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.data import Data
from benchmarks.measure import COMMAND, psnr, table
from benchmarks.shell import run_command, scratch_folder

_FRAMES, _SIGMA = 24, 8
_OURS = (), ("--preset", "fast", "--neighbors", "1"), ("--preset", "fast", "--neighbors", "0")
_PEERS = {
    "hqdn3d": [
        f"{space}:{space}:{past}:{past}" for space in (8, 12, 18, 27, 40) for past in (8, 12, 18, 27, 40)
    ],
    "nlmeans": [f"s={strength}" for strength in (4, 5, 6, 7, 8, 10)],
}

Filter = Callable[[Path, Path], object]


def _ffmpeg(filters: str, source: Path, target: Path) -> None:
    options = f"-frames:v {_FRAMES} -pix_fmt yuv420p -y".split()
    subprocess.run(["ffmpeg", "-v", "error", "-i", source, "-vf", filters, *options, target], check=True)


def _denoise(flags: tuple[str, ...], source: Path, target: Path) -> None:
    subprocess.run([*COMMAND, source, "-o", target, "-q", *flags], check=True)


def _frames_in(path: Path) -> tuple[bytes, np.ndarray]:
    """The header, and a row for each frame that begins with its six bytes of tag."""
    header, _, rest = path.read_bytes().partition(b"\n")
    return header + b"\n", np.frombuffer(rest, np.uint8).reshape(_FRAMES, -1)


def _noisy_pair(clip: Path, filters: str, folder: Path) -> tuple[Path, np.ndarray]:
    _ffmpeg(f"trim=start_frame={_FRAMES},setpts=PTS-STARTPTS,{filters}", clip, path := folder / "in.y4m")
    header, truth = _frames_in(path)
    noisy = (
        np.rint(truth + np.random.default_rng(0).normal(0, _SIGMA, truth.shape)).clip(0, 255).astype(np.uint8)
    )
    noisy[:, :6] = truth[:, :6]
    path.write_bytes(header + noisy.tobytes())
    return path, truth


def _score(method: Filter, source: Path, truth: np.ndarray) -> float:
    method(source, target := source.with_name("out.y4m"))
    return psnr(_frames_in(target)[1][:, 6:], truth[:, 6:])


def run(data: Data) -> str:
    clips = sorted((data.folder or Path()).glob("clips/*"))
    if not clips:
        raise SystemExit("the video section needs clips/ in the folder of test sets")
    methods: dict[str, list[Filter]] = {
        f"`{' '.join(['denoise', *it])}`": [partial(_denoise, it)] for it in _OURS
    }
    for name, settings in _PEERS.items():
        methods[f"ffmpeg `{name}`"] = [partial(_ffmpeg, f"{name}={each}") for each in settings]
    scores, rows = {name: list[float]() for name in methods}, []
    with scratch_folder() as folder:
        for clip in clips:
            pair = _noisy_pair(clip, "null", folder)
            for name, trials in methods.items():
                scores[name].append(max(_score(trial, *pair) for trial in trials))
        source, _ = _noisy_pair(clips[0], "scale=1920:1080", folder)
        for name, trials in methods.items():
            start = time.perf_counter()
            trials[len(trials) // 2](source, folder / "out.y4m")
            rows.append([name, *scores[name], fmean(scores[name]), _FRAMES / (time.perf_counter() - start)])
        peak = run_command(source, "-o", folder / "out.y4m")[1]
    header = ["PSNR, dB", *(clip.stem for clip in clips), "Mean", "Frames per second at 1080p"]
    return f"{table(header, rows)}\n\nAt 1080p, `denoise` needs {peak:.2f} GB of memory."
