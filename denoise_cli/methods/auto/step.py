"""One reversible step on the way from an image to what the filter can work on."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from denoise_cli.arguments import Content, Report
from denoise_cli.noise.estimation.impulses import Impulses, estimate_impulses
from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.runtime.pool import Progress


def _as_it_is(values: np.ndarray) -> np.ndarray:
    return values


@dataclass(frozen=True)
class Step:
    """What was recognised, the image that later steps see, and the way back from their result."""

    kind: str  # its name in a report's `recognized`
    found: str  # for the summary
    done: str
    canvas: Canvas
    undo: Callable[[np.ndarray], np.ndarray] = _as_it_is
    undo_sigmas: Callable[[np.ndarray], np.ndarray] = _as_it_is
    model: NoiseModel | None = None
    """If the step knows what noise is left, no other step and no estimate follows."""


@dataclass(frozen=True)
class Context:
    """What the caller said, and the report, to which a step may add keys and warnings."""

    content: Content | None
    strength: float
    has_profile: bool
    report: Report
    progress: Progress
    _impulses: dict[Canvas, Impulses] = field(default_factory=dict)

    def impulses_in(self, canvas: Canvas) -> Impulses:
        """Estimated once, however many steps ask."""
        if canvas not in self._impulses:
            self._impulses[canvas] = estimate_impulses(canvas)
        return self._impulses[canvas]


Recogniser = Callable[[Canvas, Context], Step | None]


def left_alone(kind: str, found: str, canvas: Canvas) -> Step:
    return Step(kind, found, "", canvas, model=NoiseModel.silent(canvas.channels))
