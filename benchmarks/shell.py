"""Whole commands: start-up, the first compile, batches, Ctrl-C, and large images."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from benchmarks.data import Data
from benchmarks.measure import COMMAND, alternating, table

_METHODS = "auto", "fpo-itv", "fpo-atv", "admm-tv", "impulse"
_AT_240_MEGAPIXELS = "auto", "fpo-itv", "impulse"  # One method for each engine.
# A child's peak memory starts at its parent's, so a small process stands between.
_REPORT_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def run_command(*arguments: object, **variables: str) -> tuple[float, float]:
    """Seconds, and peak memory in GB."""
    start = time.perf_counter()
    command = [sys.executable, "-S", "-c", _REPORT_PEAK, *COMMAND, *map(str, arguments)]
    done = subprocess.run(command, check=True, capture_output=True, env={**os.environ, **variables})
    return time.perf_counter() - start, int(done.stdout) * (1 if sys.platform == "darwin" else 1024) / 1e9


def _answer_to_interrupt(source: Path, target: Path) -> float:
    # A background job inherits an ignored SIGINT, and would run to its end.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    command = [*COMMAND, "auto", str(source), "-o", str(target), "--preset", "best", "--quiet"]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL, preexec_fn=listen)
    time.sleep(1.5)
    start = time.perf_counter()
    process.send_signal(signal.SIGINT)
    if process.wait() != -signal.SIGINT:
        raise RuntimeError("the command was not interrupted")
    return time.perf_counter() - start


def start_up(data: Data) -> str:
    def job(*command: object) -> partial[object]:
        return partial(subprocess.run, list(map(str, command)), check=True, capture_output=True)

    with scratch_folder() as folder:
        photo, noisy, out = folder / "photo.png", folder / "noisy.png", folder / "out.png"
        Image.fromarray(data.kodak(23)).save(photo)
        Image.fromarray(data.megapixel()).save(noisy)
        Image.fromarray(data.megapixel()[:256, :256]).save(small := folder / "small.jpg", quality=92)
        specks = folder / "specks.png"
        run_command("add-noise", photo, "--impulses", "1%", "-o", specks)
        jobs = {
            "`import numba`": job(sys.executable, "-c", "import numba"),
            "`denoise --help`": job(*COMMAND, "--help"),
            "`denoise fpo-itv --weight 0.05` on a 256x256 JPEG": job(
                *COMMAND, "fpo-itv", small, "--weight", 0.05
            ),
            "`denoise` on the same JPEG": job(*COMMAND, small),
        }
        warm = alternating(jobs, runs=21)
        rows: list[list[object]] = [
            [name, taken, taken / warm["`import numba`"]] for name, taken in warm.items()
        ]
        once: list[list[object]] = []
        for method in ("fpo-itv", "admm-tv", "auto", "impulse"):
            cold = run_command(
                method,
                specks if method == "impulse" else noisy,
                "-o",
                out,
                DENOISE_CACHE_DIR=str(folder / method),
            )[0]
            once.append([f"The first run of `{method}`, which compiles its kernels", cold])
        once.append(["`denoise --precompile`", run_command("--precompile", DENOISE_CACHE_DIR=str(folder))[0]])
        once.append(["From Ctrl-C to exit", _answer_to_interrupt(noisy, out)])
    return "\n\n".join(
        [
            table(["Command", "Seconds", "Time relative to `import numba`"], rows),
            table(["Event, timed once", "Seconds"], once),
        ]
    )


def batch(data: Data) -> str:
    rows = []
    with scratch_folder() as folder:
        photo = data.megapixel()
        for count in (200, 800):
            (source := folder / str(count)).mkdir()
            for index in range(count):
                Image.fromarray(photo[index % 256 :, index // 4 :][:256, :256]).save(
                    source / f"{index}.png", compress_level=1
                )
        for method, count in (("auto", 200), ("fpo-itv", 200), ("fpo-itv", 800)):
            run_command(method, folder / "200/0.png", "-o", folder / "warm.png")
            one, two = (
                run_command(method, folder / str(count), "-o", folder / "out", "--jobs", jobs)
                for jobs in (1, 2)
            )
            rows.append([f"`{method}`", count, one[0], two[0], one[0] / two[0], two[1]])
    return table(
        ["Method", "PNGs of 256x256", "Seconds on one core", "On two cores", "Speed-up", "Peak memory, GB"],
        rows,
    )


def large(data: Data) -> str:
    rows = []
    with scratch_folder() as folder:
        source, target, photo = folder / "in.tif", folder / "out.tif", data.megapixel()
        for height, width, methods in ((4000, 6000, _METHODS), (12650, 18974, _AT_240_MEGAPIXELS)):
            padding = (0, height - len(photo)), (0, width - len(photo)), (0, 0)
            tifffile.imwrite(source, np.pad(photo, padding, "symmetric"), photometric="rgb")
            for method in methods:
                rows.append(
                    [f"`{method}`", round(height * width / 1e6), *run_command(method, source, "-o", target)]
                )
    return table(["Method", "Megapixels", "Seconds", "Peak memory, GB"], rows)
