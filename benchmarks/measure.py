"""Timing, scoring and tabulating."""

import statistics
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from denoise_cli.inspection import metrics

COMMAND = [sys.executable, "-m", "denoise_cli"]
Pair = tuple[np.ndarray, np.ndarray]
"""A noisy image and its truth."""


def seconds(job: Callable[[], object], runs: int = 5) -> float:
    """The median of `runs`, after one that warms the caches."""
    return alternating({"": job}, runs)[""]


def alternating(jobs: Mapping[str, Callable[[], object]], runs: int = 5) -> dict[str, float]:
    """`seconds` of each, taken in turn, so that a change in the machine's speed meets them all alike."""
    rounds = [{name: _once(job) for name, job in jobs.items()} for _ in range(1 + runs)][1:]
    return {name: statistics.median(each[name] for each in rounds) for name in jobs}


def _once(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def processor_ticks() -> tuple[int, int]:
    """Since boot: those that the host gave to other tenants, and all. Zeros outside Linux."""
    try:
        ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    except OSError:
        return 0, 0
    return ticks[-1], sum(ticks)


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """On the 8-bit scale; at most 60 dB, so that an untouched image can be averaged with others."""
    return min(metrics.psnr(truth, np.clip(image, 0, 255), 255), 60.0)


def mean_psnr(method: Callable[[np.ndarray], np.ndarray], pairs: Iterable[Pair]) -> float:
    return statistics.fmean(psnr(method(noisy), truth) for noisy, truth in pairs)


def table(header: Sequence[object], rows: Iterable[Sequence[object]], title: str = "") -> str:
    def cell(value: object) -> str:
        return f"{value:.2f}" if isinstance(value, float) else str(value)

    lines = [f"| {' | '.join(map(cell, row))} |" for row in (header, ["---"] * len(header), *rows)]
    return "\n".join([title, "", *lines] if title else lines)
