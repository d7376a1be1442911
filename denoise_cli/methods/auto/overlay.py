"""Helpers for banding, waves and halftone screens, which are all patterns that lie over a picture."""

import numpy as np

from denoise_cli.pixels.canvas import Canvas

# This is a stated limit: if the picture's standard deviation is below this share of the pattern's, the image
# is taken to hold only the pattern, as a test chart does.
_FAINTEST_PICTURE = 0.2


def covers_a_picture(canvas: Canvas, variance: float) -> bool:
    """Return whether there is a picture under a fine pattern of this variance, in normalised units."""
    blocks = canvas.sample_blocks(min(32, canvas.height, canvas.width), 200)
    # The window averages out the pattern and the noise.
    window = np.hanning(blocks.shape[-1] + 2)[1:-1]
    means = blocks @ window @ window / window.sum() ** 2
    return bool(means.size and means.var(axis=1).max() > _FAINTEST_PICTURE**2 * variance)


def pattern_dominates(canvas: Canvas, variance: float, most: float) -> bool:
    """Return whether a pattern has over the share `most` of the image's variance, or covers no picture."""
    whole = np.var(canvas.sample_blocks(1, 4000), axis=(1, 2, 3)).mean()
    return bool(variance > most * whole) or not covers_a_picture(canvas, variance)


def unclipped(canvas: Canvas) -> Canvas:
    """Return the canvas with its clipped highlights and shadows marked as holes.

    They show no pattern, so subtracting one there would create it.
    """
    return canvas.without((canvas.pixels <= canvas.limits[0]) | (canvas.pixels >= canvas.limits[1]))
