"""Trying methods and settings on one crop."""

import inspect
import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import denoise_cli
from denoise_cli.arguments import ArgumentError, Report
from denoise_cli.inspection.metrics import Scores, score
from denoise_cli.inspection.text import brief_settings
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.pool import Progress

_MAX_TRIALS = 64
# A smaller crop is extended to about this size for the method, so that it estimates the noise well.
_CONTEXT_SIDE = 512
_WARM_UP_SIDE = 96
_NOT_SETTINGS = {
    "dtype",
    "content",
    "stack_axis",
    "neighbors",
    "image",
    "valid",
    "jobs",
    "progress",
    "report",
    "mask_out",
}


@dataclass(frozen=True)
class Trial:
    method: str
    """The method's name as it is spelled on the command line."""
    settings: dict[str, Any]

    @property
    def label(self) -> str:
        return f"{self.method} {brief_settings(self.settings)}".strip()


@dataclass(frozen=True)
class Result:
    trial: Trial
    pixels: np.ndarray
    report: Report
    seconds: float
    scores: Scores | None


def plan_trials(methods: list[str], values: dict[str, list[Any]]) -> list[Trial]:
    """Return a trial for each method with every combination of values of the settings that it accepts."""
    known = {
        method: set(inspect.signature(_function(method)).parameters) - _NOT_SETTINGS for method in methods
    }
    for name in values:
        if not any(name in names for names in known.values()):
            offer = ", ".join(sorted(set().union(*known.values()))).replace("_", "-")
            raise ArgumentError(
                f"{name.replace('_', '-')} is not a setting of {' or '.join(known)}; try {offer}"
            )
    trials = list(itertools.islice(_combinations(known, values), _MAX_TRIALS + 1))
    if len(trials) > _MAX_TRIALS:
        raise ArgumentError(f"a sheet holds at most {_MAX_TRIALS} pictures; give fewer values")
    return trials


def _combinations(known: dict[str, set[str]], values: dict[str, list[Any]]) -> Iterator[Trial]:
    for method, names in known.items():
        own = {name: options for name, options in values.items() if name in names}
        for combination in itertools.product(*own.values()):
            yield Trial(method, dict(zip(own, combination, strict=True)))


def _function(method: str) -> Callable[..., np.ndarray]:
    return getattr(denoise_cli, method.replace("-", "_"))


@dataclass(frozen=True)
class Bench:
    """A noisy image, the crop to show and score, and the clean reference if there is one."""

    noisy: np.ndarray
    valid: np.ndarray | None
    reference: np.ndarray | None
    data_range: float
    crop: Window

    def run(self, trial: Trial, progress: Progress) -> Result:
        margin = max(32, (_CONTEXT_SIDE - min(self.crop.shape)) // 2)
        context = self.crop.grown(margin, *self.noisy.shape[:2])
        pixels, function, report = self.noisy[context.slices], _function(trial.method), Report()
        # Loading or compiling the kernels must not count as the method's time.
        function(pixels[:_WARM_UP_SIDE, :_WARM_UP_SIDE], **trial.settings)
        started = time.perf_counter()
        clean = function(
            pixels, valid=self._valid(context), progress=progress, report=report, **trial.settings
        )
        seconds = time.perf_counter() - started
        shown = clean[self.crop.within(context).slices].copy()
        return Result(trial, shown, report, seconds, self.score(shown))

    def score(self, shown: np.ndarray) -> Scores | None:
        """Score a version of the crop against the reference. Return None if there is no reference."""
        if self.reference is None:
            return None
        return score(self.reference[self.crop.slices], shown, self.data_range, self._valid(self.crop))

    def _valid(self, window: Window) -> np.ndarray | None:
        return None if self.valid is None else self.valid[window.slices]


def best_of(results: list[Result]) -> Result | None:
    """Return the result with the highest PSNR, or None if the results have no scores."""
    scored = [(result.scores.psnr, -index) for index, result in enumerate(results) if result.scores]
    return results[-max(scored)[1]] if scored else None
