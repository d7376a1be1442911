"""Impulses go before any other noise is measured."""

import numpy as np

from denoise_cli.methods.auto.step import Context, Step
from denoise_cli.methods.summaries import describe_impulses
from denoise_cli.noise.estimation.impulses import Impulses, estimate_impulses
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.runtime.pool import Progress


def impulses(canvas: Canvas, context: Context) -> Step | None:
    found = context.once(estimate_impulses, canvas)
    if found.kind == "none" and "impulses" not in context.forced:
        return None
    refilled = _refilled(canvas, found, context.progress) if context.strength else canvas
    findings = {"impulse_kind": found.kind, "impulse_share": round(found.share, 6)}
    seen = "no dense impulses" if found.kind == "none" else describe_impulses(found)
    return Step("impulses", seen, "impulses refilled", refilled, findings=findings)


def without_impulses(canvas: Canvas, found: Impulses) -> Canvas:
    return canvas if found.kind == "none" else _refilled(canvas, found, None)


def _refilled(canvas: Canvas, found: Impulses, progress: Progress | None) -> Canvas:
    from denoise_cli.methods.impulse.driver import remove_impulses

    every_channel = np.ones(canvas.channels, bool)
    return canvas.with_image(remove_impulses(canvas, found, "auto", None, 1.0, every_channel, progress))
