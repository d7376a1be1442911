"""Impulses go before any other noise is measured."""

import numpy as np

from denoise_cli.methods.auto.step import Context, Step
from denoise_cli.methods.summaries import describe_impulses
from denoise_cli.noise.estimation.impulses import Impulses
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.runtime.pool import Progress


def impulses(canvas: Canvas, context: Context) -> Step | None:
    found = context.impulses_in(canvas)
    if found.kind == "none":
        return None
    context.report.update(impulse_kind=found.kind, impulse_share=round(found.share, 6))
    refilled = without_impulses(canvas, found, context.progress) if context.strength else canvas
    return Step("impulses", describe_impulses(found), "impulses refilled", refilled)


def without_impulses(canvas: Canvas, found: Impulses, progress: Progress | None = None) -> Canvas:
    if found.kind == "none":
        return canvas
    from denoise_cli.methods.impulse.driver import remove_impulses

    every_channel = np.ones(canvas.channels, bool)
    return canvas.with_image(remove_impulses(canvas, found, "auto", None, 1.0, every_channel, progress))
