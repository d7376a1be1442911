"""The interface between the pipeline and a kind of data: a detector, and a transform with its inverse."""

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
    """What a file's metadata says about a plane."""

    content: Content | None = None
    albedo: np.ndarray | None = None
    jpeg_tables: np.ndarray | None = None
    is_linear: bool | None = None
    """Whether the values are proportional to the light, or None if the file does not say."""
    is_rendered: bool = False
    """Whether the file names a path tracer. The render may already have been denoised."""
    zero: float = 0.0
    """The value that stands for no signal, in a file that scales its values."""
    white: float = math.inf
    """The value at which a sensor clips."""


class Grade(IntEnum):
    ABSENT = 0
    SUSPECTED = 1
    LIKELY = 2
    """This counts as FOUND if the header declares linear light, and as SUSPECTED otherwise."""
    FOUND = 3

    @classmethod
    def of(cls, is_found: object, is_suspected: object = False) -> "Grade":
        return cls.FOUND if is_found else cls.SUSPECTED if is_suspected else cls.ABSENT


class Evidence(NamedTuple):
    grade: Grade
    detail: Any = None
    """Data for the transform. In a stack, the detail from one plane is used for all of them."""


class Request(NamedTuple):
    """The arguments that a transform receives in addition to the plane."""

    header: HeaderHints
    detail: Any
    is_forced: bool
    strength: float
    progress: Progress


def _identity(values: np.ndarray) -> np.ndarray:
    return values


@dataclass(frozen=True)
class Step:
    """A transform's output: the image that later steps see, and the inverse to apply to their result."""

    # `found` and `done` are phrases for the summary.
    found: str
    done: str
    canvas: Canvas
    undo: Callable[[np.ndarray], np.ndarray] = _identity
    undo_values: Callable[[np.ndarray], np.ndarray] = _identity
    """The pointwise part of `undo`, which is used to report the noise in the image's own units."""
    estimator: Estimator | None = None
    """This replaces the blind estimator, for a kind whose noise cannot be measured blind."""
    findings: Report = field(default_factory=dict)
    """Extra entries for the report."""
    warning: str = ""
    overruled_by: str = ""
    """If the step leaves the picture unchanged, the value of `--assume` that overrules it."""
    mosaic: Mosaic | None = None
    """This is set by the step that splits a mosaic into four planes."""

    @property
    def is_curved(self) -> bool:
        return self.undo_values is not _identity


class Rule(NamedTuple):
    """How to detect and transform one kind of data."""

    detect: Callable[[Canvas, HeaderHints], Evidence]
    transform: Callable[[Canvas, Request], Step | None]
    """This returns a step whenever one is possible, regardless of the evidence."""
    needs: str = ""
    """What the transform requires even when it is forced. The warning quotes this if there is no step."""
    hint: str = ""
    """Completes "if ..., use --assume KIND" when the kind is only suspected."""
    role: Literal["protects", "alters", "removes spikes"] = "alters"
    """A step that "protects" removes nothing, so it is kept when the audit falls back to a simpler plan."""
    is_last: bool = False
    exempt: tuple[str, ...] = ()
    """The audit statistics that the step is expected to change, and that therefore cannot fail it."""
    is_slow: bool = False


def no_noise(canvas: Canvas) -> NoiseModel:
    return NoiseModel.silent(canvas.channels)


def left_alone(found: str, canvas: Canvas, overruled_by: str = "") -> Step:
    return Step(found, "", canvas, estimator=no_noise, overruled_by=overruled_by)
