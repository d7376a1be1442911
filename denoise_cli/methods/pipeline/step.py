"""What a kind of data gives the pipeline: a detector's evidence, and a transform with its way back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal, NamedTuple

import numpy as np

from denoise_cli.arguments import Content, Report
from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.mosaic import Mosaic
from denoise_cli.runtime.pool import Progress

Estimator = Callable[[Canvas], NoiseModel]


@dataclass(frozen=True)
class HeaderHints:
    """What a file says about a plane, beside its pixels."""

    content: Content | None = None
    albedo: np.ndarray | None = None
    jpeg_tables: np.ndarray | None = None
    is_linear: bool | None = None
    """Whether the values are in proportion to the light, if the file says."""
    is_rendered: bool = False
    """The file names a path tracer, though its noise may be gone."""
    zero: float = 0.0
    """The value that stands for no signal, in a file that scales its values."""
    white: float = math.inf
    """The value at which a sensor clips."""


class Grade(IntEnum):
    ABSENT = 0
    SUSPECTED = 1
    LIKELY = 2
    """Enough if the header says that the values are linear light, and else a suspicion."""
    FOUND = 3

    @classmethod
    def of(cls, is_found: object, is_suspected: object = False) -> "Grade":
        return cls.FOUND if is_found else cls.SUSPECTED if is_suspected else cls.ABSENT


class Evidence(NamedTuple):
    grade: Grade
    detail: Any = None
    """What the transform needs. One plane's serves the whole stack."""


class Request(NamedTuple):
    """What a transform is given beside the plane."""

    header: HeaderHints
    detail: Any
    is_forced: bool
    strength: float
    progress: Progress


def _as_it_is(values: np.ndarray) -> np.ndarray:
    return values


@dataclass(frozen=True)
class Step:
    """The image that later steps see, and the way back from their result."""

    found: str  # for the summary
    done: str
    canvas: Canvas
    undo: Callable[[np.ndarray], np.ndarray] = _as_it_is
    undo_values: Callable[[np.ndarray], np.ndarray] = _as_it_is
    """The pointwise part of `undo`, by which the noise is reported in the image's own values."""
    estimator: Estimator | None = None
    """For a kind whose noise the blind estimate cannot measure."""
    findings: Report = field(default_factory=dict)
    """Keys for the report."""
    warning: str = ""
    overruled_by: str = ""
    """The value of `--assume` that overrules a step which leaves the picture alone."""
    mosaic: Mosaic | None = None
    """Set by the step that splits one."""

    @property
    def is_curved(self) -> bool:
        return self.undo_values is not _as_it_is


class Rule(NamedTuple):
    """One kind of data."""

    detect: Callable[[Canvas, HeaderHints], Evidence]
    transform: Callable[[Canvas, Request], Step | None]
    """It gives a step whenever one can be made, whatever the evidence."""
    needs: str = ""
    """What even a forced step needs."""
    hint: str = ""
    """Completes "if ..., use --assume KIND" when the kind is only suspected."""
    role: Literal["protects", "alters", "removes spikes"] = "alters"
    """A step that protects takes nothing from the picture, so it stays in a plainer plan."""
    is_last: bool = False
    exempt: tuple[str, ...] = ()
    """The audit's statistics that the step rightly moves."""
    is_slow: bool = False


def no_noise(canvas: Canvas) -> NoiseModel:
    return NoiseModel.silent(canvas.channels)


def left_alone(found: str, canvas: Canvas, overruled_by: str = "") -> Step:
    return Step(found, "", canvas, estimator=no_noise, overruled_by=overruled_by)
