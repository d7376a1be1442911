"""A Bayer mosaic in a grey image is denoised as four planes of half the size."""

import math

import numpy as np

from denoise_cli.methods.auto.samples import raw_blocks
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.mosaic import Mosaic, interleaved, packed

# The sample has about this many blocks of this side.
_BLOCKS, _SIDE = 800, 16
# So many values are clipped at each end of a block's, which is 3%, so that hot pixels do not drown it.
_OUTLIERS = 8
# In standard errors. Noise alone gives so much agreement to fewer than one picture in ten thousand.
_LEAST_AGREEMENT = 4.0
# The standard deviation of one block's agreement in white noise.
_SCATTER = 0.29
# A limit that docs/kinds.md states: the pattern has this share of the power at the finest frequencies.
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
    """Red less blue makes the rows alternate exactly as much as the columns, since the greens are equal.

    Green less the other two adds a chequerboard. That alone is no mosaic, and nor is interlacing or a column
    pattern, in which only the rows or only the columns alternate.
    """
    blocks = raw_blocks(canvas, _SIDE, _BLOCKS, multiple=2)[..., 0].astype(float)
    blocks = ((blocks - canvas.offset) / canvas.scale).clip(-1e6, 1e6)
    ends = np.sort(blocks.reshape(len(blocks), _SIDE**2))[:, [_OUTLIERS, -1 - _OUTLIERS], None, None]
    blocks = blocks.clip(ends[:, 0], ends[:, 1])
    window = np.sin(np.pi * (np.arange(_SIDE) + 0.5) / _SIDE) ** 2
    level, alternating, nearly = (
        window * np.exp(2j * np.pi * each * np.arange(_SIDE)) for each in (0, 1 / 2, 3 / 8)
    )
    rows, columns = (alternating @ blocks @ level).real, (level @ blocks @ alternating).real
    picture = np.abs(nearly @ blocks @ level) ** 2 + np.abs(level @ blocks @ nearly) ** 2
    power = rows**2 + columns**2 + 2 * picture
    telling = power > 1e-12
    if not telling.any():
        return False
    agreement = 2 * (rows * columns)[telling] / power[telling]
    agreement *= np.sign(agreement.mean())
    chequers = (alternating @ blocks @ alternating).real[telling] ** 2 / power[telling]
    is_steady = agreement.mean() > _LEAST_AGREEMENT * _SCATTER / len(agreement) ** 0.5
    return bool(is_steady and np.mean((agreement + chequers) / (1 + chequers)) > _LEAST_SHARE)


RULE = Rule(_detect, _split, "one channel, and two pixels a side", role="protects")
