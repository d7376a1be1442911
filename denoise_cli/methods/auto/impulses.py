"""Removes impulse noise before any other noise is measured."""

from functools import partial

import numpy as np

from denoise_cli.methods.auto.samples import once
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step
from denoise_cli.methods.summaries import describe_impulses
from denoise_cli.noise.estimation.impulses import estimate_impulses
from denoise_cli.pixels.canvas import Canvas

# In a mosaic's planes a glint is one pixel wide, like an impulse. So a smaller share of impulses than this is
# left to the hot-pixel step, which looks at the adjacent sites. docs/internals/detection.md states this
# limit.
_LEAST_IN_A_MOSAIC = 0.01

impulses_in = partial(once, estimate_impulses)


def _detect(canvas: Canvas, header: HeaderHints) -> Evidence:
    found, least = impulses_in(canvas), _LEAST_IN_A_MOSAIC * (header.content == "mosaic")
    return Evidence(Grade.of(found.kind != "none" and found.share >= least))


def _refilled(canvas: Canvas, request: Request) -> Step:
    from denoise_cli.methods.impulse.driver import remove_impulses

    found, every_channel = impulses_in(canvas), np.ones(canvas.channels, bool)
    if request.strength:
        refilled = remove_impulses(canvas, found, "auto", None, 1.0, every_channel, request.progress)
        canvas = canvas.with_image(refilled)
    findings = {"impulse_kind": found.kind, "impulse_share": round(found.share, 6)}
    seen = "no dense impulses" if found.kind == "none" else describe_impulses(found)
    return Step(seen, "impulses refilled", canvas, findings=findings)


RULE = Rule(_detect, _refilled, role="removes spikes", is_slow=True)
