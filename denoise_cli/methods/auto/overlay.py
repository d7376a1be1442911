"""What banding, waves and screens have in common: each is a pattern that lies over a picture."""

import numpy as np

from denoise_cli.pixels.canvas import Canvas

# Where no comment derives them, these were set by hand on the pictures of test_patterns.py.
_SIDE, _BLOCKS = 16, 200  # of the sample
_FAINTEST_PICTURE = 0.2  # of the pattern; a stated limit


def covers_a_picture(canvas: Canvas, deviation: float) -> bool:
    """Whether a regular pattern, of this deviation in the planes' units, has anything under it.

    If not, as with a test chart or ruled paper, the pattern is the picture.
    """
    blocks = canvas.sample_blocks(min(2 * _SIDE, canvas.height, canvas.width), _BLOCKS)
    window = np.hanning(blocks.shape[-1] + 2)[1:-1]
    means = blocks @ window @ window / window.sum() ** 2
    return bool(means.size and means.std(axis=1).max() > _FAINTEST_PICTURE * deviation)


def unclipped(canvas: Canvas) -> Canvas:
    """With blown highlights and clipped shadows as holes: they show no pattern, and must not be given one."""
    return canvas.without((canvas.pixels <= canvas.limits[0]) | (canvas.pixels >= canvas.limits[1]))
