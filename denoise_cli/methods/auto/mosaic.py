"""A Bayer mosaic in a grey image is denoised as four planes of half the size."""

import math

import numpy as np

from denoise_cli.methods.auto.samples import raw_blocks
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.mosaic import Mosaic, interleaved, packed

# The sample has about `_BLOCKS` blocks of `_SIDE` pixels a side.
_BLOCKS, _SIDE = 800, 16
# This many of a block's highest and lowest values (3% each) are clipped, so that hot pixels do not dominate.
_OUTLIERS = 8
# The mean agreement between row and column alternation must reach this many standard errors. Noise alone does
# so in fewer than one picture in ten thousand.
_LEAST_AGREEMENT = 4.0
# This is the standard deviation of one block's agreement under white noise.
_AGREEMENT_SIGMA = 0.29
# The pattern must have this share of the power at the highest frequencies. docs/internals/detection.md states
# this limit.
_LEAST_SHARE = 0.5


def _detect(canvas: Canvas, header: HeaderHints) -> Evidence:
    return Evidence(Grade.of(canvas.channels == 1 and (header.content == "mosaic" or _is_mosaic(canvas))))


def _split(canvas: Canvas, request: Request) -> Step | None:
    height, width = canvas.height, canvas.width
    if canvas.channels > 1 or min(height, width) < 2:
        return None

    def unpacked(result: np.ndarray) -> np.ndarray:
        return interleaved(np.moveaxis(result, 2, 0))[:height, :width].reshape(canvas.image.shape)

    valid = None if canvas.valid is None else packed(canvas.valid[..., 0])
    planes, highest = Canvas(packed(canvas.pixels[..., 0]), valid, canvas.fractions), canvas.limits[1]
    # A sensor may saturate below the white level of its header, and then its highest value repeats.
    white = min(request.header.white, highest if np.count_nonzero(canvas.pixels == highest) > 1 else math.inf)
    return Step("a Bayer mosaic", "", planes, unpacked, mosaic=Mosaic(white))


def _is_mosaic(canvas: Canvas) -> bool:
    """Return whether a grey image shows the 2x2 pattern of a Bayer filter.

    The two greens are equal, so the difference between red and blue makes the rows alternate exactly as much
    as the columns. The difference between green and the other two adds a chequerboard. A chequerboard alone
    is not a mosaic. Nor is interlacing or a column pattern, in which only the rows or only the columns
    alternate.
    """
    blocks = raw_blocks(canvas, _SIDE, _BLOCKS, multiple=2)[..., 0].astype(float)
    blocks = ((blocks - canvas.offset) / canvas.scale).clip(-1e6, 1e6)
    ends = np.sort(blocks.reshape(len(blocks), _SIDE**2))[:, [_OUTLIERS, -1 - _OUTLIERS], None, None]
    blocks = blocks.clip(ends[:, 0], ends[:, 1])
    window = np.sin(np.pi * (np.arange(_SIDE) + 0.5) / _SIDE) ** 2
    constant, alternating, near_nyquist = (
        window * np.exp(2j * np.pi * each * np.arange(_SIDE)) for each in (0, 1 / 2, 3 / 8)
    )
    rows, columns = (alternating @ blocks @ constant).real, (constant @ blocks @ alternating).real
    picture = np.abs(near_nyquist @ blocks @ constant) ** 2 + np.abs(constant @ blocks @ near_nyquist) ** 2
    power = rows**2 + columns**2 + 2 * picture
    has_power = power > 1e-12
    if not has_power.any():
        return False
    agreement = 2 * (rows * columns)[has_power] / power[has_power]
    agreement *= np.sign(agreement.mean())
    chequers = (alternating @ blocks @ alternating).real[has_power] ** 2 / power[has_power]
    is_steady = agreement.mean() > _LEAST_AGREEMENT * _AGREEMENT_SIGMA / len(agreement) ** 0.5
    return bool(is_steady and np.mean((agreement + chequers) / (1 + chequers)) > _LEAST_SHARE)


RULE = Rule(_detect, _split, "one channel, and at least two pixels a side", role="protects")
